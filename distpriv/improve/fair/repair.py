"""Mends unfair clusters by passing points along chains of overlapping balls."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import inner, random_below
from distpriv.improve.fair.state import ITEMS, LIMIT, VISIT, WORK, Rules, State, cost_of, move, put
from distpriv.model.arrays import Ints

Stream = NDArray[np.uint64]

# A breadth-first search over clusters. The rows say when each was seen, from which cluster and
# through which point; the last is the queue.
Chains: TypeAlias = Ints
SEEN, PARENTS, LINKS, QUEUE = range(4)
# Chains in one repair that may leave the energy as it is.
SIDEWAYS = 2


def empty_chains(n_candidates: int) -> Chains:
    return np.zeros((4, n_candidates), np.int64)


@inner
def repair(state: State, rules: Rules, chains: Chains, horizon: int, stream: Stream) -> None:
    """Apply chains that lower the energy, and a few that only pass a fault on.

    A search for a chain ends after seeing `horizon` clusters.
    """
    width, sideways = len(rules.low), SIDEWAYS
    while state.pending[ITEMS, -1] and state.totals[WORK] < state.totals[LIMIT]:
        cluster = state.pending[ITEMS, state.pending[ITEMS, -1] - 1]
        put(state.pending, cluster, False)
        first = random_below(stream, 2 * width)
        for turn in range(first, first + 2 * width):
            color, change = turn // 2 % width, 1 - 2 * (turn % 2)
            gain = -_rise(state, rules, cluster, color, change)
            if gain <= 0:
                continue
            end, even = _search(state, rules, chains, cluster, color, change, gain, horizon, stream)
            if end >= 0 and (sideways or not even):
                sideways -= even
                while end != cluster:
                    parent = chains[PARENTS, end]
                    move(state, rules, chains[LINKS, end], parent if change > 0 else end)
                    end = parent
                break


@inner
def _rise(state: State, rules: Rules, cluster: int, color: int, change: int) -> int:
    """What one point more or less of this colour would add to the cluster's cost."""
    state.counts[cluster, color] += change
    cost = cost_of(rules, state.counts, cluster)
    state.counts[cluster, color] -= change
    state.totals[WORK] += 10 + 3 * len(rules.low)
    return int(cost - state.costs[cluster])


@inner
def _search(
    state: State,
    rules: Rules,
    chains: Chains,
    start: int,
    color: int,
    change: int,
    gain: int,
    horizon: int,
    stream: Stream,
) -> tuple[int, bool]:
    """A cluster that can give (`change` 1) or take (-1) a point for less than `gain`.

    Failing that, one that can for exactly `gain`, marked True; or -1.
    """
    state.totals[VISIT] += 1
    chains[SEEN, start], chains[QUEUE, 0] = state.totals[VISIT], start
    head, tail, even, ties = 0, 1, -1, 0
    while head < tail < min(horizon, state.opened[ITEMS, -1]):
        known = tail
        tail = _widen(state, chains, chains[QUEUE, head], color, change, tail)
        head += 1
        best, lowest = -1, gain
        for position in range(known, tail):
            cluster = chains[QUEUE, position]
            rise = _rise(state, rules, cluster, color, -change)
            if rise < lowest:
                best, lowest = cluster, rise
            elif rise == gain:
                ties += 1
                even = cluster if random_below(stream, ties) == 0 else even
        if best >= 0:
            return best, False
    return even, True


@inner
def _widen(state: State, chains: Chains, cluster: int, color: int, change: int, tail: int) -> int:
    """Queue the unseen clusters that can give this one a point, or take one from it."""
    cell, visit = cluster * state.counts.shape[1] + color, state.totals[VISIT]
    for entry in range(state.balls.offsets[cell], state.balls.offsets[cell + 1]):
        point = state.balls.items[entry]
        home = state.labels[point]
        if (home == cluster) == (change > 0):
            continue
        for option in range(1 if change > 0 else state.n_options[point]):
            other = home if change > 0 else state.options[state.choices.offsets[point] + option]
            if chains[SEEN, other] != visit:
                chains[SEEN, other], chains[PARENTS, other] = visit, cluster
                chains[LINKS, other], chains[QUEUE, tail] = point, other
                tail += 1
    state.totals[WORK] += 10 + 4 * (state.balls.offsets[cell + 1] - state.balls.offsets[cell])
    return tail
