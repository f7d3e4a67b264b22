"""Answers of the integer program: a clustering, a proof, or that the budget ran out."""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from distpriv.backends.program import Answer
from distpriv.exact.model import Model
from distpriv.exact.partition import Partition, candidates_within
from distpriv.exact.reduction import Reduced, reduce
from distpriv.exact.size import is_packing
from distpriv.model.arrays import finite_radius
from distpriv.model.effort import Effort
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance, Outcome

PROOF = "integer program"
# Costs are scaled so that the incumbent's come to this, far above the solver's tolerances.
SCALED_TOTAL = 1e6
# A value within this share of its bound counts as optimal: the rest is the rounding of sums.
GAP = 1e-9
# Answers that break a limit by a hair are excluded one by one. Each costs a new solve, so after
# this many the threshold stays undecided.
MOST_NEAR_MISSES = 40
# By effort, how often `auto` runs a program to be rid of stray pieces. A map needs only a few runs.
CONNECTING_RUNS = (4, 12, 40)
# This part of the shares' slack keeps the solver off the slack's end, which is excluded.
NEARLY_ALL = 1 - 1e-4
# The solver's bound is good to this share of the incumbent's value. So it runs again whenever it
# finds a clustering that is many times better.
BOUND_ERROR, MANY_TIMES = 1e-7, 10


def decide(
    instance: Instance, tau: float, effort: Effort, node_limit: int | None = None
) -> Outcome:
    """Return a valid clustering of radius at most `tau`, or the proof that there is none.

    Undecided only if `node_limit` branch-and-bound nodes or the deadline do not suffice. Nothing
    here needs the triangle inequality. The set cover goes first, as it is far quicker and most
    often settles the matter.
    """
    must_open = len(instance.fixed) or instance.min_clusters
    if not must_open and not instance.too_many(np.arange(instance.n)):
        return Outcome(instance.clustering(np.empty(0, np.int64), np.full(instance.n, -1)))
    reduced = reduce(instance, tau)
    if _is_hopeless(instance, reduced):
        return Outcome.refuted(tau, PROOF)
    may_list = is_packing(instance) and not instance.outliers and not instance.limits.has_shares
    if may_list and not instance.connected and (candidates := candidates_within(instance, tau)):
        return _decide_by_partition(Partition(instance, candidates), tau, effort, node_limit)
    return _decide_by_assignment(instance, reduced, tau, effort, node_limit)


def _decide_by_assignment(
    instance: Instance, reduced: Reduced, tau: float, effort: Effort, node_limit: int | None
) -> Outcome:
    """Solve the set cover and then the complete programs, until one decides.

    Each step allows a part of the shares' slack, and None stands for the cover. The shares' own
    range is tried before their slack. Only the cover and the whole slack are relaxations, so only
    they can refute.
    """
    for slack in [None, 0, 1, NEARLY_ALL] if _has_slack(instance) else [None, 1]:
        model = Model(instance, reduced, 1.0)
        if slack is not None:
            model.complete(slack)
        answer, found = _solve(model, effort, node_limit, mip_max_improving_sols=1)
        if answer.infeasible and slack in (None, 1):
            return Outcome.refuted(tau, PROOF)
        if found is not None:
            return Outcome(found)
        if answer.values is None and not answer.infeasible and slack != 0:
            break
    return Outcome()


def optimise(
    instance: Instance, best: Clustering, effort: Effort, node_limit: int | None = None
) -> Outcome:
    """Return the least total cost or number of clusters within `max_radius`, and a bound on it.

    `best` is the best clustering so far, which rules out the pairs that alone cost more.
    """
    costs = Costs(instance)
    if (ceiling := costs.value(best)) == 0:
        return Outcome()
    scale = 1.0 if instance.objective.counts_centers else SCALED_TOTAL / ceiling
    model = _model_below(costs, ceiling, scale, 1)
    answer, found = _solve(model, effort, node_limit, mip_rel_gap=GAP / 10)
    if found is None and answer.values is not None and _has_slack(instance):
        model = _model_below(costs, ceiling, scale, NEARLY_ALL)
        found = _solve(model, effort, node_limit, mip_rel_gap=GAP / 10)[1]
    bound = answer.bound / scale
    if instance.objective.counts_centers:
        # A count is whole, so its bound rounds up, once the solver's tolerance is taken off.
        return Outcome(found, objective_bound=math.ceil(bound - 1e-6))
    value = ceiling if found is None else min(ceiling, costs.value(found))
    if found is not None and MANY_TIMES * value < ceiling:
        again = optimise(instance, found, effort, node_limit)
        found = min(found, again.clustering or found, key=costs.value)
        return Outcome(found, objective_bound=again.objective_bound)
    if bound >= value * (1 - GAP):
        return Outcome(found, objective_bound=value)
    return Outcome(found, objective_bound=max(bound - BOUND_ERROR * ceiling, 0.0))


def _decide_by_partition(
    partition: Partition, tau: float, effort: Effort, node_limit: int | None
) -> Outcome:
    """Solve the set-partitioning program, and return what it says of `tau`."""
    options = {} if node_limit is None else {"mip_max_nodes": node_limit}
    answer = partition.program.solve(effort.deadline, **options)
    if answer.infeasible:
        return Outcome.refuted(tau, PROOF)
    return Outcome() if answer.values is None else Outcome(partition.clustering(answer.values))


def _model_below(costs: Costs, ceiling: float, scale: float, slack: float) -> Model:
    """Return the complete program for an objective whose value is at most `ceiling`."""
    instance = costs.instance
    tau = finite_radius(instance.max_radius)
    if instance.objective.counts_centers:
        model = Model(instance, reduce(instance, tau), 1.0)
        model.complete(slack)
        return model
    table = costs.of_distances(instance.points.distances(instance.locations))
    table *= instance.weights[:, None]
    reduced = reduce(instance, tau, (table <= ceiling) & (costs.opening <= ceiling))
    model = Model(instance, reduced, scale * costs.opening[reduced.locations])
    model.complete(slack, scale * table[model.senders, reduced.locations[model.receivers]])
    return model


def _has_slack(instance: Instance) -> bool:
    """Whether a cluster's colours may lie a little outside the range of their shares."""
    return instance.limits.has_shares and instance.limits.step == 1


def _is_hopeless(instance: Instance, reduced: Reduced) -> bool:
    """Whether too many points reach no valid centre, or a centre that must open cannot."""
    if len(reduced.locations) < instance.min_clusters:
        return True
    unreached = np.flatnonzero(~reduced.reach[reduced.groups].any(axis=1))
    return instance.too_many(unreached) or not np.isin(instance.fixed, reduced.locations).all()


def _solve(
    model: Model, effort: Effort, node_limit: int | None, **options: float
) -> tuple[Answer, Clustering | None]:
    """Return the solver's answer, and its clustering if that is valid.

    An answer that is valid only within the solver's tolerances is excluded, and the solver runs
    again.
    """
    if node_limit is not None:
        options["mip_max_nodes"] = node_limit
    for _ in range(MOST_NEAR_MISSES):
        answer = _solve_until_connected(model, effort, node_limit is None, options)
        if answer.values is None:
            break
        if found := model.clustering(answer.values):
            return answer, found
        if not model.exclude(answer.values):
            break
    return answer, None


def _solve_until_connected(
    model: Model, effort: Effort, is_patient: bool, options: dict[str, float]
) -> Answer:
    """Return the first answer without stray pieces; or if that takes too long, only a bound.

    Every run is of a relaxation, so its bound and its refutation hold.
    """
    bound = 0.0
    for run in count(1):
        answer = model.program.solve(effort.deadline, **options)
        bound = max(bound, answer.bound)
        if answer.values is None or not model.exclude_pieces(answer.values):
            return replace(answer, bound=bound)
        if effort.expired() or (run >= effort.pick(*CONNECTING_RUNS) and not is_patient):
            break
    return Answer(bound=bound)
