"""Simulated annealing for centres that cover the core points and whose clusters keep the limits.

The state has two halves with the same centres: a `Coverage` of the core, and an `Assignment` of a
sample of the points (see `sample`). A move changes one cluster's centre. Its cost is the weight
that it uncovers, plus a *price* times what it adds to the violation of the limits.
"""

import math
from typing import NamedTuple

import numpy as np

from distpriv.assign.chains import SearchTree, repair
from distpriv.assign.incremental import NOISE, Assignment, commit, replace_center, undo
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import Stream, inner, kernel, random_below, random_fraction
from distpriv.backends.lists import Lists, is_empty, pick, put, random_item
from distpriv.improve.centers.coverage import (
    CLOSED,
    Coverage,
    fade_weights,
    measure_overlap,
    raise_uncovered_weights,
    random_uncovered,
    save_centers,
    swap_center,
    swap_cost,
    uncovered_mass,
)
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Ints

# The assignment's work counts this many times, as a step of a chain's search is mostly a branch
# that cannot be predicted.
LOAD_WORK = 2
# What a step counts as in the units of `Budget`, besides the balls that it goes through.
STEP_WORK = 60
# Without outliers, weights may grow to this many times their base: in effect, without end.
WEIGHT_CEILING = 1 << 20
# The chance that a candidate replaces the cheapest centre. Else it replaces a random one, as the
# cost of a swap says nothing of the limits.
CHEAPEST_CHANCE = 0.7
# The chance that a shifting centre goes on to a further neighbour, so most shifts are short.
FURTHER_CHANCE = 0.4


@by_reference
class Landscape(NamedTuple):
    """What the annealing needs beyond coverage and assignment."""

    neighbors: Lists  # per candidate, the nearest other candidates
    servers: Lists  # per point of the assignment, the candidates within reach
    scale: float  # the misplaced points that count as much as one uncovered point
    fewest_centers: int  # that must stay open, besides the fixed ones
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

    Starts from the centres in `best`; those beyond the coverage's clusters are fixed. Leaves the
    best centres seen there, and returns their violation, in which the uncovered mass beyond
    `allowed` counts too. If that is 0, `load` has their members.
    """
    k = len(cover.centers)
    open_centers(cover, load, land, best, work, stream)
    least, step = np.inf, 0
    price, cycle, cycle_start = TUNING.warm, TUNING.first_cycle * k, 0
    while True:
        excess, violation = max(uncovered_mass(cover) - allowed, 0.0), violation_of(load, land)
        if excess + violation < least:
            least = excess + violation
            save_centers(cover, best)
        if least == 0 or k == 0 or cover.totals.work + LOAD_WORK * load.totals.work >= work:
            return least
        step += 1
        if step % TUNING.stress_period == 0:
            if excess:
                raise_uncovered_weights(cover, TUNING.outlier_weight if allowed else WEIGHT_CEILING)
            if step % TUNING.fade_period == 0:
                fade_weights(cover)
            if step - cycle_start > cycle:
                cycle, cycle_start = cycle * 3 // 2, step
            price = TUNING.warm * (TUNING.cold / TUNING.warm) ** ((step - cycle_start) / cycle)
        try_move(cover, load, land, violation, price, work, stream)


@inner
def open_centers(
    cover: Coverage, load: Assignment, land: Landscape, centers: Ints, work: int, stream: Stream
) -> None:
    """Open these centres in an empty state, and assign the points as well as chains can."""
    for cluster in range(len(centers)):
        replace_center(load, cluster, centers[cluster])
        if cluster < len(cover.centers):
            swap_center(cover, cluster, centers[cluster])
        else:
            cover.is_open[centers[cluster]] = 1
    repair(load, land.tree, work, stream)
    commit(load)


@inner
def try_move(
    cover: Coverage,
    load: Assignment,
    land: Landscape,
    violation: float,
    price: float,
    work: int,
    stream: Stream,
) -> None:
    """Change one centre, repair the clusters around it, and keep or undo that by Metropolis's rule.

    `violation` is the present `violation_of` the assignment.
    """
    invalid = pick(load.invalid, stream)
    candidate, cluster = propose_move(cover, load, land, invalid, stream)
    previous = cover.centers[cluster]
    cover.totals.work += STEP_WORK
    if candidate == previous or (candidate != CLOSED and cover.is_open[candidate]):
        return
    if candidate == CLOSED and not _may_close(cover, land):
        return
    # The most violation that the rule accepts is drawn first, to spare hopeless repairs.
    allowance = -math.log(1 - random_fraction(stream))
    accepted = violation + (allowance - swap_cost(cover, cluster)) / price
    if accepted < 0:
        return
    if invalid >= 0:
        put(load.pending, invalid, True)
    replace_center(load, cluster, candidate)
    repair(load, land.tree, work, stream)
    if violation_of(load, land) <= accepted:
        swap_center(cover, cluster, candidate)
        commit(load)
    else:
        undo(load, cluster, previous)


@inner
def _may_close(cover: Coverage, land: Landscape) -> bool:
    """Return whether more centres are open than must be."""
    if not land.fewest_centers:
        return True
    n_open = 0
    for center in cover.centers:
        n_open += center != CLOSED
    return n_open > land.fewest_centers


@inner
def violation_of(load: Assignment, land: Landscape) -> float:
    """Return how far the assignment is from valid, on the scale of uncovered points.

    Losing a point can mend a cluster, so one that no centre reaches counts even outside the core.
    """
    stranded = (load.totals.unreached - load.allowed_outside) / load.typical_weight
    misplaced = 0.0 if is_empty(load.invalid) else load.totals.violation
    if stranded > NOISE:
        misplaced += TUNING.stranding * stranded
    return float(misplaced / land.scale)


@inner
def propose_move(
    cover: Coverage, load: Assignment, land: Landscape, invalid: int, stream: Stream
) -> tuple[int, int]:
    """Return a candidate, or `CLOSED`, and the cluster for it. Leaves its overlap measured.

    `invalid` is a cluster that breaks the limits, or -1. A move either brings a centre to where
    something is wrong, or closes a centre, or sends it anywhere, or shifts it to a neighbour.
    """
    k, draw = len(cover.centers), random_fraction(stream)
    cluster = random_below(stream, k)
    # Where spare points can be placed later, another centre nearby is no help to a cluster.
    needs_help = invalid >= 0 and load.allowed_outside < np.inf
    if draw < TUNING.reach and (cover.totals.n_uncovered or needs_help):
        if cover.totals.n_uncovered and (not needs_help or random_fraction(stream) < 0.5):
            candidate = random_item(cover.choices, random_uncovered(cover, stream), stream)
        else:
            point = random_item(load.balls, load.centers[invalid], stream)
            candidate = random_item(land.servers, point, stream)
        measure_overlap(cover, candidate)
        if random_fraction(stream) < CHEAPEST_CHANCE:
            cluster = _cheapest_cluster(cover, cluster, stream)
        return candidate, cluster
    if 0 <= invalid < k and random_fraction(stream) < 0.5:
        cluster = invalid
    if draw > 1 - TUNING.close:
        candidate = CLOSED
    elif draw > 1 - TUNING.close - TUNING.jump or cover.centers[cluster] == CLOSED:
        candidate = random_below(stream, len(cover.is_open))
    else:
        candidate = _nearby_candidate(land, cover.centers[cluster], stream)
    measure_overlap(cover, candidate)
    return candidate, cluster


@inner
def _nearby_candidate(land: Landscape, center: int, stream: Stream) -> int:
    """Return the end of a short random walk from a centre, or `CLOSED` if it has no neighbour."""
    candidate = random_item(land.neighbors, center, stream)
    while candidate >= 0 and random_fraction(stream) < FURTHER_CHANCE:
        candidate = random_item(land.neighbors, candidate, stream)
    return candidate


@inner
def _cheapest_cluster(cover: Coverage, first: int, stream: Stream) -> int:
    """Return the cluster, from `first` on, that takes the measured candidate at the least cost.

    Half of the time, only those count that own a point of its ball.
    """
    k, must_overlap = len(cover.centers), random_fraction(stream) < 0.5
    best, lowest = first, 1 << 60
    for offset in range(k):
        cluster = first + offset - (k if first + offset >= k else 0)
        if (cover.overlap[cluster] or not must_overlap) and swap_cost(cover, cluster) < lowest:
            best, lowest = cluster, swap_cost(cover, cluster)
    cover.totals.work += 2 * k
    return best
