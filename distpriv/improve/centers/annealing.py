"""Simulated annealing for centres that cover the core points and whose clusters keep the limits."""

import math
from typing import NamedTuple

import numpy as np

from distpriv.assign.chains import SearchTree, repair
from distpriv.assign.incremental import NOISE, Assignment, commit, replace_center, undo
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import Stream, inner, kernel, random_below, random_fraction
from distpriv.backends.lists import ITEMS, Lists, pick, put, random_item
from distpriv.improve.centers.coverage import (
    UNCOVERED,
    WORK,
    Coverage,
    change,
    fade_weights,
    place,
    stress_uncovered,
    weigh,
)
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Ints

# A step of a chain's search is mostly a branch that cannot be predicted.
LOAD_WORK = 2


@by_reference
class Landscape(NamedTuple):
    """What the annealer needs beyond coverage and assignment."""

    neighbors: Lists  # per candidate, the nearest other candidates
    servers: Lists  # per point of the assignment, the candidates within reach
    scale: float  # the misplaced points that count as much as one uncovered point
    fewest_centers: int  # that must stay open in the slots that are not fixed
    tree: SearchTree


@kernel
def anneal(
    cover: Coverage,
    load: Assignment,
    land: Landscape,
    best: Ints,
    allowed: float,
    work: int,
    stream: Stream,
) -> float:
    """Swap, open and close centres until nothing is violated, or the work is spent.

    A trial changes one centre, repairs the clusters around it, and is kept or undone by the
    Metropolis rule. Starts from `best`, whose slots beyond the coverage's are fixed. Leaves the
    best centres seen there, and returns their violation; if that is 0, `load` has their members.
    """
    k = len(cover.slots)
    for slot in range(len(best)):
        replace_center(load, slot, best[slot])
        if slot < k:
            place(cover, slot, best[slot])
        else:
            cover.is_open[best[slot]] = 1
    repair(load, land.tree, work, stream)
    commit(load)
    least, step = np.inf, 0
    price, cycle, cycle_start = TUNING.warm, TUNING.first_cycle * k, 0
    while True:
        excess = max(cover.missed[0] - allowed, 0.0) * (cover.totals[UNCOVERED] > 0)
        unmet = _unmet(load, land)
        if excess + unmet < least:
            least = excess + unmet
            for slot in range(k):
                best[slot] = cover.slots[slot]
        if least == 0 or k == 0 or cover.totals[WORK] + LOAD_WORK * load.totals.work >= work:
            return least
        step += 1
        if step % TUNING.stress_period == 0:
            if excess:
                stress_uncovered(cover, TUNING.outlier_weight if allowed else 1 << 20)
            if step % TUNING.fade_period == 0:
                fade_weights(cover)
            if step - cycle_start > cycle:
                cycle, cycle_start = cycle * 3 // 2, step
            price = TUNING.warm * (TUNING.cold / TUNING.warm) ** ((step - cycle_start) / cycle)

        faulty = pick(load.invalid, stream)
        candidate, slot = _propose(cover, load, land, faulty, stream)
        previous = cover.slots[slot]
        cover.totals[WORK] += 60
        if candidate == previous or (candidate >= 0 and cover.is_open[candidate]):
            continue
        if candidate < 0 and not _may_close(cover, land):
            continue
        # The most that the faults may come to, drawn first to spare hopeless repairs.
        budget = unmet - (change(cover, slot) + math.log(1 - random_fraction(stream))) / price
        if budget < 0:
            continue
        if faulty >= 0:
            put(load.pending, faulty, True)
        replace_center(load, slot, candidate)
        repair(load, land.tree, work, stream)
        if _unmet(load, land) <= budget:
            place(cover, slot, candidate)
            commit(load)
        else:
            undo(load, slot, previous)


@inner
def _may_close(cover: Coverage, land: Landscape) -> bool:
    """Whether more centres are open than must be."""
    if not land.fewest_centers:
        return True
    n_open = 0
    for slot in range(len(cover.slots)):
        n_open += cover.slots[slot] >= 0
    return n_open > land.fewest_centers


@inner
def _unmet(load: Assignment, land: Landscape) -> float:
    """Losing a point can mend a cluster, so it must cost something even outside the core."""
    stranded = (load.totals.unreached - load.allowed_outside) / load.typical_weight
    faults = load.totals.violation if load.invalid[ITEMS, -1] else 0.0
    return float((faults + (TUNING.stranding * stranded if stranded > NOISE else 0.0)) / land.scale)


@inner
def _propose(
    cover: Coverage, load: Assignment, land: Landscape, faulty: int, stream: Stream
) -> tuple[int, int]:
    """A candidate, or -1 for none, and the slot for it. Leaves the candidate weighed."""
    k, draw, uncovered = len(cover.slots), random_fraction(stream), cover.totals[UNCOVERED]
    slot, crowded = random_below(stream, k), faulty >= 0 and load.allowed_outside < np.inf
    if draw < TUNING.reach and (uncovered or crowded):
        if uncovered and (not crowded or random_fraction(stream) < 0.5):
            point = cover.uncovered[random_below(stream, uncovered)]
            candidate = random_item(cover.choices, point, stream)
        else:
            point = random_item(load.balls, load.centers[faulty], stream)
            candidate = random_item(land.servers, point, stream)
        weigh(cover, candidate)
        if random_fraction(stream) < 0.7:
            slot = _cheap_slot(cover, slot, stream)
        return candidate, slot
    if 0 <= faulty < k and random_fraction(stream) < 0.5:
        slot = faulty
    candidate = cover.slots[slot]
    if draw > 1 - TUNING.close:
        candidate = -1
    elif draw > 1 - TUNING.close - TUNING.jump or candidate < 0:
        candidate = random_below(stream, len(cover.is_open))
    else:
        candidate = random_item(land.neighbors, candidate, stream)
        while candidate >= 0 and random_fraction(stream) < 0.4:
            candidate = random_item(land.neighbors, candidate, stream)
    weigh(cover, candidate)
    return candidate, slot


@inner
def _cheap_slot(cover: Coverage, first: int, stream: Stream) -> int:
    """The slot that the weighed candidate replaces best; at times, the best that it overlaps."""
    k, overlapping = len(cover.slots), random_fraction(stream) < 0.5
    best, lowest = first, 1 << 60
    for offset in range(k):
        slot = first + offset - (k if first + offset >= k else 0)
        if (cover.shared[slot] or not overlapping) and change(cover, slot) < lowest:
            best, lowest = slot, change(cover, slot)
    cover.totals[WORK] += 2 * k
    return best
