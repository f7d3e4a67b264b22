"""Finds the nearest settings under which an infeasible problem has a clustering."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from distpriv.feasibility.counting import Pieces, best_plan
from distpriv.instance import Instance
from distpriv.model.problem import Problem


def remedies(problem: Problem, instance: Instance, pieces: Pieces) -> str:
    """A sentence with each change of one setting that is enough."""
    # The instance's own limit on the clusters follows from the settings that are to be varied.
    asked = replace(instance, max_clusters=problem.max_clusters or instance.n)
    changes = list(_single_changes(asked, pieces))
    if not changes:
        return "No change of one limit is enough; relax several, or add locations."
    return f"It works with {', or '.join(changes)}."


def _single_changes(instance: Instance, pieces: Pieces) -> Iterator[str]:
    def works(**changes: Any) -> bool:
        changed = replace(instance, **changes)
        served = best_plan(changed, pieces).served(changed.max_clusters)
        return served >= changed.n - changed.outliers

    n, minimum, capacity = instance.n, instance.color_minimum, instance.capacity
    if size := _first(range(min(instance.min_size, n), 0, -1), lambda x: works(min_size=x)):
        yield f"min_size={size}"
    if k := _first(range(instance.max_clusters, n + 1), lambda x: works(max_clusters=x)):
        yield f"max_clusters={k}"
    if capacity is not None:
        room = _first(range(1, n + 1), lambda x: works(capacity=np.maximum(capacity, x)))
        if room:
            uniform = capacity.min() == capacity.max()
            yield f"capacity={room}" if uniform else f"every capacity at least {room}"
    if minimum is not None:
        limits = range(min(int(minimum.max()), n), -1, -1)
        most = _first(limits, lambda x: works(color_minimum=np.minimum(minimum, x)))
        if most is not None:
            yield f"min_per_color at most {most}"
    if instance.fair and works(fair=False):
        yield "fair_tolerance in place of fair"
    if not instance.has_fairness and (left := _first(range(n), lambda x: works(outliers=x))):
        yield f"outliers={left}"


def _first(values: range, works: Callable[[int], bool]) -> int | None:
    """The first value that works, given that all later ones then do."""
    position = bisect_left(values, True, key=works)
    return values[position] if position < len(values) else None
