"""Refuses a problem that has no clustering, saying why and what would work."""

from collections.abc import Callable
from copy import copy

import numpy as np

from distpriv.model.errors import Infeasible
from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.rules.packing import packing_obstacle
from distpriv.rules.pieces import Pieces
from distpriv.rules.translation import instance_of, rules_of
from distpriv.rules.wording import by_color, capacities, load, number, piece_name, plural

NO_REMEDY = "No change of one limit was found to be enough; relax several, or add locations."


def check_feasible(problem: Problem, instance: Instance) -> None:
    """Raise `Infeasible` if counting proves that there is no clustering of finite radius.

    Where `counting_decides`, there is one otherwise.
    """
    pieces = Pieces.of(instance)
    if reason := _obstacle(problem, pieces):
        raise _refusal(reason, problem, pieces, _obstacle)
    for rule in rules_of(problem):
        rule.warn(instance)


def check_packing(problem: Problem, instance: Instance) -> None:
    """Raise `Infeasible` if the heavy points provably cannot be packed into clusters.

    Unlike `check_feasible` this needs the true points: others with the same totals will not do.
    """
    if reason := packing_obstacle(problem, instance):
        raise _refusal(reason, problem, Pieces.of(instance), _any_obstacle)


def passes_counting(problem: Problem, instance: Instance) -> bool:
    """Whether neither `check_feasible` nor `check_packing` would refuse the problem."""
    return not _any_obstacle(problem, Pieces.of(instance))


def counting_decides(instance: Instance) -> bool:
    """Whether a problem that passes the counting arguments surely has a clustering.

    That is so if loads split freely among centres that differ in their room alone.
    """
    limits = instance.limits
    alike = limits.lower.min() == limits.lower.max() and not len(instance.fixed)
    ranged = limits.has_shares and not limits.has_exact_shares
    free = not (limits.variety or ranged or np.isfinite(limits.most).any())
    free = free and not instance.connected
    free = free and not (instance.may_have_too_few or instance.has_shared_sites)
    return bool(instance.has_unit_loads and alike and free and instance.max_radius == np.inf)


def remedies(
    problem: Problem,
    instance: Instance,
    passes: Callable[[Problem, Instance], bool],
    is_enough: Callable[[Instance], bool] = lambda _: True,
) -> tuple[list[str], list[str]]:
    """Return the changes of one setting, in words, with which the problem `passes`.

    The first list has those that are sure to work, because the changed instance `is_enough`. The
    second has the rest.
    """
    passed: list[Instance] = []

    def works(**changes: object) -> bool:
        """Whether the problem passes with these arguments changed; if so, keep its instance."""
        changed = copy(problem)
        vars(changed).update(changes)
        relaxed = instance_of(changed, (instance.points, instance.locations))
        if verdict := passes(changed, relaxed):
            passed[:] = [relaxed]
        return verdict

    sure: list[str] = []
    likely: list[str] = []
    for rule in rules_of(problem):
        if change := rule.remedy(instance, works):
            (sure if is_enough(passed[0]) else likely).append(change)
    return sure, likely


def advice(opening: str, changes: list[str]) -> str:
    """Return one sentence that lists the changes after `opening`, or "" if there are none."""
    return f"{opening} {', or '.join(changes)}." if changes else ""


def _refusal(
    reason: str, problem: Problem, pieces: Pieces, obstacle: Callable[[Problem, Pieces], str | None]
) -> Infeasible:
    """Return the error that gives the reason, and settings under which `obstacle` finds none."""

    def passes(changed: Problem, relaxed: Instance) -> bool:
        return not obstacle(changed, Pieces(relaxed, pieces.of_point, pieces.of_location))

    sure, likely = remedies(problem, pieces.instance, passes, counting_decides)
    ways = [advice("It works with", sure), advice("That obstacle goes with", likely)]
    return Infeasible(f"{reason} {' '.join(filter(None, ways)) or NO_REMEDY}")


def _any_obstacle(problem: Problem, pieces: Pieces) -> str | None:
    """Return a sentence that proves infeasibility by totals or by packing, or None."""
    return _obstacle(problem, pieces) or packing_obstacle(problem, pieces.instance)


def _obstacle(problem: Problem, pieces: Pieces) -> str | None:
    """Return a sentence that proves infeasibility from the totals alone, or None."""
    instance = pieces.instance
    for rule in rules_of(problem):
        if reason := rule.obstacle(instance, pieces):
            return reason
    must_open = instance.min_clusters or instance.too_many(np.arange(instance.n))
    closed = must_open and not (instance.max_clusters and instance.usable.any())
    if closed or pieces.plan.served(instance.max_clusters) < pieces.due:
        return _shortage(problem, pieces)
    return None


def _shortage(problem: Problem, pieces: Pieces) -> str:
    """Return the plainest reason why too little can be served."""
    instance, plan = pieces.instance, pieces.plan
    rule, due = _smallest_cluster(problem, instance), instance.total - instance.outliers
    if instance.smallest > instance.total:
        return f"{rule}, but the data has only {number(instance.total)}."
    if not instance.usable.any():
        largest = capacities(problem, instance).max()
        return f"{rule}, but the largest capacity is {number(largest)}."
    if len(pieces.totals) > 1 or pieces.of_point.min() < 0:
        needed = int(np.searchsorted(np.cumsum(plan.gains), pieces.due)) + 1
        if needed > len(plan.gains):
            return _short_piece(problem, pieces)
        whole = "The graph is" if instance.strata is None else "With the strata, the points are"
        return (
            f"{whole} in {plural(np.count_nonzero(pieces.totals), 'piece')}, and serving "
            f"{load(problem, due)} takes {needed} centres, as none can serve two pieces; but "
            f"max_clusters={problem.max_clusters}."
        )
    k = min(len(plan.gains), instance.max_clusters)
    if k == problem.max_clusters:
        limit = f"max_clusters={k}"
    elif k == np.count_nonzero(instance.usable):
        limit = f"Only {plural(k, 'location')} can hold a cluster"
    else:
        limit = f"{rule}, which allows at most {plural(k, 'cluster')}"
    multiples = f" in multiples of {step}" if (step := instance.limits.step) > 1 else ""
    return (
        f"{limit}, and the capacity of {plural(k, 'centre')} is at most "
        f"{load(problem, plan.served(k))}{multiples}, but {number(due)} must be served."
    )


def _short_piece(problem: Problem, pieces: Pieces) -> str:
    """Return a sentence about the piece of the graph in which the most load stays unserved."""
    instance, plan = pieces.instance, pieces.plan
    served = np.bincount(pieces.of_location[plan.centers], plan.gains, len(pieces.totals))
    piece = int((pieces.totals - served).argmax())
    holds = load(problem, pieces.totals[piece])
    if instance.width > 1:
        holds += f" ({by_color(problem, pieces.loads[piece])})"
    if instance.has_room_limits:
        holds += f", of which its capacity can serve {number(served[piece])}"
    return (
        f"{_smallest_cluster(problem, instance)}, but {piece_name(problem, pieces, piece)} has "
        f"{holds}. In all, {load(problem, instance.total - plan.gains.sum())} cannot be served, "
        f"with outliers={number(problem.outliers)}."
    )


def _smallest_cluster(problem: Problem, instance: Instance) -> str:
    """Return a phrase with the smallest valid total, and the settings behind it."""
    reasons = filter(None, (rule.describe(instance) for rule in rules_of(problem)))
    return f"A cluster needs at least {load(problem, instance.smallest)} ({'; '.join(reasons)})"
