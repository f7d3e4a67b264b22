"""The state of the fair local search: open centres, labels, and how far they are from valid."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.compiled import inner
from distpriv.feasibility.rules import count_table
from distpriv.improve.swap.lists import Lists, lists_of
from distpriv.model.arrays import Floats, Ints

# Energy is whole, so that undoing a move restores it exactly. This is one misplaced point.
POINT = 1_000
# Positions in `State.totals`.
ENERGY, LOWEST, WORK, LIMIT, VISIT = range(5)

# A set of small numbers. Row ITEMS lists them and ends with their count; row POSITIONS has each
# number's place in that list, or -1. One array, as every array in `State` adds to compile time.
Bag: TypeAlias = Ints
ITEMS, POSITIONS = range(2)


class Rules(NamedTuple):
    """What a cluster must hold. The limits are fractional where the points are a sample."""

    fairlet: Ints  # all zero if the shares have a range
    low: Floats
    high: Floats
    allowance: Floats  # points by which a count may miss its range
    least: Floats
    smallest: float
    largest: Floats  # per candidate


class State(NamedTuple):
    """A cluster goes by the index of its candidate centre.

    The last colour is for points that must be covered but count for nothing.
    """

    colors: Ints
    balls: Lists  # per candidate and colour, the points within reach
    choices: Lists  # per point, the candidates within reach
    options: Ints  # laid out like `choices`: those that are open
    n_options: Ints
    labels: Ints
    earlier: Ints  # the label that each point in `moved` had when the trial began
    counts: Ints
    costs: Ints
    totals: Ints
    opened: Bag
    uncovered: Bag
    unfair: Bag
    pending: Bag  # unfair clusters that the repair has yet to look at
    moved: Bag


def first_state(balls: csr_array, colors: Ints, width: int, centers: Ints, wishes: Ints) -> State:
    """`centers` are open, and each point is with its wish or else with any that reaches it.

    `balls` is candidates by points. Costs are left for `refresh` to fill in.
    """
    (m, n), choices = balls.shape, lists_of(balls.T.tocsr())
    rows, points = balls.nonzero()
    cells = rows * (width + 1) + colors[points], points
    by_color = csr_array((np.ones(len(points), bool), cells), (m * (width + 1), n))
    open_choices = balls[centers].T.tocsr()
    n_options, reaching = np.diff(open_choices.indptr), centers[open_choices.indices]
    owners, options = np.repeat(np.arange(n), n_options), np.zeros(len(points), np.int64)
    ranks = np.arange(len(owners)) - open_choices.indptr[owners]
    options[choices.offsets[owners] + ranks] = reaching
    labels, granted = np.full(n, -1), owners[reaching == wishes[owners]]
    labels[n_options > 0] = reaching[ranks == 0]
    labels[granted] = wishes[granted]
    return State(
        colors=np.array(colors, np.int64),
        balls=lists_of(by_color),
        choices=choices,
        options=options,
        n_options=n_options.astype(np.int64),
        labels=labels,
        earlier=labels.copy(),
        counts=count_table(labels, colors, m, width + 1),
        costs=np.zeros(m, np.int64),
        totals=np.array([0, np.iinfo(np.int64).max, 0, 0, 0]),
        opened=_bag(m, centers),
        uncovered=_bag(n, np.flatnonzero(labels < 0)),
        unfair=_bag(m, centers[:0]),
        pending=_bag(m, centers),
        moved=_bag(n, centers[:0]),
    )


def _bag(limit: int, items: Ints) -> Bag:
    bag = np.full((2, limit + 1), -1)
    bag[ITEMS, : len(items)], bag[ITEMS, -1] = items, len(items)
    bag[POSITIONS, items] = np.arange(len(items))
    return bag


@inner
def put(bag: Bag, item: int, inside: bool) -> None:
    position = bag[POSITIONS, item]
    if inside and position < 0:
        bag[ITEMS, bag[ITEMS, -1]], bag[POSITIONS, item] = item, bag[ITEMS, -1]
        bag[ITEMS, -1] += 1
    elif not inside and position >= 0:
        bag[ITEMS, -1] -= 1
        last = bag[ITEMS, bag[ITEMS, -1]]
        bag[ITEMS, position], bag[POSITIONS, last] = last, position
        bag[POSITIONS, item] = -1


@inner
def clear(bag: Bag) -> None:
    for position in range(bag[ITEMS, -1]):
        bag[POSITIONS, bag[ITEMS, position]] = -1
    bag[ITEMS, -1] = 0


@inner
def cost_of(rules: Rules, counts: Ints, cluster: int) -> int:
    """About how many points the cluster is from valid; zero exactly if it is valid.

    Sizes and minimums weigh more than ratios, so a new cluster can draw its first points from
    valid ones. The root makes two small faults dearer than one large, so faults meet and cancel.
    """
    size, step, shortfall = 0, 0, 0.0
    for color in range(len(rules.low)):
        size, step = size + counts[cluster, color], step + rules.fairlet[color]
        shortfall += max(rules.least[color] - counts[cluster, color], 0.0)
    shortfall += max(rules.smallest - size, size - rules.largest[cluster], 0.0)
    fairlets, below, above = int(size / step) if step else 0, 0.0, 0.0
    for color in range(len(rules.low)):
        count = counts[cluster, color]
        if step:
            below += abs(count - fairlets * rules.fairlet[color])
            above += abs(count - (fairlets + 1) * rules.fairlet[color])
        else:
            outside = max(rules.low[color] * size - count, count - rules.high[color] * size)
            below = above = below + max(outside - rules.allowance[color] - 1e-9, 0.0)
    ratios = min(below, above)
    return math.ceil(float(POINT * (2 * shortfall + 0.7 * ratios + 0.3 * math.sqrt(ratios))))


@inner
def refresh(state: State, rules: Rules, cluster: int) -> None:
    cost = cost_of(rules, state.counts, cluster) if state.opened[POSITIONS, cluster] >= 0 else 0
    state.totals[ENERGY] += cost - state.costs[cluster]
    state.costs[cluster] = cost
    put(state.unfair, cluster, cost > 0)
    put(state.pending, cluster, cost > 0)


@inner
def move(state: State, rules: Rules, point: int, target: int) -> None:
    """Give the point another label; -1 if it is uncovered."""
    home = state.labels[point]
    if state.moved[POSITIONS, point] < 0:
        state.earlier[point] = home
        put(state.moved, point, True)
    state.labels[point] = target
    put(state.uncovered, point, target < 0)
    for cluster, change in ((home, -1), (target, 1)):
        if cluster >= 0:
            state.counts[cluster, state.colors[point]] += change
            refresh(state, rules, cluster)
    state.totals[WORK] += 30 + 6 * len(rules.low)


@inner
def ball_of(state: State, candidate: int) -> range:
    """The positions in `state.balls.items` of its points of all colours; none for -1."""
    if candidate < 0:
        return range(0, 0)
    width, offsets = state.counts.shape[1], state.balls.offsets
    state.totals[WORK] += 2 * (offsets[(candidate + 1) * width] - offsets[candidate * width])
    return range(offsets[candidate * width], offsets[(candidate + 1) * width])


@inner
def switch(state: State, rules: Rules, candidate: int, on: bool) -> None:
    """Open or close a centre, leaving the labels as they are. Nothing happens for -1."""
    if candidate < 0:
        return
    for entry in ball_of(state, candidate):
        point = state.balls.items[entry]
        start = state.choices.offsets[point]
        end = start + state.n_options[point]
        if on:
            state.options[end] = candidate
        else:
            while state.options[start] != candidate:
                start += 1
            state.options[start] = state.options[end - 1]
        state.n_options[point] += 1 if on else -1
    put(state.opened, candidate, on)
    refresh(state, rules, candidate)
