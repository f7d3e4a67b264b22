"""Moves, opens and closes centres near the faults of a clustering until there are none."""

import math

import numpy as np

from distpriv.backends.compiled import inner, kernel, random_below, random_fraction
from distpriv.improve.fair.repair import Chains, Stream, repair
from distpriv.improve.fair.state import (
    ENERGY,
    ITEMS,
    LIMIT,
    LOWEST,
    POINT,
    POSITIONS,
    WORK,
    Bag,
    Rules,
    State,
    ball_of,
    clear,
    move,
    put,
    refresh,
    switch,
)
from distpriv.improve.swap.lists import random_item
from distpriv.model.arrays import Ints

# The energy of an uncovered point, and what a further centre must gain, which keeps centres few.
UNCOVERED, OPENING_FEE = 2 * POINT, 0.3 * POINT
# After a change of centres, a search for a chain sees this many clusters; otherwise all.
HORIZON = 40
# The share of trials that begin at any point, and not at a fault.
ROAM = 0.35
# A draw below these changes no centre, closes one, or opens one. A draw above these replaces the
# point's own centre, or any. The rest replace a centre near the new one.
STAY, CLOSE, OPEN, OWN, ANY = 0.1, 0.15, 0.37, 0.64, 0.87


@kernel
def anneal(
    state: State, rules: Rules, chains: Chains, best: Ints, heat: float, stream: Stream
) -> None:
    """Make trials until there is no fault or the work reaches its limit.

    A trial changes at most one centre, repairs the clusters around it, and is kept or undone by
    the Metropolis rule. `best` has a slot for each centre allowed, and receives those of the lowest
    energy, padded with -1. If that energy is zero, `state` holds a valid clustering.
    """
    while state.totals[LOWEST] > 0 and state.totals[WORK] < state.totals[LIMIT]:
        _trial(state, rules, chains, len(best), heat, stream)
        energy = state.totals[ENERGY] + UNCOVERED * state.uncovered[ITEMS, -1]
        if energy < state.totals[LOWEST]:
            state.totals[LOWEST] = energy
            for slot in range(len(best)):
                best[slot] = state.opened[ITEMS, slot] if slot < state.opened[ITEMS, -1] else -1


@inner
def _trial(
    state: State, rules: Rules, chains: Chains, slots: int, heat: float, stream: Stream
) -> None:
    state.totals[WORK] += 60
    faulty, (new, old) = _pick(state.unfair, stream), (-1, -1)
    if state.pending[ITEMS, -1] == 0:
        new, old = _propose(state, faulty, slots, stream)
    leeway = -POINT * heat * math.log(1.0 - random_fraction(stream))
    leeway -= OPENING_FEE * (old < 0 <= new) + UNCOVERED * _newly_uncovered(state, new, old)
    # A repair seldom gains more than the faults at hand cost, so most trials end here.
    at_hand = 2 * (POINT + state.costs[faulty] + state.costs[old])
    if leeway + min(at_hand, state.totals[ENERGY]) < 0:
        return
    if faulty >= 0:
        put(state.pending, faulty, True)
    for position in range(state.pending[ITEMS, -1] - 1, -1, -1):
        refresh(state, rules, state.pending[ITEMS, position])
    before = state.totals[ENERGY]
    clear(state.moved)
    _exchange(state, rules, new, old, stream)
    repair(state, rules, chains, len(state.costs) if new == old else HORIZON, stream)
    if state.totals[ENERGY] - before > leeway:
        switch(state, rules, old, True)
        switch(state, rules, new, False)
        for position in range(state.moved[ITEMS, -1]):
            point = state.moved[ITEMS, position]
            move(state, rules, point, state.earlier[point])
        clear(state.pending)


@inner
def _propose(state: State, faulty: int, slots: int, stream: Stream) -> tuple[int, int]:
    """A candidate to open and a centre to close; either may be -1."""
    point, faults = _pick(state.uncovered, stream), state.uncovered[ITEMS, -1]
    if random_fraction(stream) < ROAM:
        point = random_below(stream, len(state.labels))
    elif random_below(stream, faults + state.unfair[ITEMS, -1]) >= faults:
        point = _point_near(state, faulty, stream)
    new = random_item(state.choices, point, stream) if point >= 0 else -1
    draw = random_fraction(stream)
    if draw < STAY or (new >= 0 and state.opened[POSITIONS, new] >= 0):
        return -1, -1
    if draw < CLOSE or new < 0:
        return -1, faulty
    if draw < OPEN and state.opened[ITEMS, -1] < slots:
        return new, -1
    if draw > ANY:
        return new, _pick(state.opened, stream)
    if draw > OWN and state.labels[point] >= 0:
        return new, state.labels[point]
    old = state.labels[_point_near(state, new, stream)]
    if old < 0 and state.opened[ITEMS, -1] >= slots:
        old = _pick(state.opened, stream)
    return new, old


@inner
def _pick(bag: Bag, stream: Stream) -> int:
    return int(bag[ITEMS, random_below(stream, bag[ITEMS, -1])]) if bag[ITEMS, -1] else -1


@inner
def _point_near(state: State, candidate: int, stream: Stream) -> int:
    width, offsets = state.counts.shape[1], state.balls.offsets
    start, stop = offsets[candidate * width], offsets[(candidate + 1) * width]
    if start == stop:
        return -1
    return int(np.int64(state.balls.items[start + random_below(stream, stop - start)]))


@inner
def _newly_uncovered(state: State, new: int, old: int) -> int:
    """The change in the number of uncovered points, which rules out most trials cheaply."""
    change = 0
    for entry in ball_of(state, old):
        change += state.n_options[state.balls.items[entry]] == 1
    for entry in ball_of(state, new):
        point = state.balls.items[entry]
        change -= state.n_options[point] <= (state.labels[point] == old)
    return change


@inner
def _exchange(state: State, rules: Rules, new: int, old: int, stream: Stream) -> None:
    """The new centre takes the uncovered points and the old one's, as far as it reaches."""
    switch(state, rules, new, True)
    switch(state, rules, old, False)
    for center in (new, old):
        for entry in ball_of(state, center):
            point = int(np.int64(state.balls.items[entry]))
            if state.labels[point] == old or (state.labels[point] < 0 and center == new):
                target, count = new, state.n_options[point]
                if center == old:
                    option = state.choices.offsets[point] + random_below(stream, count)
                    target = state.options[option] if count else -1
                move(state, rules, point, target)
