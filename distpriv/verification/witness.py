"""Rechecks the weighted points behind a lower bound; docs/bounds.md has the argument."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem
from distpriv.model.solution import Witness
from distpriv.verification.constraints import HAIR, ROUNDING_SLACK, tolerated_range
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
    due = int(np.sort(weights)[: max(len(points) - problem.outliers, 0)].sum())
    if due == 0:
        yield f"The witness proves nothing: {problem.outliers} outliers take all its weight."
        return
    loads = np.zeros(problem.n_locations)
    for weight, near in zip(weights, ruler.locations_near(points, radius), strict=True):
        loads[near] += weight
    size, counts = _smallest_cluster(problem)
    clusters = _most_clusters(problem, size, counts)
    heavy = np.flatnonzero(loads >= -(-due // clusters))
    if len(able := _possible_centers(ruler, heavy, radius, size, counts)):
        yield (
            f"The witness does not prove the lower bound {bound:.12g}: within less, location "
            f"{able[0]} reaches weight {loads[able[0]]:.0f}, and {clusters} such clusters could "
            f"serve the {due} that is due."
        )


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


def _smallest_cluster(problem: Problem) -> tuple[int, Ints]:
    """A size, and a count per colour, below which no valid cluster goes."""
    minimum = problem.color_minimum
    counts = np.zeros(len(problem.color_names), np.int64) if minimum is None else minimum
    size = max(problem.min_size, int(counts.sum()))
    if problem.fair and problem.colors is not None:
        totals = np.bincount(problem.colors)
        fairlet = totals // math.gcd(*totals.tolist())
        counts = fairlet * max(math.ceil(size / fairlet.sum()), math.ceil((counts / fairlet).max()))
        size = int(counts.sum())
    if problem.fair_tolerance is not None:
        low = tolerated_range(problem, np.array([size]))[0][0]
        counts = np.maximum(counts, np.floor(low - ROUNDING_SLACK + HAIR).astype(np.int64) + 1)
    return size, counts


def _most_clusters(problem: Problem, size: int, counts: Ints) -> int:
    limits = [problem.max_clusters or problem.n_points, problem.n_locations]
    limits.append(problem.n_points // size)
    if problem.colors is not None:
        limits += (np.bincount(problem.colors)[counts > 0] // counts[counts > 0]).tolist()
    return max(min(limits), 1)


def _possible_centers(
    ruler: Ruler, locations: Ints, radius: float, size: int, counts: Ints
) -> Ints:
    """Those of the locations that could hold a smallest cluster within `radius`."""
    problem = ruler.problem
    if problem.capacity is not None:
        locations = locations[problem.capacity[locations] >= size]
    needs: list[tuple[Any, int]] = [(np.ones(problem.n_points, bool), size)]
    needs += [(problem.colors == color, counts[color]) for color in np.flatnonzero(counts)]
    for counted, need in needs:
        if len(locations):
            locations = locations[ruler.count_near(locations, radius, counted) >= need]
    return locations
