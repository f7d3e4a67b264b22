"""Rechecks the weighted points behind a lower bound; docs/how-it-works.md has the argument."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.problem import Problem, centers_are_points
from distpriv.model.solution import Witness
from distpriv.verification.constraints import (
    balanced_range,
    rounding_slack,
    sum_error,
    tolerated_range,
)
from distpriv.verification.measures import color_totals
from distpriv.verification.rulers import Ruler

# Whole numbers add up exactly in floating point while their sum is below this.
EXACT_SUM = 2.0**53
# A witness must also rule out clusters whose fractional weights miss a limit by this share: more
# than the rounding of a sum, and less than a solver allows.
ROUNDING = 1e-10


class Needs(NamedTuple):
    """By location a size, and by colour a count, below which no valid cluster goes."""

    sizes: Floats
    counts: Floats


def witness_violations(ruler: Ruler, witness: Witness, bound: float) -> Iterator[str]:
    """Yield a sentence if the witness does not prove `bound`.

    Below the bound, no possible centre may reach its share of the weight that must be served.
    """
    problem, points = ruler.problem, np.asarray(witness.points)
    weights = np.ones(points.shape) if witness.weights is None else np.asarray(witness.weights)
    if malformation := _malformation(problem, witness.kind, points, weights):
        yield f"The witness of the lower bound {malformation}."
        return
    weights = weights.astype(np.float64)  # a narrower type would round the sums
    radius = min(bound - ruler.tolerance(bound), math.nextafter(bound, -math.inf))
    if radius < 0:
        return
    if _weight_due(problem, points, weights) == 0:
        yield f"The witness proves nothing: {problem.outliers} outliers take all its weight."
        return
    fixed = np.empty(0, np.int64) if problem.fixed_centers is None else problem.fixed_centers
    needs = _needs(problem)
    if len(_possible_centers(ruler, fixed, radius, needs)) < len(fixed):
        return  # a centre that must open cannot
    if _holds_stratum_by_stratum(ruler, points, weights, radius, needs):
        return
    weights, loads = _weights_in_reach(ruler, points, weights, radius, fixed)
    due, clusters = (
        _weight_due(problem, points, weights),
        _most_clusters(problem, needs) - len(fixed),
    )
    if due == 0:
        yield "The witness proves nothing: fixed centres and outliers take all its weight."
        return
    heavy = np.flatnonzero(loads >= (-(-due // clusters) if clusters > 0 else np.inf))
    if len(able := _possible_centers(ruler, heavy, radius, needs)):
        yield (
            f"The witness does not prove the lower bound {bound:.12g}: within less, location "
            f"{able[0]} reaches weight {loads[able[0]]:.0f}, and {clusters} such clusters could "
            f"serve the {due} that is due."
        )


def _holds_stratum_by_stratum(
    ruler: Ruler, points: Ints, weights: Floats, radius: float, needs: Needs
) -> bool:
    """Whether no location that is free to choose a stratum reaches its share in any one of them."""
    problem, none_fixed = ruler.problem, np.empty(0, np.int64)
    if problem.strata is None or centers_are_points(problem):
        return False
    share = -(-_weight_due(problem, points, weights) // _most_clusters(problem, needs))
    for stratum in np.unique(problem.strata[points]):
        is_in = problem.strata == stratum
        own = is_in[points]
        loads = _weights_in_reach(ruler, points[own], weights[own], radius, none_fixed)[1]
        if len(_possible_centers(ruler, np.flatnonzero(loads >= share), radius, needs, is_in)):
            return False
    return True


def _weights_in_reach(
    ruler: Ruler, points: Ints, weights: Floats, radius: float, fixed: Ints
) -> tuple[Floats, Floats]:
    """Return the weights that no fixed centre reaches, and how much of them each location does."""
    weights, loads = weights.copy(), np.zeros(ruler.problem.n_locations)
    strata = _strata_of_locations(ruler.problem)
    for position, ball in enumerate(ruler.locations_near(points, radius)):
        near = ball if strata is None else ball[strata[ball] == strata[points[position]]]
        if len(fixed) and np.isin(fixed, near).any():
            weights[position] = 0
        loads[near] += weights[position]
    return weights, loads


def _strata_of_locations(problem: Problem) -> Ints | None:
    """Return the one stratum that each location can serve; None if it can serve any."""
    return problem.strata if problem.strata is not None and centers_are_points(problem) else None


def _weight_due(problem: Problem, points: Ints, weights: Floats) -> int:
    """Return the weight that is left when the outliers take the most, the last one in part."""
    costs, allowed = _weights(problem)[points], problem.outliers * (1 + _rounding(problem))
    if not sum_error(problem) and allowed >= 1:
        allowed = math.floor(allowed)
    due, left = Fraction(int(weights.sum())), Fraction(allowed)
    droppable = np.flatnonzero((costs <= allowed) & (weights > 0) & (allowed > 0))
    for point in droppable[np.argsort(costs[droppable] / weights[droppable], kind="stable")]:
        cost, weight = Fraction(costs[point]), int(weights[point])
        if cost > left:
            return math.ceil(due - weight * left / cost)
        due, left = due - weight, left - cost
    return int(due)


def _malformation(problem: Problem, kind: str, points: Ints, weights: Floats) -> str | None:
    """Return what is wrong with the form of a witness, as the end of a sentence; or None."""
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


def _needs(problem: Problem) -> Needs:
    """Return what the rules demand of every cluster, with what they imply for each other."""
    minimum, kept = problem.color_minimum, 1 - _rounding(problem)
    counts = np.zeros(len(problem.color_names)) if minimum is None else minimum * kept
    least = np.maximum(np.asarray(problem.min_size, float), balanced_range(problem)[0])
    sizes = np.full(problem.n_locations, least * kept)
    if is_whole := not sum_error(problem):
        sizes, counts = np.ceil(sizes), np.ceil(counts)
    members = (problem.min_colors or 1) * _weights(problem).min() * kept
    sizes = np.maximum(sizes, max(counts.sum(), members))
    if not (problem.fair or problem.fair_tolerance is not None):
        return Needs(sizes, counts)
    totals = color_totals(problem)
    if problem.fair and is_whole and totals.any():
        fairlet = totals / math.gcd(*map(int, totals))
        sets_for_counts = np.ceil(counts / np.maximum(fairlet, 1)).max()
        sets = np.maximum(np.ceil(sizes / fairlet.sum()), sets_for_counts)
        sizes = sets * fairlet.sum()
        fewest_sets = _smallest(problem, sizes) // fairlet.sum()
        return Needs(sizes, np.maximum(counts, fairlet * fewest_sets))
    slack = ROUNDING * totals.sum() if problem.fair else rounding_slack(problem)
    low = tolerated_range(problem, np.array([_smallest(problem, sizes)]))[0][0] - slack
    return Needs(sizes, np.maximum(counts, np.floor(low) + 1 if is_whole else low))


def _rounding(problem: Problem) -> float:
    """Return the share by which limits are eased: 0 where sums of weights are exact."""
    return ROUNDING if sum_error(problem) else 0.0


def _weights(problem: Problem) -> Floats:
    return np.ones(problem.n_points) if problem.point_weights is None else problem.point_weights


def _usable(problem: Problem, sizes: Floats) -> Bools:
    """Return which locations have room for their least size."""
    total = min(_weights(problem).sum(), balanced_range(problem)[1])
    room = total if problem.capacity is None else np.minimum(problem.capacity, total)
    return np.asarray(sizes <= room * (1 + _rounding(problem)))


def _smallest(problem: Problem, sizes: Floats) -> float:
    """Return the least size of a cluster at any usable location."""
    return float(sizes[_usable(problem, sizes)].min(initial=sizes.max()))


def _most_clusters(problem: Problem, needs: Needs) -> int:
    """Return how many clusters a valid clustering can have at most."""
    most = min(problem.max_clusters or problem.n_points, problem.n_points, problem.n_locations)
    supplies = [(_weights(problem).sum(), _smallest(problem, needs.sizes))]
    if problem.colors is not None:
        supplies += zip(color_totals(problem), needs.counts, strict=True)
    for total, need in supplies:
        most = int(min(total / need * (1 + 1e-12), most)) if need > 0 else most
    if problem.min_colors is not None and problem.colors is not None:
        members = np.bincount(problem.colors, _weights(problem) > 0)
        while (kinds := int(np.minimum(members, most).sum())) < most * problem.min_colors:
            most = kinds // problem.min_colors
    return max(most, 1)


def _possible_centers(
    ruler: Ruler, locations: Ints, radius: float, needs: Needs, among: Bools | bool = True
) -> Ints:
    """Return those of the locations that could hold a smallest cluster within `radius`.

    Its members are `among` these points.
    """
    problem, weights, (sizes, counts) = ruler.problem, _weights(ruler.problem) * among, needs
    strata = _strata_of_locations(problem)

    def near(counted: Floats) -> Floats:
        """Return the sum of `counted` within the radius of each location, in its own stratum."""
        found = np.zeros(len(locations))
        owners = np.zeros(len(locations), np.int64) if strata is None else strata[locations]
        for stratum in np.unique(owners):
            own = counted if strata is None else counted * (strata == stratum)
            if own.any():
                found[owners == stratum] = ruler.count_near(
                    locations[owners == stratum], radius, own
                )
        return found

    locations = locations[_usable(problem, sizes)[locations]]
    locations = locations[near(weights) >= sizes[locations]]
    for color in np.flatnonzero(counts > 0):
        locations = locations[near(weights * (problem.colors == color)) >= counts[color]]
    if problem.min_colors is not None:
        kinds = sum(near(weights * (problem.colors == color)) > 0 for color in range(len(counts)))
        locations = locations[kinds >= problem.min_colors]
    return locations
