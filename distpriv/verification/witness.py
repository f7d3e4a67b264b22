"""Rechecks the weighted points behind a lower bound; docs/bounds.md has the argument."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.problem import Problem
from distpriv.model.solution import Witness
from distpriv.verification.constraints import SUM_ERROR, rounding_slack, sum_error, tolerated_range
from distpriv.verification.measures import color_totals
from distpriv.verification.rulers import Ruler

# Whole numbers add up exactly in floating point while their sum is below this.
EXACT_SUM = 2.0**53


def witness_violations(ruler: Ruler, witness: Witness, bound: float) -> Iterator[str]:
    """Below `bound`, no possible centre may reach its share of the weight that must be served."""
    problem, points = ruler.problem, np.asarray(witness.points)
    weights = np.ones(points.shape) if witness.weights is None else np.asarray(witness.weights)
    if flaw := _flaw(problem, witness.kind, points, weights):
        yield f"The witness of the lower bound {flaw}."
        return
    weights = weights.astype(np.float64)  # a narrower type would round the sums
    radius = min(bound - ruler.tolerance(bound), math.nextafter(bound, -math.inf))
    if radius < 0:
        return
    if _due(problem, points, weights) == 0:
        yield f"The witness proves nothing: {problem.outliers} outliers take all its weight."
        return
    fixed = np.empty(0, np.int64) if problem.fixed_centers is None else problem.fixed_centers
    size, counts = _smallest_cluster(problem)
    if len(_possible_centers(ruler, fixed, radius, size, counts)) < len(fixed):
        return  # a centre that must open cannot
    loads = np.zeros(problem.n_locations)
    for position, near in enumerate(ruler.locations_near(points, radius)):
        weights[position] *= not (len(fixed) and np.isin(fixed, near).any())
        loads[near] += weights[position]
    due, clusters = (
        _due(problem, points, weights),
        _most_clusters(problem, size, counts) - len(fixed),
    )
    if due == 0:
        yield "The witness proves nothing: fixed centres and outliers take all its weight."
        return
    heavy = np.flatnonzero(loads >= (-(-due // clusters) if clusters > 0 else np.inf))
    if len(able := _possible_centers(ruler, heavy, radius, size, counts)):
        yield (
            f"The witness does not prove the lower bound {bound:.12g}: within less, location "
            f"{able[0]} reaches weight {loads[able[0]]:.0f}, and {clusters} such clusters could "
            f"serve the {due} that is due."
        )


def _due(problem: Problem, points: Ints, weights: Floats) -> int:
    """What is left when the outliers take the most that they can, the last one in part."""
    costs = np.ones(len(points)) if problem.point_weights is None else problem.point_weights[points]
    due, left = Fraction(int(weights.sum())), Fraction(problem.outliers)
    droppable = np.flatnonzero((costs <= problem.outliers) & (weights > 0) & (problem.outliers > 0))
    for point in droppable[np.argsort(costs[droppable] / weights[droppable], kind="stable")]:
        part = min(left / Fraction(costs[point]), 1) if costs[point] else 1
        due, left = due - part * int(weights[point]), left - part * Fraction(costs[point])
        if part < 1:
            break
    return math.ceil(due)


def _flaw(problem: Problem, kind: str, points: Ints, weights: Floats) -> str | None:
    if kind != "covering":
        return f"is of the unknown kind {kind!r}"
    if points.ndim != 1 or points.dtype.kind not in "iu" or not len(points):
        return "must be a list of point indices"
    if points.min() < 0 or points.max() >= problem.n_points or len(set(points)) < len(points):
        return f"must name distinct points from 0 to {problem.n_points - 1}"
    if weights.shape != points.shape or weights.dtype.kind not in "iuf":
        return f"must have one weight for each of its {len(points)} points"
    if not ((weights >= 0) & (weights == np.floor(weights))).all():
        return "must have whole weights of 0 or more"
    return None if weights.sum(dtype=float) < EXACT_SUM else "must weigh less than 2^53 in all"


def _smallest_cluster(problem: Problem) -> tuple[Floats, Floats]:
    """By location a size, and by colour a count, below which no valid cluster goes."""
    minimum, whole = problem.color_minimum, not sum_error(problem)
    counts = np.zeros(len(problem.color_names)) if minimum is None else minimum.astype(float)
    sizes = np.broadcast_to(np.asarray(problem.min_size, float), problem.n_locations)
    sizes, counts = (np.ceil(x) if whole else x * (1 - SUM_ERROR) for x in (sizes, counts))
    lightest = 1.0 if problem.point_weights is None else problem.point_weights.min()
    sizes = np.maximum(
        sizes, max(counts.sum(), (problem.min_colors or 1) * lightest * (1 - 1e-11 * (not whole)))
    )
    if problem.fair and whole and (totals := color_totals(problem)).any():
        fairlet = totals / math.gcd(*map(int, totals))
        sets = np.maximum(
            np.ceil(sizes / fairlet.sum()), np.ceil(counts / np.maximum(fairlet, 1)).max()
        )
        sizes, counts = sets * fairlet.sum(), np.maximum(counts, fairlet * sets.min())
    if problem.fair or problem.fair_tolerance is not None:
        slack = (
            rounding_slack(problem)
            if not problem.fair
            else 0.5
            if whole
            else SUM_ERROR * color_totals(problem).sum()
        )
        low = (
            tolerated_range(
                problem, np.array([sizes[_usable(problem, sizes)].min(initial=sizes.max())])
            )[0][0]
            - slack
        )
        counts = np.maximum(counts, np.floor(low) + 1 if whole else low)
    return sizes, counts


def _usable(problem: Problem, sizes: Floats) -> Bools:
    weights = _weights(problem)
    room = (
        weights.sum() if problem.capacity is None else np.minimum(problem.capacity, weights.sum())
    )
    return np.asarray(sizes <= room * (1 + sum_error(problem)))


def _weights(problem: Problem) -> Floats:
    return np.ones(problem.n_points) if problem.point_weights is None else problem.point_weights


def _most_clusters(problem: Problem, sizes: Floats, counts: Floats) -> int:
    most = min(problem.max_clusters or problem.n_points, problem.n_points, problem.n_locations)
    needs = [(_weights(problem).sum(), sizes[_usable(problem, sizes)].min(initial=sizes.max()))]
    if problem.colors is not None:
        needs += zip(color_totals(problem), counts, strict=True)
    most = min(
        [most, *(int(min(total / need * (1 + 1e-12), most)) for total, need in needs if need > 0)]
    )
    if problem.min_colors is not None and problem.colors is not None:
        members = np.bincount(problem.colors, _weights(problem) > 0)
        while (kinds := int(np.minimum(members, most).sum())) < most * problem.min_colors:
            most = kinds // problem.min_colors
    return max(most, 1)


def _possible_centers(
    ruler: Ruler, locations: Ints, radius: float, sizes: Floats, counts: Floats
) -> Ints:
    """Those of the locations that could hold a smallest cluster within `radius`."""
    problem, weights = ruler.problem, _weights(ruler.problem)

    def near(counted: Floats) -> Floats:
        some = len(locations) and counted.any()
        return ruler.count_near(locations, radius, counted) if some else np.zeros(len(locations))

    locations = locations[_usable(problem, sizes)[locations]]
    locations = locations[near(weights) >= sizes[locations]]
    for color in np.flatnonzero(counts > 0):
        locations = locations[near(weights * (problem.colors == color)) >= counts[color]]
    if problem.min_colors is not None:
        kinds = sum(near(weights * (problem.colors == color)) > 0 for color in range(len(counts)))
        locations = locations[kinds >= problem.min_colors]
    return locations
