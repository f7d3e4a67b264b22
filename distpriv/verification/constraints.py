"""The constraints on the clusters. Each check yields a sentence per violation."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.problem import Problem, centers_are_points
from distpriv.verification.measures import color_table, color_totals

# With `fair_tolerance`, a colour's count must be less than this many points outside its range.
ROUNDING_SLACK = 2
# A count that rounding leaves this near the end of the slack is outside it.
HAIR = 1e-9
# A sum of fractional weights may miss a limit by this share, as 0.1 + 0.2 misses 0.3.
SUM_ERROR = 2e-9
# A colour's share of a huge weight may be rounded by this part of the whole.
SHARE_ERROR = 4e-15


def constraint_violations(problem: Problem, labels: Ints, centers: Ints) -> Iterator[str]:
    """Yield a sentence for each rule that the clustering breaks, but for `max_radius`."""
    counts = np.bincount(labels + 1, minlength=len(centers) + 1)
    weights = np.bincount(labels + 1, problem.point_weights, len(centers) + 1)
    yield from _outlier_violations(problem, counts[0], weights[0])
    yield from _center_violations(problem, centers)
    yield from _size_violations(problem, centers, counts[1:], weights[1:])
    yield from _balance_violations(problem, weights[1:])
    yield from _strata_violations(problem, labels, centers)
    by_color = problem.color_minimum, problem.min_colors, problem.fair_tolerance
    if problem.fair or any(rule is not None for rule in by_color):
        yield from _color_violations(problem, color_table(problem, labels, len(centers)))


def _outlier_violations(problem: Problem, count: int, weight: float) -> Iterator[str]:
    """Check `outliers`, given the number and weight of the points that are in no cluster."""
    if weight > problem.outliers * (1 + sum_error(problem)) or (count and not problem.outliers):
        weighing = "" if problem.point_weights is None else f", with a weight of {weight:.12g}"
        yield f"{count} points are in no cluster{weighing}, but outliers is {problem.outliers}."


def _center_violations(problem: Problem, centers: Ints) -> Iterator[str]:
    """Check `min_clusters`, `max_clusters` and `fixed_centers`."""
    if problem.min_clusters is not None and len(centers) < problem.min_clusters:
        yield f"There are {len(centers)} clusters, but min_clusters is {problem.min_clusters}."
    if problem.max_clusters is not None and len(centers) > problem.max_clusters:
        yield f"There are {len(centers)} clusters, but max_clusters is {problem.max_clusters}."
    if problem.fixed_centers is not None:
        for (position,), more in _first(~np.isin(problem.fixed_centers, centers)):
            yield f"The fixed centre at location {problem.fixed_centers[position]} is closed{more}."


def _size_violations(problem: Problem, centers: Ints, counts: Ints, sizes: Any) -> Iterator[str]:
    """Check `min_size` and `capacity`, given each cluster's number of members and their weight."""
    error = sum_error(problem)
    least = np.broadcast_to(np.asarray(problem.min_size, float), problem.n_locations)[centers]
    for (cluster,), more in _first(small := sizes < least * (1 - error)):
        held = _size_in_words(problem, sizes[cluster])
        yield f"Cluster {cluster} has {held}, fewer than min_size {least[cluster]:.12g}{more}."
    for (cluster,), more in _first((counts == 0) & ~small):
        yield f"Cluster {cluster} has no member{more}."
    if problem.capacity is not None:
        room = problem.capacity[centers]
        for (cluster,), more in _first(sizes > room * (1 + error)):
            held = _size_in_words(problem, sizes[cluster])
            yield (
                f"Cluster {cluster} has {held}, more than the capacity "
                f"{room[cluster]:.12g} of its centre, location {centers[cluster]}{more}."
            )


def _balance_violations(problem: Problem, sizes: Any) -> Iterator[str]:
    """Check `balance`, given each cluster's weight."""
    if problem.balance is None:
        return
    if len(sizes) != problem.max_clusters:
        yield f"There are {len(sizes)} clusters, but balance asks for {problem.max_clusters}."
    (least, most), error = balanced_range(problem), sum_error(problem)
    for (cluster,), more in _first((sizes < least * (1 - error)) | (sizes > most * (1 + error))):
        yield (
            f"Cluster {cluster} has {_size_in_words(problem, sizes[cluster])}, outside the range "
            f"{least:.12g} to {most:.12g} of balance {problem.balance:g}{more}."
        )


def _strata_violations(problem: Problem, labels: Ints, centers: Ints) -> Iterator[str]:
    """Check that each member is of its cluster's stratum: the centre's, or the first member's."""
    if (strata := problem.strata) is None:
        return
    served, heads, head = np.flatnonzero(labels >= 0), centers.copy(), "its centre, point"
    if not centers_are_points(problem):
        clusters, firsts = np.unique(labels[served], return_index=True)
        heads[clusters], head = served[firsts], "its member"
    for (position,), more in _first(strata[served] != strata[heads[labels[served]]]):
        cluster = labels[point := served[position]]
        yield (
            f"Cluster {cluster} mixes strata: point {point} is of another than {head} "
            f"{heads[cluster]}{more}."
        )


def balanced_range(problem: Problem) -> tuple[float, float]:
    """Return the least and the greatest weight of a cluster that `balance` admits."""
    if problem.balance is None or problem.max_clusters is None:
        return 0.0, math.inf
    total = problem.n_points if problem.point_weights is None else problem.point_weights.sum()
    equal = Fraction(float(total)) / problem.max_clusters
    play = equal * Fraction(str(problem.balance))
    if sum_error(problem):
        return float(equal - play), float(equal + play)
    return math.ceil(equal - play), math.floor(equal + play)


def sum_error(problem: Problem) -> float:
    """Return the share by which a sum of weights may miss a limit; 0 where sums are exact."""
    weights = problem.point_weights
    is_exact = weights is None or (not (weights % 1).any() and weights.sum() < 2**53)
    return 0.0 if is_exact else SUM_ERROR


def rounding_slack(problem: Problem) -> float:
    """Return how far a colour's load may lie outside the range of `fair_tolerance`.

    That is just under 2, or under twice the heaviest point's weight if that is less.
    """
    heaviest = 1.0 if problem.point_weights is None else problem.point_weights.max() or 1.0
    return float((ROUNDING_SLACK - HAIR) * min(heaviest, 1.0))


def tolerated_range(problem: Problem, sizes: Floats) -> tuple[Floats, Floats]:
    """Return, by size and colour, the ends of the range that `fair_tolerance` asks for."""
    totals, kept = color_totals(problem), 1 - (problem.fair_tolerance or 0.0)
    due = np.outer(sizes, totals) / (totals.sum() or 1.0)
    return due * kept, due / kept


def _size_in_words(problem: Problem, size: float) -> str:
    return f"{size:.0f} points" if problem.point_weights is None else f"a weight of {size:.12g}"


def _color_violations(problem: Problem, table: Floats) -> Iterator[str]:
    """Check the rules on colours, given the load of each cluster and colour."""
    sizes, error = table.sum(axis=1), sum_error(problem)

    def has(cluster: int, color: int) -> str:
        """Return the start of a message: how much of a colour the cluster has."""
        return (
            f"Cluster {cluster} has {table[cluster, color]:.12g} of its {sizes[cluster]:.12g} "
            f"{'points' if problem.point_weights is None else 'weight'} in colour "
            f"{problem.color_names[color]!r}"
        )

    if (minimum := problem.color_minimum) is not None:
        for cell, more in _first(table < minimum * (1 - error)):
            yield f"{has(*cell)}, fewer than min_per_color {minimum[cell[1]]:.12g}{more}."
    if problem.min_colors is not None:
        present = np.count_nonzero(table, axis=1)
        for (cluster,), more in _first(present < problem.min_colors):
            yield (
                f"Cluster {cluster} has {present[cluster]} colours, fewer than min_colors "
                f"{problem.min_colors}{more}."
            )
    if problem.fair:
        totals = color_totals(problem)
        whole = totals.sum()
        for cell, more in _first(_off_their_share(table, totals, error)):
            yield (
                f"{has(*cell)}, but fair asks for the overall {totals[cell[1]]:.12g} of "
                f"{whole:.12g}{more}."
            )
    if problem.fair_tolerance is not None:
        low, high = tolerated_range(problem, sizes)
        slack = max(rounding_slack(problem), SHARE_ERROR * color_totals(problem).sum())
        for cell, more in _first(np.maximum(low - table, table - high) >= slack):
            yield (
                f"{has(*cell)}, {slack:.6g} or more outside the range {low[cell]:.6g} to "
                f"{high[cell]:.6g} of fair_tolerance {problem.fair_tolerance:g}{more}."
            )


def _off_their_share(table: Floats, totals: Floats, error: float) -> Bools:
    """Return which loads differ from their colour's exact share of the cluster.

    Whole loads are compared as Python integers, whose products are exact.
    """
    if error:
        due = np.outer(table.sum(axis=1), totals / totals.sum())
        return np.asarray(np.abs(table - due) > error * totals.sum())
    loads, overall = (amounts.astype(np.int64).astype(object) for amounts in (table, totals))
    return np.asarray(loads * overall.sum() != np.outer(loads.sum(axis=1), overall), bool)


def _first(broken: Bools) -> Iterator[tuple[tuple[int, ...], str]]:
    """Yield the index of the first broken entry, if any, and words for how many more there are."""
    if count := int(broken.sum()):
        index = np.unravel_index(broken.argmax(), broken.shape)
        yield tuple(map(int, index)), f" (and {count - 1} more like it)" if count > 1 else ""
