"""The Lagrangian bound on a total over all pairs, with the limits on loads inside it.

Give each point p a price u_p, of either sign, for each unit of its weight w_p. Let c_pi be what a
unit costs at location i. Every point is an outlier or in exactly one cluster, so a clustering costs

    Σ_all w_p·u_p  -  Σ_outliers w_p·u_p  +  Σ_centres (opening_i + Σ_members w_p·(c_pi - u_p)).

The second sum is at most the outliers' fractional knapsack. A centre's term is at least its
*value*: its opening cost plus the bound of `knapsack` on the points within `max_radius`. So the
third sum is at least the least sum of values that a permitted set of centres has. Points of weight
0 add to no cost and no load, and are dropped. Every other rule is dropped too, which can only
lower the optimum. No triangle inequality is used.

`_Pricing.prove` works this out, and is the whole proof. As it looks at every pair, good prices are
sought on a `_Core` of a few locations with their likeliest members, whose values prove nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distpriv.backends.compiled import kernel
from distpriv.bounds.knapsack import best_load_price, knapsack_value
from distpriv.bounds.lagrangian import ROUNDING, best_centers, left_out
from distpriv.bounds.validity import valid_mask
from distpriv.model.arrays import Bools, Floats, Ints, distinct, finite_radius
from distpriv.model.effort import Budget
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.graph import GraphPlaces
from distpriv.space.ordering import tree_order

# The core has this many locations for each centre, and some more. With half as many, the prices
# fitted the core rather than the problem.
SITES_PER_CENTER, FEWEST_SITES = 20, 100
# Each lists this many points for each that it takes now, and some more, as the prices will move.
LISTED_PER_MEMBER, FEWEST_LISTED = 3, 20
# The core lists at most so many pairs, for the memory. That is too few for more points than these.
MOST_LISTED, MOST_POINTS = 8_000_000, 50_000
# Steps on one core, which take about as long as listing it. They move a price by at most `REACH`
# times its scale: beyond that the lists miss too many members, and the ascent diverges.
STEPS_PER_ROUND, REACH = 120, 0.5
# Polyak's step grows with a gain and shrinks after so many steps without one. A new core opens new
# ways up, so each round starts with `RESTART` at least.
FIRST_STEP, RESTART, LONGEST_STEP, GROWTH, SHRINK, PATIENCE = 0.1, 0.03, 2.0, 1.1, 0.66, 10
# The share of the newest subgradient in the direction; 0.03 and 0.2 did no better.
BLEND = 0.1
# By effort: a round that gains less than this share of the cost is the last.
LEAST_GAIN = (5e-3, 2e-3, 3e-4)
# The work of pricing one pair, of its part in a selection, and of its distance in a network.
PAIR_WORK, SELECTION_WORK, SEARCH_WORK = 3, 10, 40
# With work for fewer passes over all pairs than this, the prices would stay poor.
FEWEST_PASSES = 3
# Pairs that are priced at once, few enough to stay in the cache.
BLOCK_PAIRS = 1 << 17


def priced_bound(costs: Costs, best: Clustering, fewest_centers: int, budget: Budget) -> float:
    """Return a lower bound on the cost of clusterings with at least `fewest_centers` centres.

    It is 0 if the budget is too small. `best`, which must be valid, gives the first prices, and its
    cost sets the length of the steps.
    """
    instance, target = costs.instance, costs.total(best.centers, best.labels)
    pair_work = _pair_work(instance) + SELECTION_WORK * instance.has_minimum
    pass_work = instance.n * len(instance.locations) * pair_work
    is_affordable = instance.n <= MOST_POINTS and budget.above(FEWEST_PASSES * pass_work)
    if not (is_affordable and target and instance.total):
        return 0.0
    pricing = _Pricing(costs, fewest_centers, budget)
    ascent = _Ascent(pricing, pricing.first_prices(best, target), target)
    in_use = np.flatnonzero(np.isin(pricing.sites, best.centers))
    count = SITES_PER_CENTER * len(in_use) + FEWEST_SITES
    least_gain = budget.effort.pick(*LEAST_GAIN) * target
    values, bound, left_at_last_pass = np.zeros(len(pricing.sites)), 0.0, budget.left
    while not budget.effort.expired():
        sites = distinct(in_use, _best_of_each_run(values, count))
        before, after, in_use = ascent.climb(pricing.core(sites, ascent.prices, ascent.scales))
        has_stalled, is_last = after - before < least_gain, not budget.above(pass_work)
        # Passes get about half of the work, as only they find the locations that the core lacks.
        if has_stalled or is_last or left_at_last_pass - budget.left >= pass_work:
            proven, values = pricing.prove(ascent.prices)
            bound, left_at_last_pass = max(bound, proven), budget.left
            if is_last or bound >= (after if has_stalled else target) - least_gain:
                break
    return bound


def _pair_work(instance: Instance) -> float:
    """Return the work of pricing one pair, with its distance."""
    points = instance.points
    return PAIR_WORK + (SEARCH_WORK if isinstance(points, GraphPlaces) else points.scan_width / 4)


def _best_of_each_run(values: Floats, count: int) -> Ints:
    """Return the position of the least value in each of `count` runs of neighbouring locations.

    The least values overall would all lie in one neighbourhood.
    """
    runs = np.arange(len(values)) * count // len(values)
    return np.asarray(np.lexsort((values, runs))[np.diff(runs, prepend=-1) > 0])


class _Core(NamedTuple):
    """Some locations, each with a list of the points that it is likeliest to serve."""

    sites: Ints
    starts: Ints  # of each location's list, and the end of the last
    points: Ints
    costs: Floats  # for a unit of weight
    lower: Floats
    upper: Floats
    load_prices: Floats  # as last fitted


class _Pricing:
    """The relaxed problem: the points with weight and the valid locations, near ones together."""

    def __init__(self, costs: Costs, fewest_centers: int, budget: Budget) -> None:
        instance = costs.instance
        members, sites = tree_order(instance.points), tree_order(instance.locations)
        members, sites = members[instance.weights[members] > 0], sites[instance.usable[sites]]
        self.radius = finite_radius(instance.max_radius)
        if instance.max_radius < np.inf or not instance.points.is_connected:
            sites = sites[valid_mask(instance, self.radius, sites)]
        self.costs, self.budget, self.fewest_centers = costs, budget, fewest_centers
        self.points, self.weights = instance.points[members], instance.weights[members]
        self.sites, self.opening = sites, costs.opening[sites]
        self.fixed = np.isin(sites, instance.fixed)
        # A cluster's load is a rounded sum, so its true weight may lie just outside the limits.
        self.rounding = max(ROUNDING, 4 * instance.n * float(np.finfo(float).eps))
        self.lower = instance.limits.lower[sites] * (1 - self.rounding) * instance.has_minimum
        self.upper = instance.room[sites] * (1 + self.rounding)
        self.scratch = np.empty((4, len(members)))

    def first_prices(self, best: Clustering, target: float) -> Floats:
        """Return prices halfway between the costs at the two nearest centres of `best`."""
        if not len(best.centers):
            return np.zeros(len(self.weights))
        centers = self.costs.instance.locations[best.centers]
        distances = self.points.neighbors(centers, min(len(centers), 2))[1]
        distances = np.where(distances <= self.radius, distances, distances[:, :1])
        prices = self.costs.of_distances(distances).mean(axis=1)
        return np.asarray(np.minimum(prices, target / self.weights))

    def prove(self, prices: Floats) -> tuple[float, Floats]:
        """Return the bound at these prices, and each location's value.

        The bound is 0 if time runs out or a value overflows.
        """
        values, load_prices = np.zeros(len(self.sites)), np.zeros(len(self.sites))
        for rows, table in self._unit_costs(np.arange(len(self.sites))):
            if self.budget.effort.expired():
                return 0.0, values
            values[rows], load_prices[rows] = self._solve(table, rows, prices)
        # A rounded c - u errs by a share of c + |u|, and the knapsack's sum by a share of its
        # terms, which add up to |value| + 2|μ|·upper at most. Each location gives up its own error
        # before the least are chosen. The errors in c, a share of the cost, go with the last sum's.
        size = _dot(self.weights, np.abs(prices))
        sizes = size + np.abs(values) + 2 * np.abs(load_prices) * self.upper + self.opening
        values += self.opening - self.rounding * sizes
        chosen = self.choose(values, self.fixed)
        bound = _dot(self.weights * prices, self.served(prices)) + values[chosen].sum()
        bound -= self.rounding * (size + np.abs(values[chosen]).sum())
        return float(bound) if np.isfinite(values).all() and np.isfinite(bound) else 0.0, values

    def choose(self, values: Floats, fixed: Bools) -> Bools:
        """Return the permitted set of centres whose values have the least sum."""
        return best_centers(values, fixed, self.fewest_centers, self.costs.instance.max_clusters)

    def served(self, prices: Floats) -> Floats:
        """Return the share of each point that is left when the outliers take the dearest."""
        outliers = self.costs.instance.outliers * (1 + self.rounding)
        return 1 - left_out(self.weights * prices, self.weights, outliers)

    def core(self, sites: Ints, prices: Floats, scales: Floats) -> _Core:
        """Return the core of these locations, which list the points of least reduced cost."""
        points, costs, load_prices = [], [], np.zeros(len(sites))
        for rows, table in self._unit_costs(sites):
            load_prices[rows] = self._solve(table, sites[rows], prices)[1]
            for row, load_price in zip(table, load_prices[rows], strict=True):
                reduced = (row - prices - load_price) / scales
                count = LISTED_PER_MEMBER * int((reduced < 0).sum()) + FEWEST_LISTED
                count = min(count, len(row), max(MOST_LISTED // len(sites), 1))
                listed = np.argpartition(reduced, count - 1)[:count]
                points.append(listed := listed[row[listed] < np.inf])
                costs.append(row[listed])
            self.budget.spend(SELECTION_WORK * table.size + 20_000 * len(table))
        starts = np.cumsum([0, *map(len, points)])
        lists = starts, np.concatenate(points), np.concatenate(costs)
        return _Core(sites, *lists, self.lower[sites], self.upper[sites], load_prices)

    def _unit_costs(self, sites: Ints) -> Iterator[tuple[slice, Floats]]:
        """Yield, a few locations at a time, what a unit of each point costs; inf out of reach."""
        instance = self.costs.instance
        step = max(BLOCK_PAIRS // len(self.points), 1)
        for rows in (slice(start, start + step) for start in range(0, len(sites), step)):
            distances = instance.locations[self.sites[sites[rows]]].distances(self.points)
            table = self.costs.of_distances(distances)
            table[distances > self.radius] = np.inf
            self.budget.spend(_pair_work(instance) * table.size)
            yield rows, np.ascontiguousarray(table)

    def _solve(self, table: Floats, sites: Ints | slice, prices: Floats) -> tuple[Floats, Floats]:
        """Return the knapsack's bound and its load price for each row of unit costs."""
        values, load_prices = np.empty(len(table)), np.empty(len(table))
        limits = self.lower[sites], self.upper[sites]
        _solve_rows(table, self.weights, prices, *limits, self.scratch, values, load_prices)
        self.budget.spend(SELECTION_WORK * len(prices) * int(np.count_nonzero(load_prices)))
        return values, load_prices


class _Ascent:
    """Raises the prices' bound on a core by the volume algorithm.

    That steps from the best prices so far along a moving average of the subgradients.
    """

    def __init__(self, pricing: _Pricing, prices: Floats, target: float) -> None:
        self.pricing, self.prices, self.target = pricing, prices, target
        self.step, self.direction = FIRST_STEP, np.zeros(len(prices))
        # Each price moves in proportion to its own scale, as remote points have far larger ones.
        self.scales = prices + target / pricing.weights.sum()

    def climb(self, core: _Core) -> tuple[float, float, Ints]:
        """Take a round of steps. Return the core's value before and after, and what it opened."""
        weights, idle = self.pricing.weights, 0
        first, slope, used = self._evaluate(core, self.prices)
        self.direction = self.direction if self.direction.any() else slope
        best, self.step = first, max(self.step, RESTART)
        lowest, highest = self.prices - REACH * self.scales, self.prices + REACH * self.scales
        for _ in range(STEPS_PER_ROUND):
            move = self.scales * self.direction
            steepness = _dot(weights * self.direction, move)
            # A direction that has all but cancelled would overflow the stride.
            if best >= self.target or steepness <= 1e-20 * self.target:
                break
            prices = self.prices + self.step * (self.target - best) / steepness * move
            prices = np.clip(prices, lowest, highest)
            value, slope, chosen = self._evaluate(core, prices)
            used |= chosen
            self.direction += BLEND * (slope - self.direction)
            if value > best:
                if _dot(weights * slope, move) >= 0:
                    self.step = min(self.step * GROWTH, LONGEST_STEP)
                self.prices, best, idle = prices, value, 0
            elif (idle := idle + 1) >= PATIENCE:
                self.step, idle = self.step * SHRINK, 0
        return first, best, core.sites[used]

    def _evaluate(self, core: _Core, prices: Floats) -> tuple[float, Floats, Bools]:
        """Return the core's value at these prices, its subgradient and the open locations."""
        pricing, weights = self.pricing, self.pricing.weights
        opening, fixed = pricing.opening[core.sites], pricing.fixed[core.sites]
        values, is_fitted = np.empty(len(opening)), np.zeros(len(opening), bool)
        _estimate_values(core, weights, prices, values)
        work = 1.5 * len(core.points) + 30 * len(prices)
        # An old load price underrates a value, so only locations that look good need a new one.
        while not is_fitted[chosen := pricing.choose(values + opening, fixed)].all():
            ranked = np.where(is_fitted, np.inf, np.where(chosen, -np.inf, values + opening))
            count = min(max(chosen.sum(), is_fitted.sum()), len(ranked))
            sites = np.argpartition(ranked, count - 1)[:count]
            work += 15 * _fit(core, sites, weights, prices, pricing.scratch, values) + 50_000
            is_fitted[sites] = True
        pricing.budget.spend(work + 50_000)
        slope = pricing.served(prices)
        value = _dot(weights * prices, slope) + (values + opening)[chosen].sum()
        _subtract_members(core, np.flatnonzero(chosen), weights, prices, slope)
        return value, slope, chosen


def _dot(first: Floats, second: Floats) -> float:
    """Return the inner product. BLAS would use threads, which is slow on a busy machine."""
    return float((first * second).sum())


@kernel
def _solve_rows(
    table: Floats,
    weights: Floats,
    prices: Floats,
    lower: Floats,
    upper: Floats,
    scratch: Floats,
    values: Floats,
    load_prices: Floats,
) -> None:
    """Set the load price and the knapsack's bound of each row of unit costs."""
    reduced = scratch[2]
    for site in range(len(table)):
        for point in range(len(prices)):
            reduced[point] = table[site, point] - prices[point]
        load_prices[site] = best_load_price(reduced, weights, lower[site], upper[site], scratch)
        values[site] = knapsack_value(reduced, weights, lower[site], upper[site], load_prices[site])


@kernel
def _estimate_values(core: _Core, weights: Floats, prices: Floats, values: Floats) -> None:
    """Set the knapsack's bound of each location of the core, at the load price that it has."""
    for site in range(len(values)):
        load_price = core.load_prices[site]
        value = load_price * (core.lower[site] if load_price > 0 else core.upper[site])
        for entry in range(core.starts[site], core.starts[site + 1]):
            point = core.points[entry]
            value += weights[point] * min(core.costs[entry] - prices[point] - load_price, 0.0)
        values[site] = value


@kernel
def _fit(
    core: _Core, sites: Ints, weights: Floats, prices: Floats, scratch: Floats, values: Floats
) -> int:
    """Give these locations their best load prices and values; return how many pairs they list."""
    pairs = 0
    for site in sites:
        start, count = core.starts[site], core.starts[site + 1] - core.starts[site]
        reduced, listed = scratch[2][:count], scratch[3][:count]
        for rank in range(count):
            point = core.points[start + rank]
            reduced[rank], listed[rank] = core.costs[start + rank] - prices[point], weights[point]
        lower, upper = core.lower[site], core.upper[site]
        core.load_prices[site] = best_load_price(reduced, listed, lower, upper, scratch)
        values[site] = knapsack_value(reduced, listed, lower, upper, core.load_prices[site])
        pairs += count
    return pairs


@kernel
def _subtract_members(
    core: _Core, sites: Ints, weights: Floats, prices: Floats, slope: Floats
) -> None:
    """Subtract from each point's slope the share of it that each of these locations takes."""
    for site in sites:
        load_price, below, tied = core.load_prices[site], 0.0, 0.0
        for entry in range(core.starts[site], core.starts[site + 1]):
            point = core.points[entry]
            reduced = core.costs[entry] - prices[point]
            below += weights[point] * (reduced < load_price)
            tied += weights[point] * (reduced == load_price)
        # The points at the load price share what is missing to the limit that binds.
        missing = (core.upper[site] if load_price < 0 else core.lower[site]) - below
        share = min(max(missing / tied, 0.0), 1.0) if tied else 0.0
        for entry in range(core.starts[site], core.starts[site + 1]):
            point = core.points[entry]
            reduced = core.costs[entry] - prices[point]
            slope[point] -= (reduced < load_price) + share * (reduced == load_price)
