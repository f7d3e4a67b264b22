"""Covers points greedily, and where minimums clash trades an open centre for a new one.

Each open centre holds a smallest cluster of reserved points, which it gets along chains. So a
centre is refused only if its neighbours cannot make room.
"""

from typing import NamedTuple, cast

import numpy as np

from distpriv.assign.chains import SearchTree, repair
from distpriv.assign.incremental import Assignment, commit, replace_center, undo
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import Stream, inner, kernel, random_below
from distpriv.backends.lists import ITEMS, random_item, span
from distpriv.improve.centers.coverage import BARRED, WORK, Coverage, place, reweight
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Floats, Ints

# As NumPy's numbers, since Numba compiles a callee once more for each literal that it is given.
NOBODY, ENDLESS = cast(int, np.int64(-1)), cast(int, np.int64(1 << 60))
# With unequal weights no search is sure to fail, so filling a centre gets only this much work.
WEIGHTED_WORK = 300_000


@by_reference
class Greedy(NamedTuple):
    cover: Coverage
    load: Assignment
    tree: SearchTree
    stream: Stream
    cursor: Ints  # where the last free slot was found


@kernel
def cover_greedily(state: Greedy, start: Ints, n_fixed: int, order: Ints, gains: Floats) -> bool:
    """Open the centres of `start`, then for each uncovered point the one that covers most.

    The first `n_fixed` can never close. Returns False if one of them fails, or slots run out.
    """
    cover = state.cover
    for i in range(len(start) + len(order)):
        point = order[i - len(start)] if i >= len(start) else -1
        if point >= 0 and cover.counts[point]:
            continue
        slot = _free_slot(state)
        if slot < 0:
            return False
        choices = cover.choices.items[span(cover.choices, max(point, 0))]
        for j in range(len(choices) if point >= 0 else 0):
            gains[j] = _gain(cover, np.int64(choices[j]).item())
        for _ in range(min(len(choices), TUNING.tried_centers) if point >= 0 else 1):
            if point >= 0:
                best = 0
                for j in range(len(choices)):
                    best = j if gains[j] > gains[best] else best
                center, gains[best] = np.int64(choices[best]).item(), -1.0
            else:
                center = start[i]
            if _reserve(state, slot, center):
                place(cover, slot, center)
                cover.held[slot] += BARRED * (i < n_fixed)
                break
            if i < n_fixed:
                return False
    return True


@kernel
def force_open(state: Greedy, points: Ints, work: int) -> None:
    """Open a centre for each of these points that is uncovered, closing those in its way.

    A point gains weight whenever it is found uncovered, which keeps the search from cycling.
    """
    cover, limit = state.cover, state.cover.totals[WORK] + work
    for point in points:
        if cover.counts[point] or cover.totals[WORK] > limit:
            continue
        slot = _free_slot(state)
        if slot < 0:
            return
        reweight(cover, point, cover.weights[point] + 1)
        best, best_gain = -1, -np.inf
        for _ in range(TUNING.sampled_centers):
            center = random_item(cover.choices, point, state.stream)
            place(cover, slot, center)
            rival = _cheapest_rival(state, center)
            gain = cover.held[slot] - (cover.held[rival] if rival >= 0 else 0)
            place(cover, slot, NOBODY)
            if gain > best_gain:
                best, best_gain = center, gain
        place(cover, slot, best)
        while not _reserve(state, slot, best):
            rival = _cheapest_rival(state, best)
            place(cover, slot if rival < 0 else rival, NOBODY)
            if rival < 0:
                break
            _reserve(state, rival, NOBODY)


@kernel
def close_idle(state: Greedy, slots: Ints) -> None:
    """Close, in this order, the centres that cover no point alone. The assignment stays."""
    for slot in slots:
        if state.cover.held[slot] == 0:
            place(state.cover, slot, NOBODY)


@inner
def _reserve(state: Greedy, slot: int, center: int) -> bool:
    """Reserve all the points that a centre needs, or none."""
    replace_center(state.load, slot, center)
    work = ENDLESS if state.load.has_equal_weights else state.load.totals.work + WEIGHTED_WORK
    repair(state.load, state.tree, work, state.stream)
    if state.load.invalid[ITEMS, -1]:
        undo(state.load, slot, NOBODY)
        return False
    commit(state.load)
    return True


@inner
def _free_slot(state: Greedy) -> int:
    slots, cursor = state.cover.slots, state.cursor
    for _ in range(len(slots)):
        if slots[cursor[0]] < 0:
            return int(cursor[0])
        cursor[0] = (cursor[0] + 1) % len(slots)
    return -1


@inner
def _gain(cover: Coverage, center: int) -> int:
    total, ball = 0, cover.balls.items[span(cover.balls, center)]
    for point in ball:
        total += cover.weights[point] * (cover.counts[point] == 0)
    cover.totals[WORK] += len(ball)
    return total


@inner
def _cheapest_rival(state: Greedy, center: int) -> int:
    """Of the slots that have reserved points in a ball, the one that covers least alone; or -1."""
    cover, cheapest, least = state.cover, -1, BARRED
    ball = cover.balls.items[span(cover.balls, center)]
    start = random_below(state.stream, len(ball))
    for i in range(len(ball)):
        rival = state.load.labels[ball[i - start]]
        if rival < len(cover.slots) and cover.held[rival] < least:
            cheapest, least = rival, cover.held[rival]
    return cheapest
