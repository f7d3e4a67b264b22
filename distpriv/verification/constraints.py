"""The constraints on the clusters. Each check yields a sentence per violation."""

from collections.abc import Iterator

import numpy as np

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.problem import Problem
from distpriv.verification.measures import color_table

# With `fair_tolerance`, a colour's count must be less than this many points outside its range.
ROUNDING_SLACK = 2
# A count that rounding leaves this near the end of the slack is outside it.
HAIR = 1e-9


def constraint_violations(problem: Problem, labels: Ints, centers: Ints) -> Iterator[str]:
    sizes = np.bincount(labels + 1, minlength=len(centers) + 1)
    left_out, sizes = sizes[0], sizes[1:]
    if left_out > problem.outliers:
        yield f"{left_out} points are in no cluster, but outliers is {problem.outliers}."
    if problem.max_clusters is not None and len(centers) > problem.max_clusters:
        yield f"There are {len(centers)} clusters, but max_clusters is {problem.max_clusters}."
    for (cluster,), more in _first(sizes < problem.min_size):
        size = sizes[cluster]
        yield f"Cluster {cluster} has {size} points, fewer than min_size {problem.min_size}{more}."
    if problem.capacity is not None:
        room = problem.capacity[centers]
        for (cluster,), more in _first(sizes > room):
            yield (
                f"Cluster {cluster} has {sizes[cluster]} points, more than the capacity "
                f"{room[cluster]} of its centre, location {centers[cluster]}{more}."
            )
    if problem.color_minimum is not None or problem.fair or problem.fair_tolerance is not None:
        yield from _color_violations(problem, color_table(problem, labels, len(centers)))


def tolerated_range(problem: Problem, sizes: Ints) -> tuple[Floats, Floats]:
    """For each size and colour, the ends of the range that `fair_tolerance` asks for."""
    assert problem.colors is not None
    due = np.outer(sizes, np.bincount(problem.colors)) / problem.n_points
    kept = 1 - (problem.fair_tolerance or 0.0)
    return due * kept, due / kept if kept else np.full(due.shape, np.inf)


def _color_violations(problem: Problem, table: Ints) -> Iterator[str]:
    sizes = table.sum(axis=1)

    def has(cluster: int, color: int) -> str:
        return (
            f"Cluster {cluster} has {table[cluster, color]} of its {sizes[cluster]} points "
            f"in colour {problem.color_names[color]!r}"
        )

    if (minimum := problem.color_minimum) is not None:
        for cell, more in _first(table < minimum):
            yield f"{has(*cell)}, fewer than min_per_color {minimum[cell[1]]}{more}."
    if problem.fair and problem.colors is not None:
        totals, n = np.bincount(problem.colors), problem.n_points
        for cell, more in _first(table * n != np.outer(sizes, totals)):
            yield f"{has(*cell)}, but fair asks for the overall {totals[cell[1]]} of {n}{more}."
    if problem.fair_tolerance is not None:
        low, high = tolerated_range(problem, sizes)
        for cell, more in _first(np.maximum(low - table, table - high) >= ROUNDING_SLACK - HAIR):
            yield (
                f"{has(*cell)}, {ROUNDING_SLACK} or more outside the range {low[cell]:.6g} to "
                f"{high[cell]:.6g} of fair_tolerance {problem.fair_tolerance:g}{more}."
            )


def _first(broken: Bools) -> Iterator[tuple[tuple[int, ...], str]]:
    """The index of the first broken entry, if any, and words for how many others there are."""
    if count := int(broken.sum()):
        index = np.unravel_index(broken.argmax(), broken.shape)
        yield tuple(map(int, index)), f" (and {count - 1} more like it)" if count > 1 else ""
