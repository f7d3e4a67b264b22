"""The cheapest assignment: price the limits, then settle the few contested points exactly.

Each limit of each centre has a price, as in the dual of the transportation problem, and each point
takes the centre of least cost plus price. That nearly meets the limits. A flow would move whichever
points it met first, so it is given only those that hardly care where they go.

The prices are found by subgradient ascent on the dual, each with a step size of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.assign.options import Pairs
from distpriv.assign.settling import settle
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import inner, kernel
from distpriv.backends.grouping import kept_entries
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.effort import Budget
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits

# The steps grow while a price moves one way, and halve when it turns. Until it first turns it is
# far from its final value, so they grow faster.
FIRST_GROWTH, GROWTH = 2.0, 1.2
# A first step is a typical cost divided by this. Prices from earlier need only small corrections.
COLD_DIVISOR, WARM_DIVISOR = 4, 30
# While the price of a total has yet to turn, it gets up to this many rounds to arrive.
MOST_ROUNDS = 30
# Prices are good enough once this share of the load is misplaced, as `cheapest` mends the rest.
MISPLACED = 1e-3
# Contested pairs for each misplaced point, as a path to a free place takes several; and the factor
# by which they grow after a failure.
CONTESTED, CONTESTED_GROWTH = 8, 8
# About so many values are sorted to find a typical cost, and a limit on regrets. Neither need be
# exact.
SAMPLED_COSTS, SAMPLED_REGRETS = 1_000, 100_000
# What checking one point's label counts as, in the units of `Budget`.
CHECK_WORK = 10


@dataclass(frozen=True, eq=False)
class Priced:
    """Labels that nearly keep the limits, and the prices behind them."""

    labels: Ints
    # Per centre, and last the outside: of the total, of each load, and of each share.
    prices: Floats
    regrets: Floats  # per pair, what it costs beyond the point's choice, prices included
    leaving: Floats  # per point, the same for becoming an outlier
    misplaced: float  # in points
    value: float  # the dual objective: what valid labels would cost, about


@by_reference
class _Market(NamedTuple):
    """What the points choose from. The outside, where outliers go, counts as a last centre."""

    offsets: Ints  # by point, where its pairs start
    columns: NDArray[np.int32]  # by pair, its centre
    costs: Floats  # by pair
    colors: Ints
    weights: Floats
    limits: Limits
    outliers: float  # the load that the outside may take
    outlier_cost: float
    charges: Floats  # scratch, by colour and centre: the sum of the prices that a point pays
    loads: Floats  # scratch, by centre and colour


@by_reference
class _Ascent(NamedTuple):
    """The prices and how they are moving, each array laid out as `Priced.prices`."""

    prices: Floats
    steps: Floats
    directions: Ints  # of the last change: -1, 0 or 1
    has_turned: Bools  # since it last stood still
    previous: Floats  # scratch: the prices before the last change
    best: Floats  # those at which the least load was misplaced


def price(
    instance: Instance,
    centers: Ints,
    costs: Pairs,
    rounds: int,
    start: Floats | None = None,
    outlier_cost: float = 0.0,
) -> Priced:
    """Prices at which the points' own choices nearly keep the limits, and those choices.

    Adjusts the prices of `start`, or else of 0, for about so many rounds at most. `costs` and the
    `outlier_cost` are per unit of weight.
    """
    k, width = len(centers), instance.width
    market = _Market(
        offsets=costs.options.indptr.astype(np.int64),
        columns=costs.options.indices.astype(np.int32),
        costs=costs.values,
        colors=instance.colors.copy(),
        weights=instance.weights.copy(),
        limits=instance.limits_at(centers),
        outliers=float(instance.outliers),
        outlier_cost=float(outlier_cost if instance.outliers else np.inf),
        charges=np.empty((width, k + 1)),
        loads=np.empty((k + 1, width)),
    )
    scale, shape = _typical_cost(costs.values), (k + 1, 1 + 2 * width)
    if start is None:
        prices, steps = np.zeros(shape), np.full(shape, scale / COLD_DIVISOR)
        if instance.outliers and not outlier_cost:
            threshold = _outlier_threshold(instance, costs)
            prices[-1, 0] = threshold if threshold < np.inf else scale
    else:
        prices = start.copy()
        steps = scale / WARM_DIVISOR + np.abs(prices) / WARM_DIVISOR
    directions, has_turned = np.zeros(shape, np.int64), np.zeros(shape, bool)
    ascent = _Ascent(prices, steps, directions, has_turned, np.empty(shape), np.empty(shape))
    labels, leaving = np.empty(instance.n, np.int64), np.empty(instance.n)
    regrets, enough = np.empty(len(market.columns)), MISPLACED * instance.total
    misplaced, value = _ascend(market, ascent, int(rounds), enough, labels, regrets, leaving)
    return Priced(labels, ascent.best, regrets, leaving, misplaced / instance.mean_weight, value)


def cheapest(
    instance: Instance, centers: Ints, options: csr_array, priced: Priced, budget: Budget
) -> Ints | None:
    """Valid labels that cost little more than the priced ones, or None as `settle` gives it.

    At first only the pairs of least regret may be used, and more after each failure.
    """
    budget.spend(CHECK_WORK * instance.n)
    if instance.is_valid(centers, priced.labels):
        return priced.labels
    regrets = np.append(priced.regrets, priced.leaving) if instance.outliers else priced.regrets
    stride = 1 + len(regrets) // SAMPLED_REGRETS
    ranked = np.sort(regrets[::stride])
    n_contested = CONTESTED * (priced.misplaced + len(centers))
    while True:
        rank = int(np.searchsorted(ranked, 0, "right") + n_contested / stride)
        # Once about half of the other pairs are contested, all may as well be.
        limit = ranked[rank] if 2 * rank < len(ranked) + instance.n / stride else np.inf
        contested = kept_entries(options, priced.regrets <= limit) if limit < np.inf else options
        droppable = (priced.leaving <= limit) & (instance.outliers > 0)
        labels = settle(instance, centers, priced.labels, contested, budget, droppable)
        if labels is not None or limit == np.inf:
            return labels
        n_contested *= CONTESTED_GROWTH if budget.above() else len(regrets)


def _typical_cost(costs: Floats) -> float:
    """A low one of the costs above 0. In a mean, one remote point would lengthen all steps."""
    sampled = np.sort(costs[:: 1 + len(costs) // SAMPLED_COSTS])
    sampled = sampled[sampled > 0]
    return float(sampled[len(sampled) // 10]) if len(sampled) else 1.0


def _outlier_threshold(instance: Instance, costs: Pairs) -> float:
    """The price of the outside at which, with no other prices, just the allowed load goes there."""
    offsets = costs.options.indptr
    lowest = np.minimum.reduceat(np.append(costs.values, 0.0), offsets[:-1])
    return instance.largest_kept(np.where(np.diff(offsets) > 0, lowest, np.inf))


@kernel
def _ascend(
    market: _Market,
    ascent: _Ascent,
    rounds: int,
    enough: float,
    labels: Ints,
    regrets: Floats,
    leaving: Floats,
) -> tuple[float, float]:
    """Adjust the prices until at most `enough` load is misplaced, or the rounds are over.

    Returns the least misplaced load and the highest dual value. Fills the last three arguments, as
    in `Priced`, for the best prices.
    """
    least, value, n_rounds = np.inf, -np.inf, 0
    while True:
        worth = _set_charges(market, ascent.prices)
        value = max(value, _load_centers(market) - worth)
        _copy(ascent.prices, ascent.previous)
        misplaced = _adjust_all(market, ascent)
        if misplaced < least or n_rounds == 0:
            least = misplaced
            _copy(ascent.previous, ascent.best)
        n_rounds += 1
        most_rounds = max(rounds, MOST_ROUNDS) if _is_under_way(ascent) else rounds
        if misplaced <= enough or n_rounds >= most_rounds:
            break
    _set_charges(market, ascent.best)
    _write_choices(market, labels, regrets, leaving)
    return least, value


@inner
def _copy(source: Floats, target: Floats) -> None:
    """`target[:] = source`, which Numba is slow to compile."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inner
def _set_charges(market: _Market, prices: Floats) -> float:
    """Work out what each colour pays at each centre. Returns what the limits themselves are worth.

    A price above 0 belongs to an upper limit, and one below 0 to a lower limit.
    """
    limits, charges = market.limits, market.charges
    k, width, worth = len(limits.lower), len(limits.least), 0.0
    for center in range(k):
        common = prices[center, 0]
        own_worth = common * (limits.upper[center] if common > 0 else limits.lower[center])
        for color in range(width):
            of_load, of_share = prices[center, 1 + color], prices[center, 1 + width + color]
            common -= of_share * (limits.high[color] if of_share > 0 else limits.low[color])
            own_worth += of_load * (limits.most[color] if of_load > 0 else limits.least[color])
            charges[color, center] = of_load + of_share
        for color in range(width):
            charges[color, center] += common
        worth += own_worth
    for color in range(width):
        charges[color, k] = prices[k, 0]
    return float(worth + prices[k, 0] * market.outliers)


@inner
def _choice(market: _Market, point: int) -> tuple[int, float]:
    """The centre at which a point's cost plus charge is least, and that sum."""
    charges, outside = market.charges[market.colors[point]], len(market.limits.lower)
    choice, lowest = outside, market.outlier_cost + charges[outside]
    for entry in range(np.uint64(market.offsets[point]), np.uint64(market.offsets[point + 1])):
        cost = market.costs[entry] + charges[np.uint32(market.columns[entry])]
        choice = market.columns[entry] if cost < lowest else choice
        lowest = min(cost, lowest)
    return choice, lowest


@inner
def _load_centers(market: _Market) -> float:
    """Sum the loads that the points' choices give. Returns what they pay in all."""
    loads, total = market.loads, 0.0
    for center in range(loads.shape[0]):
        for color in range(loads.shape[1]):
            loads[center, color] = 0.0
    for point in range(len(market.weights)):
        choice, lowest = _choice(market, point)
        loads[choice, market.colors[point]] += market.weights[point]
        total += market.weights[point] * lowest if lowest < np.inf else 0.0
    return total


@inner
def _write_choices(market: _Market, labels: Ints, regrets: Floats, leaving: Floats) -> None:
    """Write down each point's choice, and what its other options would cost beyond that."""
    outside = len(market.limits.lower)
    for point in range(len(labels)):
        charges = market.charges[market.colors[point]]
        choice, lowest = _choice(market, point)
        labels[point] = choice if choice < outside else -1
        leaving[point] = market.outlier_cost + charges[outside]
        if lowest < np.inf:
            leaving[point] -= lowest
        for entry in range(market.offsets[point], market.offsets[point + 1]):
            regrets[entry] = market.costs[entry] + charges[market.columns[entry]] - lowest


@inner
def _is_under_way(ascent: _Ascent) -> bool:
    """Whether the price of some total is moving and has yet to turn."""
    for center in range(len(ascent.prices)):
        is_moving = ascent.directions[center, 0] != 0 and ascent.prices[center, 0] != 0
        if is_moving and not ascent.has_turned[center, 0]:
            return True
    return False


@inner
def _adjust_all(market: _Market, ascent: _Ascent) -> float:
    """Take one step with every price. Returns by how much all loads together are off."""
    limits, loads = market.limits, market.loads
    k, width, misplaced = len(limits.lower), len(limits.least), 0.0
    for center in range(k + 1):
        total = 0.0
        for color in range(width):
            total += loads[center, color]
        lower = limits.lower[center] if center < k else 0.0
        upper = limits.upper[center] if center < k else market.outliers
        misplaced += _adjust(ascent, center, 0, total, lower, upper)
        if center == k or width == 1:
            continue
        for color in range(width):
            load = loads[center, color]
            least = limits.least[color] if limits.step == 1 else 0.0  # exact shares imply it
            low, high = limits.low[color] * total, limits.high[color] * total
            misplaced += _adjust(ascent, center, 1 + color, load, least, limits.most[color])
            misplaced += _adjust(ascent, center, 1 + width + color, load, low, high)
    return misplaced


@inner
def _adjust(
    ascent: _Ascent, center: int, limit: int, load: float, low: float, high: float
) -> float:
    """Raise a price if its load is too high, or lower it. Returns by how much the load is off."""
    old = ascent.prices[center, limit]
    # A load with a price is held at the limit that gave it one.
    wanted = high if old > 0 else low if old < 0 else min(max(load, low), high)
    direction = 1 if load > wanted else -1 if load < wanted else 0
    agreement = direction * ascent.directions[center, limit]
    has_turned = ascent.has_turned[center, limit] or agreement < 0
    if agreement < 0:
        ascent.steps[center, limit] *= 0.5
    elif agreement > 0:
        ascent.steps[center, limit] *= GROWTH if has_turned else FIRST_GROWTH
    new = old + direction * ascent.steps[center, limit]
    ascent.prices[center, limit] = 0.0 if new * old < 0 else new
    ascent.directions[center, limit] = direction
    ascent.has_turned[center, limit] = has_turned and direction != 0
    return abs(load - wanted)
