"""Proofs by counting that heavy points cannot be packed into clusters, wherever they lie.

Two points that each weigh over half the capacity never share a cluster. So each of them needs a
cluster of its own, which only the points that still fit in can fill up to the minimum.
"""

import numpy as np

from distpriv.model.arrays import SLACK, Floats
from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.rules.wording import capacities, number, plural


def packing_obstacle(problem: Problem, instance: Instance) -> str | None:
    """Return a sentence that proves that the heavy points cannot all be served, or None.

    The argument is tried for the heaviest point, the two heaviest, and so on. Every margin for
    rounding is in favour of there being a clustering.
    """
    capacity = float(instance.limits.upper.max())
    heavy = np.sort(instance.weights[2 * instance.weights > capacity])[::-1]
    is_capped = problem.capacity is not None or problem.balance is not None
    if instance.has_unit_loads or not is_capped or not len(heavy):
        return None
    largest = float(capacities(problem, instance).max())
    # Entry i of each array is about the i + 1 heaviest points, of which heavy[i] is the lightest.
    left_out = np.floor(instance.outliers / heavy * (1 + SLACK))
    outliers = f", with outliers={number(problem.outliers)}" if problem.outliers else ""
    clusters = np.arange(1, len(heavy) + 1) - left_out
    if clusters.max() > instance.max_clusters:
        return (
            f"{_premise(largest, heavy, int(clusters.argmax()))} But there can be at most "
            f"{plural(instance.max_clusters, 'valid cluster')}{outliers}."
        )
    # At best, the outliers take those of the points that fall shortest of the minimum.
    shortfalls = np.maximum(instance.smallest - heavy, 0.0)
    lacking = np.cumsum(shortfalls) - left_out * shortfalls
    available = _weight_of_points_up_to(instance, capacity * (1 + SLACK) - heavy)
    last = int((lacking - available).argmax())
    if lacking[last] - available[last] > SLACK * instance.total:
        return (
            f"{_premise(largest, heavy, last)} To reach {number(instance.smallest)} each, their "
            f"clusters lack {number(lacking[last])} in all{outliers}, but the rows that fit beside "
            f"them weigh only {number(available[last])}. A point is never split."
        )
    return None


def _weight_of_points_up_to(instance: Instance, limits: Floats) -> Floats:
    """Return, for each limit, the total weight of the points that each weigh at most that."""
    ascending = np.sort(instance.weights)
    return np.append(0.0, np.cumsum(ascending))[np.searchsorted(ascending, limits, "right")]


def _premise(capacity: float, heavy: Floats, last: int) -> str:
    """Return the sentence that says why the heavy points up to `last` need a cluster each."""
    return (
        f"A weight of {number(heavy[last])} or more, as in {plural(last + 1, 'row')}, is over "
        f"half the largest capacity, {number(capacity)}, so no two such rows "
        "share a cluster."
    )
