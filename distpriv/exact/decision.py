"""Answers of the integer program: a clustering, a proof, or that the budget ran out."""

import math

import numpy as np

from distpriv.backends.program import Answer
from distpriv.exact.model import Model
from distpriv.exact.reduction import Reduced, reduce
from distpriv.model.effort import Effort
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance, Outcome

PROOF = "integer program"
# Costs are scaled so that the incumbent's come to this, far above the solver's tolerances.
SCALED_TOTAL = 1e6
# A value this near its bound is optimal.
GAP = 1e-9


def decide(
    instance: Instance, tau: float, effort: Effort, node_limit: int | None = None
) -> Outcome:
    """A valid clustering of radius at most `tau`, or the proof that there is none.

    Undecided only if `node_limit` branch-and-bound nodes or the deadline do not suffice. Nothing
    here needs the triangle inequality. The set cover goes first, as it is far quicker and most
    often settles the matter.
    """
    if not len(instance.fixed) and not instance.too_many(np.arange(instance.n)):
        return Outcome(instance.clustering(np.empty(0, np.int64), np.full(instance.n, -1)))
    reduced = reduce(instance, tau)
    if _is_hopeless(instance, reduced):
        return Outcome.refuted(tau, PROOF)
    # None stands for the cover. Where shares have a slack, their own range is tried before it,
    # and after it a hair less, in case the solver stops on its excluded end.
    has_slack = instance.limits.has_shares and not instance.limits.has_exact_shares
    for slack in [None, 0, 1, 1 - 1e-4] if has_slack else [None, 1]:
        model = Model(instance, reduced, 1.0)
        if slack is not None:
            model.complete(slack)
        answer = _solve(model, effort, node_limit, mip_max_improving_sols=1)
        if answer.infeasible and slack in (None, 1):
            return Outcome.refuted(tau, PROOF)
        if answer.values is not None and (found := model.clustering(answer.values)):
            return Outcome(found)
        if answer.values is None and not answer.infeasible and slack != 0:
            break
    return Outcome()


def optimise(
    instance: Instance, best: Clustering, effort: Effort, node_limit: int | None = None
) -> Outcome:
    """The least total cost or number of clusters within `max_radius`, and a bound on it."""
    costs, tau = Costs(instance), min(instance.max_radius, np.finfo(float).max)
    value = costs.value(best)
    scale = 1.0 if instance.objective == "count" else SCALED_TOTAL / value
    if instance.objective == "count":
        model = Model(instance, reduce(instance, tau), 1.0)
        model.complete(1)
    else:
        # No better clustering has a pair or a centre that alone costs more than the incumbent.
        table = costs.of_distances(instance.points.distances(instance.locations))
        table = np.where(instance.weights[:, None] > 0, table, 0.0) * instance.weights[:, None]
        reduced = reduce(instance, tau, (table <= value) & (costs.opening <= value))
        model = Model(instance, reduced, scale * costs.opening[reduced.locations])
        model.complete(1, scale * table[model.senders, reduced.locations[model.receivers]])
    answer = _solve(model, effort, node_limit, mip_rel_gap=GAP / 10)
    found = None if answer.values is None else model.clustering(answer.values)
    value, bound = min(value, costs.value(found) if found else math.inf), answer.bound / scale
    if instance.objective == "count":
        return Outcome(found, objective_bound=math.ceil(bound - 1e-6))
    return Outcome(
        found, objective_bound=value if bound >= value * (1 - GAP) else bound * (1 - 1e-7)
    )


def _is_hopeless(instance: Instance, reduced: Reduced) -> bool:
    unreached = ~reduced.reach.any(axis=1)[reduced.groups]
    return instance.too_many(unreached) or not np.isin(instance.fixed, reduced.locations).all()


def _solve(model: Model, effort: Effort, node_limit: int | None, **options: float) -> Answer:
    limit = {} if node_limit is None else {"mip_max_nodes": node_limit}
    return model.program.solve(effort.deadline, **options, **limit)
