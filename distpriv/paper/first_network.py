"""The network of the loop's first round with all its arcs, for people to look at."""

from contextlib import suppress

from distpriv.assign.network import Network, Quotas
from distpriv.model.errors import InvalidInput
from distpriv.paper import fairlets
from distpriv.paper.base.task import Task, Undecided
from distpriv.paper.guarantees import check_paper_applies
from distpriv.paper.loop import Constraint
from distpriv.paper.rebalance import arcs_within
from distpriv.paper.routines import base_of, constraint_of, paper_partition
from distpriv.paper.terms import Terms
from distpriv.rules.instance import Clustering


def first_network(terms: Terms, tau: float) -> tuple[Clustering, Network]:
    """Return the base's clustering at `tau`, and the network that would make it private.

    With `fair`, both are over the fair subsets. All colours' minimums share one network.

    Raises:
        InvalidInput: If the paper builds no network for the problem, or none at this threshold.
    """
    check_paper_applies(terms, has_own_base=False)
    if terms.fair and terms.capacity is not None:
        raise InvalidInput("The paper builds no network for capacity with fair; leave out one.")
    with suppress(Undecided):
        constraint = _constraint(terms, tau)
        if constraint is not None and (start := constraint.start()) is not None:
            return start, _network(terms, constraint, start)
    raise InvalidInput(
        f"There is no network at the threshold {tau:g}: it is too small for the base algorithm, or "
        "so large that the arcs do not fit. Choose one near the radius of a solution."
    )


def _constraint(terms: Terms, tau: float) -> Constraint | None:
    """Return the loop's steps at `tau`, or None if there are no fair subsets."""
    base = base_of(terms, None)
    if not terms.fair:
        return constraint_of(terms, Task.of(terms, tau), base)
    subsets = paper_partition(terms).at(tau)
    if subsets is None:
        return None
    task = fairlets.contract(terms, subsets, tau)
    return Constraint(task, base.algorithm, base.alpha, fairlets.displacement(terms, subsets))


def _network(terms: Terms, constraint: Constraint, start: Clustering) -> Network:
    """Return the network of all moves that the first round allows."""
    task = constraint.task
    if terms.color_minimum is None:
        quotas = constraint.quotas(constraint.networks[0], start)
    else:
        quotas = Quotas(task.min_size, colors=terms.colors, color_minimum=terms.color_minimum)
    options = arcs_within(task.points, task.locations[start.centers], constraint.reaches(start))
    return Network(start.labels, options, quotas)
