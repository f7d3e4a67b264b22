"""A local search for centres that cover the core points and also meet their quotas."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import inner, kernel, random_below, random_fraction
from distpriv.improve.swap import coverage, matching
from distpriv.improve.swap.coverage import (
    UNCOVERED,
    Coverage,
    change,
    fade_weights,
    place,
    stress_uncovered,
    weigh,
)
from distpriv.improve.swap.lists import Lists, random_item
from distpriv.improve.swap.matching import FREE, Matching, close_trial, fill, seat
from distpriv.model.arrays import Ints

Stream = NDArray[np.uint64]

# Steps between raising the weights of uncovered points, and between letting all weights fade.
STRESS_PERIOD, FADE_PERIOD = 50, 1_000
# With outliers some points are rightly left uncovered, so weights must not grow for ever.
OUTLIER_WEIGHT = 4
# The price of a violation rises from warm to cold in cycles, the first of this many steps a slot.
WARM, COLD, FIRST_CYCLE = 2.0, 12.0, 150
# Shares of the moves. The rest shift a centre to a neighbour.
REACH, JUMP, CLOSE = 0.3, 0.03, 0.02


class Landscape(NamedTuple):
    """What the annealer needs to know beyond coverage and matching."""

    neighbors: Lists  # per candidate, the nearest other candidates
    servers: Lists  # per point of the capacity sample, the candidates within reach
    minimum_kinds: int  # the first kinds of quota are minimums; one more would be the capacity
    spare: int  # how many points of the capacity sample may stay unserved
    minimum_scale: float  # the lack, and the unserved points, that count as one violation
    capacity_scale: float


@kernel
def anneal(
    cover: Coverage,
    match: Matching,
    land: Landscape,
    start: Ints,
    allowed: int,
    work: int,
    stream: Stream,
) -> float:
    """Swap, open and close centres until nothing is violated, or the work is spent.

    The cost is the weight of the uncovered points plus the points that minimums lack and
    capacities leave unserved, the last two exact by a maximum matching. Leaves the best centres
    seen in `start`, and returns their violation, which is 0 on success.
    """
    k = len(start)
    for slot in range(k):
        place(cover, slot, start[slot])
        seat(match, slot, start[slot])
    lack, unserved = _violations(match, land)
    close_trial(match, True, 0, 0)
    least, step = np.inf, 0
    price, cycle, cycle_start = WARM, FIRST_CYCLE * k, 0
    while cover.totals[coverage.WORK] + match.totals[matching.WORK] < work:
        excess = max(cover.totals[UNCOVERED] - allowed, 0)
        unmet = lack / land.minimum_scale + unserved / land.capacity_scale
        if excess + unmet < least:
            least = excess + unmet
            for slot in range(k):
                start[slot] = cover.slots[slot]
            if least == 0:
                break
        step += 1
        if step % STRESS_PERIOD == 0:
            if excess:
                stress_uncovered(cover, OUTLIER_WEIGHT if allowed else work)
            if step % FADE_PERIOD == 0:
                fade_weights(cover)
            if step - cycle_start > cycle:
                cycle, cycle_start = cycle * 3 // 2, step
            price = WARM * (COLD / WARM) ** ((step - cycle_start) / cycle)

        candidate, slot = _propose(cover, match, land, lack, unserved, stream)
        previous = cover.slots[slot]
        cover.totals[coverage.WORK] += 60
        if candidate == previous or (candidate >= 0 and cover.is_open[candidate]):
            continue
        # The most that the quotas may cost afterwards, drawn first to spare hopeless matchings.
        budget = unmet - (change(cover, slot) + math.log(1 - random_fraction(stream))) / price
        if budget < 0:
            continue
        seat(match, slot, candidate)
        new_lack, new_unserved = _violations(match, land)
        keep = new_lack / land.minimum_scale + new_unserved / land.capacity_scale <= budget
        close_trial(match, keep, slot, previous)
        if keep:
            place(cover, slot, candidate)
            lack, unserved = new_lack, new_unserved
    return least


@inner
def _violations(match: Matching, land: Landscape) -> tuple[int, int]:
    lack = fill(match, 0, land.minimum_kinds, len(match.owners) + 1)[1]
    needed = len(land.servers.offsets) - 1 - land.spare
    return lack, max(needed - fill(match, land.minimum_kinds, match.kinds, needed)[0], 0)


@inner
def _propose(
    cover: Coverage, match: Matching, land: Landscape, lack: int, unserved: int, stream: Stream
) -> tuple[int, int]:
    """A candidate, or -1 for none, and the slot for it. Leaves the candidate weighed."""
    k, draw = len(cover.slots), random_fraction(stream)
    slot = random_below(stream, k)
    if draw < REACH and (cover.totals[UNCOVERED] or unserved):
        candidate = _reach_for_a_point(cover, match, land, unserved, stream)
        weigh(cover, candidate)
        if random_fraction(stream) < 0.7:
            slot = _cheap_slot(cover, match, land, slot, stream)
        return candidate, slot
    if lack and random_fraction(stream) < 0.5:
        slot = _lacking_slot(match, land, slot)
    candidate = cover.slots[slot]
    if draw > 1 - CLOSE:
        candidate = -1
    elif draw > 1 - CLOSE - JUMP or candidate < 0:
        candidate = random_below(stream, len(cover.is_open))
    else:
        candidate = random_item(land.neighbors, candidate, stream)
        while candidate >= 0 and random_fraction(stream) < 0.4:
            candidate = random_item(land.neighbors, candidate, stream)
    weigh(cover, candidate)
    return candidate, slot


@inner
def _reach_for_a_point(
    cover: Coverage, match: Matching, land: Landscape, unserved: int, stream: Stream
) -> int:
    """A candidate within reach of a point that is uncovered or unserved."""
    uncovered = cover.totals[UNCOVERED]
    if uncovered and (not unserved or random_fraction(stream) < 0.5):
        return random_item(cover.choices, cover.uncovered[random_below(stream, uncovered)], stream)
    n = len(land.servers.offsets) - 1
    point = random_below(stream, n)
    while match.owners[point] != FREE:
        point = point + 1 if point + 1 < n else 0
        cover.totals[coverage.WORK] += 1
    return random_item(land.servers, point, stream)


@inner
def _cheap_slot(
    cover: Coverage, match: Matching, land: Landscape, first: int, stream: Stream
) -> int:
    """The slot that the weighed candidate replaces best; at times, the best that it overlaps."""
    k, overlapping = len(cover.slots), random_fraction(stream) < 0.5
    best, lowest = first, 1 << 60
    for offset in range(k):
        slot = first + offset - (k if first + offset >= k else 0)
        if (cover.shared[slot] or not overlapping) and change(cover, slot) < lowest:
            best, lowest = slot, change(cover, slot)
    cover.totals[coverage.WORK] += 2 * k
    return best


@inner
def _lacking_slot(match: Matching, land: Landscape, first: int) -> int:
    """A slot that competes for points with an unmet minimum, the search starting at `first`."""
    k = len(match.rows) // match.kinds
    for offset in range(k):
        slot = (first + offset) % k
        for node in range(slot * match.kinds, slot * match.kinds + land.minimum_kinds):
            if match.rows[node] >= 0 and match.loads[node] < match.quotas[match.rows[node]]:
                return slot
    return first
