"""Lower bounds on a total cost, by Lagrangian relaxation of "every point is served".

Give each point a number λ. A location's value is its opening cost, less what the points that are
cheaper there than their λ save. Then Σλ, less the most that outliers can hold of it, plus the
least sum of values that a permitted set of centres has, is a bound. Subgradient steps improve λ.

`relax_total` does that on each point's nearest locations, or on cells. The limits on loads count
there only through the number of centres that they allow or need. Where that leaves a gap,
`tighten_total` turns to `pricing`, which counts them in full and looks at all pairs.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distpriv.backends.compiled import kernel
from distpriv.bounds.lagrangian import ROUNDING, best_centers, left_out
from distpriv.bounds.pricing import priced_bound
from distpriv.model.arrays import SLACK, Bools, Floats, Ints
from distpriv.model.effort import Budget
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance
from distpriv.rules.near_sites import NearSites, sites_to_list
from distpriv.space.nets import net
from distpriv.space.stratified import unstratified
from distpriv.space.vectors import VectorPlaces

# Beyond this many listed pairs, cells stand in for points and locations, as each step scans the
# lists.
MOST_PAIRS = 6_000_000
# A point's λ is about its distance to the second nearest centre, so it lists that many clusters'
# locations and one more; or all, if there are few pairs.
CLUSTERS_LISTED, FEW_PAIRS = 3, 250_000
# Promising locations, as a multiple of the centres; an optimum has nearly all of its among them.
PROMISING = 4
# A last limit on the subgradient steps. Mostly the budget or `LAST_STEP` ends them.
MOST_STEPS = 1_000
# Polyak's step starts at this multiple, and shrinks after so many steps without a gain.
FIRST_STEP, SHRINK, PATIENCE, LAST_STEP = 0.8, 0.6, 12, 2e-3
# By effort: a bound within this share of the cost is not worth tightening.
CLOSE_ENOUGH = (0.03, 0.01, 0.001)


class Relaxation(NamedTuple):
    """What the Lagrangian relaxation found out."""

    bound: float  # no valid clustering costs less
    promising: Ints | None = None  # locations, those that it opens most often first


def relax_total(instance: Instance, best: Clustering, budget: Budget) -> Relaxation:
    """Return a lower bound on the total cost, and the locations that are likely to be good.

    `best` is the best clustering so far, whose cost sets the length of the steps.
    """
    costs = Costs(instance)
    if not costs.to_means:
        return _to_centers(costs, best, budget)
    # As a cluster's centre, its members cost on average, by weight, twice as much as its mean.
    free = Instance.plain(instance.points, instance.points, instance.max_clusters)
    free = replace(
        free, weights=instance.weights, outliers=instance.outliers, objective=instance.objective
    )
    return Relaxation(
        max(_to_centers(Costs(free), best, budget).bound / 2, _spectral_bound(instance))
    )


def tighten_total(instance: Instance, best: Clustering, known: float, budget: Budget) -> float:
    """Return a bound of at least `known`, and more where `relax_total` left out limits or pairs.

    About means it stays `known`, as most of that gap is the factor 2 between a mean and a centre.
    """
    costs, usable = Costs(instance), int(instance.usable.sum())
    has_limits = instance.has_minimum or instance.has_room_limits
    lacks_pairs = instance.n * _sites_wanted(instance.n, usable, len(best.centers)) > MOST_PAIRS
    if costs.to_means or not (has_limits or lacks_pairs):
        return known
    if known >= costs.total(best.centers, best.labels) * (1 - budget.effort.pick(*CLOSE_ENOUGH)):
        return known
    return max(known, priced_bound(costs, best, centers_for_room(instance), budget))


def centers_for_room(instance: Instance) -> int:
    """Return the fewest centres whose room takes the load, and that the rules allow."""
    due = (instance.total - instance.outliers) * (1 - 1e-9)
    room = np.append(0, np.cumsum(np.sort(instance.room)[::-1]))
    return max(int(np.searchsorted(room, due)), len(instance.fixed), instance.min_clusters)


class Lagrangian(NamedTuple):
    """The facility-location problem that is relaxed, on points and locations or on their cells."""

    near: NearSites
    opening: Floats  # by location
    fixed: Bools
    fewest_centers: int
    most_centers: int
    outlier_costs: Floats  # by point
    outliers: float


def _to_centers(costs: Costs, best: Clustering, budget: Budget) -> Relaxation:
    """Return the relaxation for distances that run to the centres."""
    instance, usable = costs.instance, np.flatnonzero(costs.instance.usable)
    k, most, outliers = len(best.centers), instance.max_clusters, instance.outliers
    count = _sites_wanted(instance.n, len(usable), k)
    if on_cells := instance.n * count > MOST_PAIRS and instance.points.is_surely_metric:
        near, opening, masses = _on_cells(costs, k)
        fixed, fewest = np.zeros(len(opening), bool), 0  # a cell may hold several centres
    else:
        near = NearSites.of(costs, usable, max(min(count, MOST_PAIRS // instance.n), 1))
        opening, masses = costs.opening[usable], instance.outlier_costs
        fixed, fewest = np.isin(usable, instance.fixed), centers_for_room(instance)
    problem = Lagrangian(near, opening, fixed, fewest, most, masses, outliers)
    bound, ranked = _ascend(problem, costs.total(best.centers, best.labels), k, budget)
    if _has_whole_optimum(problem):
        bound = math.ceil(bound)
    return Relaxation(float(bound), None if on_cells else usable[ranked[: PROMISING * k + 20]])


def _sites_wanted(n_points: int, n_sites: int, k: int) -> int:
    """Return how many locations each point should list."""
    if n_points * n_sites <= FEW_PAIRS:
        return n_sites
    return sites_to_list(n_sites, k, CLUSTERS_LISTED)


def _ascend(problem: Lagrangian, target: float, k: int, budget: Budget) -> tuple[float, Ints]:
    """Improve the points' λ, their `prices`, by subgradient steps towards the cost `target`.

    Returns the best bound, and the locations in order of how often the last steps opened them.
    """
    near = problem.near
    # A location that is not listed costs at least as much as the last, and then saves nothing.
    ceilings = np.minimum(np.inf if near.is_complete else near.costs[:, -1], target)
    half_a_cluster = max(len(problem.opening) // (2 * max(k, 1)), 1)
    prices = np.minimum(near.costs[:, min(half_a_cluster, near.costs.shape[1] - 1)], ceilings)
    # Each λ moves in proportion to its own scale, as remote points have far larger ones.
    scales = prices + np.median(prices) / 10 + 1e-300
    scales = np.maximum(scales / scales.max(), 1e-12)
    bound, step, idle = 0.0, FIRST_STEP, 0
    direction, usage = np.zeros(len(prices)), np.zeros(len(problem.opening))
    for _ in range(MOST_STEPS):
        value, slope, location_values, chosen = _evaluate(problem, prices, budget)
        usage += (chosen - usage) / 50  # a moving average over about so many steps
        idle = 0 if value > bound else idle + 1
        bound = max(bound, value)
        if idle >= PATIENCE:
            step, idle = step * SHRINK, 0
        slope[(prices >= ceilings) & (slope > 0)] = 0
        direction = slope + 0.5 * direction  # damps the zigzag
        if bound >= target * (1 - 1e-7) or step < LAST_STEP or not (slope.any() and budget.above()):
            break
        # A direction that has all but cancelled would overflow the stride.
        steepness = direction @ (scales * direction)
        stride = step * (target - value) / steepness if steepness > 1e-30 else 0.0
        prices = np.clip(prices + stride * scales * direction, 0, ceilings)
    return bound, np.lexsort((location_values, -usage.round(2)))


def _evaluate(
    problem: Lagrangian, prices: Floats, budget: Budget
) -> tuple[float, Floats, Floats, Bools]:
    """Return the bound at these λ, its subgradient, each location's value and the open ones."""
    near, savings = problem.near, np.zeros(len(problem.opening))
    pairs = _add_savings(near.sites, near.costs, prices, savings)
    budget.spend(6 * pairs + 60 * len(prices) + 50_000)
    values = problem.opening - savings
    chosen = best_centers(values, problem.fixed, problem.fewest_centers, problem.most_centers)
    slope = 1 - left_out(prices, problem.outlier_costs, problem.outliers)
    bound = prices @ slope + values[chosen].sum()
    bound -= ROUNDING * (prices.sum() + (problem.opening + savings)[chosen].sum())
    _subtract_servers(near.sites, near.costs, prices, chosen, slope)
    return bound, slope, values, chosen


def _has_whole_optimum(problem: Lagrangian) -> bool:
    """Whether every cost is listed and whole, so that a bound may be rounded up."""
    near = problem.near
    if not near.is_complete or (problem.opening % 1).any():
        return False
    return not (near.costs[near.costs < np.inf] % 1).any()


def _on_cells(costs: Costs, k: int) -> tuple[NearSites, Floats, Floats]:
    """Return a relaxation on cells: their near sites, the sites' opening costs, and their weights.

    A cell's points are on average at most their mean offset nearer to anything than its head. A
    cell may be served from several centres, so each of its points counts at the nearest.
    """
    instance = costs.instance
    count = int(math.sqrt(MOST_PAIRS * max(k / 2 / CLUSTERS_LISTED, 1)))
    cells = net(instance.points, count)
    sites = cells if instance.is_center else net(instance.locations, count)
    heads = instance.points[cells.heads]
    weights = np.bincount(cells.labels, instance.weights, len(heads)).astype(float)
    # Outliers may be a cell's nearest points, which leaves the rest farther out than on average.
    margins = cells.radii
    if not instance.outliers:
        offsets = np.where(instance.weights > 0, instance.points.paired(heads, cells.labels), 0.0)
        sums = np.bincount(cells.labels, instance.weights * offsets, len(heads))
        margins = sums / np.where(weights > 0, weights, 1)
    listed = sites_to_list(len(sites.heads), k, CLUSTERS_LISTED)
    near, distances = heads.neighbors(instance.locations[sites.heads], listed)
    # One margin for all sites keeps each list in order, and the unlisted sites dearer.
    margins = (margins + sites.radii.max())[:, None] * (1 + SLACK)
    gaps = np.maximum(distances * (1 - SLACK) - np.nan_to_num(margins), 0)
    gaps = np.where(margins < np.inf, gaps, 0.0)  # a cell may span pieces of a graph
    opening = np.full(len(sites.heads), np.inf)
    np.minimum.at(opening, sites.labels, costs.opening)
    table = NearSites(near, costs.of_distances(gaps) * weights[:, None], False)
    return table, np.nan_to_num(opening, posinf=0.0), weights


def _spectral_bound(instance: Instance) -> float:
    """Return a lower bound on the k-means cost from the principal components.

    k means lie in a flat of k - 1 dimensions, and none fits better than the principal one.
    """
    points, k = unstratified(instance.points), instance.max_clusters
    assert isinstance(points, VectorPlaces)
    if instance.outliers or k > points.rows.shape[1] or not instance.total:
        return 0.0
    # Far from the origin, the rounding of a mean would count as spread.
    offsets = points.rows - points.rows[instance.weights.argmax()]
    offsets -= np.average(offsets, axis=0, weights=instance.weights)
    spreads = np.linalg.eigvalsh((offsets.T * instance.weights) @ offsets)
    rest = spreads[: len(spreads) - k + 1].sum() - 1e-9 * spreads.sum()
    return float(max(rest, 0.0)) * points.norm.unit * points.norm.unit


@kernel
def _add_savings(sites: Ints, costs: Floats, prices: Floats, savings: Floats) -> int:
    """Add to each location what the points save there, and return how many pairs save."""
    pairs = 0
    for point in range(len(prices)):
        for rank in range(sites.shape[1]):
            if costs[point, rank] >= prices[point]:
                break
            savings[sites[point, rank]] += prices[point] - costs[point, rank]
            pairs += 1
    return pairs


@kernel
def _subtract_servers(
    sites: Ints, costs: Floats, prices: Floats, chosen: Bools, slope: Floats
) -> None:
    """Subtract from each point's slope the number of open locations at which it saves."""
    for point in range(len(prices)):
        for rank in range(sites.shape[1]):
            if costs[point, rank] >= prices[point]:
                break
            slope[point] -= chosen[sites[point, rank]]
