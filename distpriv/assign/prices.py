"""The cheapest assignment: price the limits, then settle the few contested points exactly.

Each limit of each centre has a price, as in the dual of the transportation problem, and each point
takes the centre of least cost plus price. That nearly meets the limits. A flow would move whichever
points it met first, so it is offered only those that hardly care where they go.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.assign.settling import settle
from distpriv.backends.compiled import inner, kernel
from distpriv.backends.grouping import kept_entries
from distpriv.model.arrays import Floats, Ints
from distpriv.model.effort import Budget
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits

# A price has a value, a step, and the direction of its last change.
VALUE, STEP, PUSH = range(3)
# The steps grow while a price moves one way, and halve when it turns. Until it first turns it is
# far from home, so they grow faster.
FIRST_GROWTH, GROWTH = 2.0, 1.2
# While the price of a total has yet to turn, it gets up to this many rounds to arrive.
MOST_ROUNDS = 30
# Prices are good enough once this share of the load is misplaced.
MISPLACED = 1e-3
# Contested pairs that are offered for each misplaced point, and their growth after a failure.
OFFERED, MORE_OFFERED = 8, 8


class Pairs(NamedTuple):
    """The centres that each point may go to, and a number for each such pair."""

    options: csr_array
    values: Floats

    def up_to(self, limit: float) -> "Pairs":
        keep = self.values <= limit
        return Pairs(kept_entries(self.options, keep), self.values[keep])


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


def price(
    instance: Instance,
    centers: Ints,
    costs: Pairs,
    rounds: int,
    start: Floats | None = None,
    outlier_cost: float = 0.0,
) -> Priced:
    """Adjust prices for so many rounds at most. `costs` are per unit of weight."""
    prices = np.zeros((len(centers) + 1, 1 + 2 * instance.width)) if start is None else start.copy()
    offsets, columns = costs.options.indptr.astype(np.int64), costs.options.indices.astype(np.int32)
    # Steps start on the scale of a typical pair; one remote point would make them all too long.
    sampled = np.sort(costs.values[:: 1 + len(costs.values) // 1000])
    sampled = sampled[sampled > 0]
    scale = sampled[len(sampled) // 10] if len(sampled) else 1.0
    state = np.zeros((*prices.shape, 3))
    state[..., VALUE] = prices
    state[..., STEP] = scale / 4 if start is None else scale / 30 + np.abs(prices) / 30
    if start is None and instance.outliers and not outlier_cost:
        cheapest = np.minimum.reduceat(np.append(costs.values, 0.0), offsets[:-1])
        threshold = instance.largest_kept(np.where(np.diff(offsets) > 0, cheapest, np.inf))
        state[-1, 0, VALUE] = threshold if threshold < np.inf else scale
    labels, regrets = np.empty(instance.n, np.int64), np.empty(len(columns))
    leaving, dropping = np.empty(instance.n), outlier_cost if instance.outliers else np.inf
    misplaced, value = _ascend(
        (offsets, columns, costs.values, instance.colors.copy(), instance.weights.copy()),
        instance.limits_at(centers),
        (float(instance.outliers), float(dropping), MISPLACED * instance.total),
        state,
        int(rounds),
        (labels, regrets, leaving),
    )
    return Priced(
        labels, state[..., VALUE], regrets, leaving, misplaced / instance.mean_weight, value
    )


def cheapest(
    instance: Instance, centers: Ints, options: csr_array, priced: Priced, budget: Budget
) -> Ints | None:
    """Valid labels that cost little more than the priced ones, or None as `settle` gives it."""
    budget.spend(10 * instance.n)
    if instance.is_valid(centers, priced.labels):
        return priced.labels
    regrets = np.append(priced.regrets, priced.leaving) if instance.outliers else priced.regrets
    stride = 1 + len(regrets) // 100_000
    ladder = np.sort(regrets[::stride])
    offered = OFFERED * (priced.misplaced + len(centers))
    while True:
        rank = int(np.searchsorted(ladder, 0, "right") + offered / stride)
        limit = ladder[rank] if 2 * rank < len(ladder) + instance.n / stride else np.inf
        contested = kept_entries(options, priced.regrets <= limit) if limit < np.inf else options
        droppable = (priced.leaving <= limit) & (instance.outliers > 0)
        labels = settle(instance, centers, priced.labels, contested, budget, droppable)
        if labels is not None or limit == np.inf:
            return labels
        offered *= MORE_OFFERED if budget.above() else len(regrets)


@kernel
def _ascend(
    points: tuple[Ints, NDArray[np.int32], Floats, Ints, Floats],
    limits: Limits,
    outside: tuple[float, float, float],
    state: Floats,
    rounds: int,
    results: tuple[Ints, Floats, Floats],
) -> tuple[float, float]:
    """Leaves the prices of the least misplaced load in `state`. Returns that and the dual value."""
    offsets, columns, costs, colors, weights = points
    allowed, dropping, enough = outside
    labels, regrets, leaving = results
    k, width = len(limits.lower), len(limits.least)
    table, loads = np.empty((width, k + 1)), np.empty((k + 1, width))
    best, trial = np.empty(state.shape[:2]), np.empty(state.shape[:2])
    least, value, turn, last = np.inf, -np.inf, 0, False
    while True:
        rebate = 0.0
        for center in range(k + 1):
            for row in range(state.shape[1]):
                trial[center, row] = best[center, row] if last else state[center, row, VALUE]
            rebate += _fill_table(table, trial, center, limits, allowed)
            for color in range(width):
                loads[center, color] = 0.0
        total = 0.0
        for point in range(len(labels)):
            prices = table[colors[point]]
            label, lowest = k, dropping + prices[k]
            for entry in range(np.uint64(offsets[point]), np.uint64(offsets[point + 1])):
                cost = costs[entry] + prices[np.uint32(columns[entry])]
                label = columns[entry] if cost < lowest else label
                lowest = min(cost, lowest)
            loads[label, colors[point]] += weights[point]
            total += weights[point] * lowest if lowest < np.inf else 0.0
            if last:
                labels[point], leaving[point] = label if label < k else -1, dropping + prices[k]
                leaving[point] -= lowest if lowest < np.inf else 0.0
                for entry in range(offsets[point], offsets[point + 1]):
                    regrets[entry] = costs[entry] + prices[columns[entry]] - lowest
        value = max(value, total - rebate)
        if last:
            for center in range(k + 1):
                for row in range(state.shape[1]):
                    state[center, row, VALUE] = best[center, row]
            return least, value
        misplaced = _adjust_all(state, loads, limits, allowed)
        if misplaced < least or turn == 0:
            least = misplaced
            best, trial = trial, best
        turn += 1
        travelling = False
        for center in range(k + 1):
            travelling |= abs(state[center, 0, PUSH]) == 1 and state[center, 0, VALUE] != 0
        last = misplaced <= enough or turn >= (max(rounds, MOST_ROUNDS) if travelling else rounds)


@inner
def _fill_table(
    table: Floats, prices: Floats, center: int, limits: Limits, allowed: float
) -> float:
    """What each colour pays at a centre. Returns what the limits themselves are worth."""
    width, common = len(limits.least), prices[center, 0]
    if center == len(limits.lower):
        for color in range(width):
            table[color, center] = common
        return float(common * allowed)
    rebate = common * (limits.upper[center] if common > 0 else limits.lower[center])
    for color in range(width):
        amount, share = prices[center, 1 + color], prices[center, 1 + width + color]
        common -= share * (limits.high[color] if share > 0 else limits.low[color])
        rebate += amount * (limits.most[color] if amount > 0 else limits.least[color])
        table[color, center] = amount + share
    for color in range(width):
        table[color, center] += common
    return float(rebate)


@inner
def _adjust_all(state: Floats, loads: Floats, limits: Limits, allowed: float) -> float:
    width, misplaced = len(limits.least), 0.0
    for center in range(len(loads)):
        total = 0.0
        for color in range(width):
            total += loads[center, color]
        if center == len(limits.lower):
            return misplaced + _adjust(state[center, 0], total, 0.0, allowed)
        misplaced += _adjust(state[center, 0], total, limits.lower[center], limits.upper[center])
        for color in range(width if width > 1 else 0):
            load, low, high = loads[center, color], limits.low[color], limits.high[color]
            amount, share = state[center, 1 + color], state[center, 1 + width + color]
            least = limits.least[color] * (limits.step == 1)  # exact shares imply it
            misplaced += _adjust(amount, load, least, limits.most[color])
            misplaced += _adjust(share, load, low * total, high * total)
    return misplaced


@inner
def _adjust(price: Floats, load: float, low: float, high: float) -> float:
    """Raise the price if the load is too high, or lower it. Returns by how much the load is off."""
    # A load with a price is held at the limit that gave it one.
    wanted = high if price[VALUE] > 0 else low if price[VALUE] < 0 else min(max(load, low), high)
    push = 1.0 if load > wanted else -1.0 if load < wanted else 0.0
    has_turned = abs(price[PUSH]) > 1 or push * price[PUSH] < 0
    if push * price[PUSH] < 0:
        price[STEP] *= 0.5
    elif push * price[PUSH] > 0:
        price[STEP] *= GROWTH if has_turned else FIRST_GROWTH
    moved = price[VALUE] + push * price[STEP]
    price[VALUE] = 0.0 if moved * price[VALUE] < 0 else moved
    price[PUSH] = push * (1 + has_turned)
    return abs(load - wanted)
