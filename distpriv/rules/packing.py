"""Proofs by counting that heavy points cannot be packed into clusters, wherever they lie.

Two points that each weigh over half the capacity never share a cluster. So each of them needs a
cluster of its own, which only the points that still fit in can fill up to the minimum.
"""

import numpy as np

from distpriv.model.arrays import SLACK
from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.rules.wording import number, plural


def packing_obstacle(problem: Problem, instance: Instance) -> str | None:
    """A sentence that proves that the heavy points cannot all be served, or None.

    The argument is tried for the heaviest point, the two heaviest, and so on. Every margin for
    rounding is in favour of there being a clustering.
    """
    capacity = float(instance.limits.upper.max())
    heavy = np.sort(instance.weights[2 * instance.weights > capacity])[::-1]
    if instance.has_unit_loads or problem.capacity is None or not len(heavy):
        return None
    # Entry i of each array is about the i + 1 heaviest points, of which heavy[i] is the lightest.
    left_out = np.floor(instance.outliers / heavy * (1 + SLACK))
    clusters = np.arange(1, len(heavy) + 1) - left_out
    shortfalls = np.maximum(instance.smallest - heavy, 0.0)
    lacking = np.cumsum(shortfalls) - left_out * shortfalls
    ascending = np.sort(instance.weights)
    n_fitting = np.searchsorted(ascending, capacity * (1 + SLACK) - heavy, "right")
    available = np.append(0.0, np.cumsum(ascending))[n_fitting]

    def premise(last: int) -> str:
        return (
            f"A weight of {number(heavy[last])} or more, as in {plural(last + 1, 'row')}, is over "
            f"half the largest capacity, {number(problem.capacity.max())}, so no two such rows "
            "share a cluster."
        )

    outliers = f", with outliers={number(problem.outliers)}" if problem.outliers else ""
    if clusters.max() > instance.max_clusters:
        return (
            f"{premise(int(clusters.argmax()))} But there can be at most "
            f"{plural(instance.max_clusters, 'valid cluster')}{outliers}."
        )
    last = int((lacking - available).argmax())
    if lacking[last] - available[last] > SLACK * instance.total:
        return (
            f"{premise(last)} To reach {number(instance.smallest)} each, their clusters lack "
            f"{number(lacking[last])} in all{outliers}, but the rows that fit beside them weigh "
            f"only {number(available[last])}. A point is never split."
        )
    return None
