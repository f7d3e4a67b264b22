"""The algorithms behind the reported factors, as tests of a threshold."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from distpriv.model.arrays import SLACK
from distpriv.model.errors import InvalidInput
from distpriv.paper.base.task import Undecided
from distpriv.paper.base.threshold_graph import EXACT_POINTS, MOST_EDGES, MOST_VERTICES
from distpriv.paper.minimums import valid_cover
from distpriv.paper.routines import (
    PARTITION_POINTS,
    Routine,
    base_of,
    direct_routine,
    paper_routine,
)
from distpriv.paper.terms import Terms
from distpriv.paper.user_base import as_base
from distpriv.rules.instance import Instance, Outcome


@dataclass(frozen=True)
class Guarantee:
    """A test of thresholds: `attempt(tau)` gives a radius of at most `factor`·τ or refutes τ.

    A refutation rests on the triangle inequality. The outcome is undecided only where that fails,
    where an LP's solution is too inexact to round, or where an LP would be too large.
    """

    name: str
    factor: float
    attempt: Callable[[float], Outcome]
    first_factor: float  # of the routine that is tried first; smaller with a good base of a user's


def direct_guarantee(instance: Instance) -> Guarantee | None:
    """Return the algorithm with the smallest factor for these rules; None if there is none."""
    if not (terms := Terms.of(instance)).uncovered:
        return _first_to_decide([direct_routine(terms)])
    if instance.may_have_too_few or instance.has_shared_sites:
        return None
    # Sharing weighted points among fixed centres is a partition problem.
    if instance.is_monotone and (instance.has_unit_loads or not len(instance.fixed)):
        return _first_to_decide([Routine("greedy cover", 3, partial(valid_cover, instance))])
    return None


def paper_guarantee(instance: Instance, base: Any = None) -> Guarantee:
    """Return the paper's algorithm, on the user's `base` if there is one.

    Where the loop gives up, the direct algorithm decides; its factor is no larger than the paper's.

    Raises:
        InvalidInput: If no theorem covers the constraints, or the problem is too large for it.
    """
    terms = Terms.of(instance)
    if base is not None and instance.strata is not None:
        raise InvalidInput("base has no algorithm for strata. Leave out base.")
    own = None if base is None else as_base(base)
    check_paper_applies(terms, has_own_base=own is not None)
    loop, direct = paper_routine(terms, base_of(terms, own)), direct_routine(terms)
    # Without privacy the loop adds nothing to its base, whose factor may be the smaller.
    keeps_factor = own is not None or direct.factor <= loop.factor
    return _first_to_decide([loop, direct] if keeps_factor else [loop])


def check_paper_applies(terms: Terms, has_own_base: bool) -> None:
    """Refuse constraints that the paper does not combine, and sizes beyond its algorithms."""
    subject, way_out = (
        ("base", "Leave out base") if has_own_base else ('method="paper"', 'Use method="auto"')
    )
    if names := terms.uncovered:
        raise InvalidInput(f"{subject} has no algorithm for {names}. {way_out}.")
    if has_own_base and terms.fair and terms.capacity is not None:
        raise InvalidInput(f"{subject} has no algorithm for capacity with fair. {way_out}.")
    n, n_locations = terms.n, len(terms.locations)
    if terms.fair and n > PARTITION_POINTS:
        raise InvalidInput(
            f"With fair, {subject} is limited to {PARTITION_POINTS:,} points; "
            f"this problem has {n:,}. {way_out}."
        )
    too_large = n * n_locations > MOST_EDGES or max(n, n_locations) > MOST_VERTICES
    if terms.capacity is not None and too_large and not has_own_base:
        raise InvalidInput(
            f"With capacity, {subject} is limited to {EXACT_POINTS:,} points, or with locations to "
            f"{MOST_EDGES:,} pairs and {MOST_VERTICES:,} of either kind; this problem has {n:,} "
            f"points and {n_locations:,} locations. {way_out}."
        )


def _first_to_decide(routines: list[Routine]) -> Guarantee:
    """Return the guarantee that tries the routines in turn, with the largest of their factors."""
    factor = float(max(routine.factor for routine in routines))
    first = routines[0]
    return Guarantee(first.name, factor, partial(_attempt, routines, factor), float(first.factor))


def _attempt(routines: list[Routine], factor: float, tau: float) -> Outcome:
    """Return the first refutation, or clustering within the factor, that a routine gives."""
    for routine in routines:
        with suppress(Undecided):
            found = routine.run(tau)
            if found is None:
                return Outcome.refuted(tau, routine.name)
            if found.radius <= factor * tau * (1 + 4 * SLACK):
                return Outcome(found)
    return Outcome()
