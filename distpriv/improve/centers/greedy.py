"""Covers points greedily, and where minimums clash trades an open centre for a new one.

Each open centre *reserves* the points of a smallest valid cluster, which it gets along chains. So a
centre is refused only if its neighbours cannot make room.
"""

from typing import NamedTuple

import numpy as np

from distpriv.assign.chains import SearchTree, repair
from distpriv.assign.incremental import Assignment, commit, replace_center, undo
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import Stream, inner, kernel, random_below
from distpriv.backends.lists import is_empty, random_item, span
from distpriv.improve.centers.coverage import BARRED, CLOSED, Coverage, set_weight, swap_center
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Floats, Ints

# With equal weights the search for chains ends by itself. With unequal ones it is never sure to
# fail, so filling a centre gets only this much work.
UNLIMITED_WORK, WEIGHTED_WORK = 1 << 60, 300_000


class Cursor:
    """Where the search for a closed cluster goes on."""

    cluster: int


@by_reference
class Greedy(NamedTuple):
    """The open centres, with the points that they cover and those that they have reserved."""

    cover: Coverage
    load: Assignment  # the reserved points
    tree: SearchTree
    stream: Stream
    cursor: Cursor


@kernel
def cover_greedily(state: Greedy, start: Ints, n_fixed: int, order: Ints, gains: Floats) -> bool:
    """Open the centres of `start`, then for each uncovered point of `order` one that covers it.

    The first `n_fixed` can never close. Returns False if one of them fails, or if clusters run out.
    `gains` is scratch space, with room for any point's choices.
    """
    cover = state.cover
    for position in range(len(start)):
        cluster = _closed_cluster(state)
        if cluster < 0:
            return False
        is_opened = _try_to_open(state, cluster, start[position])
        if position < n_fixed:
            if not is_opened:
                return False
            cover.owned[cluster] += BARRED
    for point in order:
        if cover.counts[point] == 0:
            cluster = _closed_cluster(state)
            if cluster < 0:
                return False
            _open_best_choice(state, cluster, point, gains)
    return True


@inner
def _open_best_choice(state: Greedy, cluster: int, point: int, gains: Floats) -> None:
    """Open the point's choice that covers most; if that cannot be filled, try the next few."""
    choices = state.cover.choices.items[span(state.cover.choices, point)]
    for index in range(len(choices)):
        gains[index] = _uncovered_weight(state.cover, np.int64(choices[index]).item())
    for _ in range(min(len(choices), TUNING.tried_centers)):
        best = 0
        for index in range(len(choices)):
            best = index if gains[index] > gains[best] else best
        gains[best] = -1.0
        if _try_to_open(state, cluster, np.int64(choices[best]).item()):
            return


@kernel
def force_open(state: Greedy, points: Ints, work: int) -> None:
    """Open a centre for each of these points that is uncovered, closing those in its way.

    A point gains weight whenever it is found uncovered, which keeps the search from cycling.
    """
    cover, limit = state.cover, state.cover.totals.work + work
    for point in points:
        if cover.counts[point] or cover.totals.work > limit:
            continue
        cluster = _closed_cluster(state)
        if cluster < 0:
            return
        set_weight(cover, point, cover.weights[point] + 1)
        _open_against_rivals(state, cluster, _best_to_force(state, cluster, point))


@inner
def _best_to_force(state: Greedy, cluster: int, point: int) -> int:
    """Return, of a few of the point's choices, the one that covers most less its cheapest rival."""
    cover, best, best_gain = state.cover, -1, -np.inf
    for _ in range(TUNING.sampled_centers):
        center = random_item(cover.choices, point, state.stream)
        swap_center(cover, cluster, center)
        rival = _cheapest_rival(state, center)
        gain = cover.owned[cluster] - (cover.owned[rival] if rival >= 0 else 0)
        swap_center(cover, cluster, CLOSED)
        if gain > best_gain:
            best, best_gain = center, gain
    return best


@inner
def _open_against_rivals(state: Greedy, cluster: int, center: int) -> None:
    """Open a centre, and close its rivals until it is filled. It closes again if they run out."""
    swap_center(state.cover, cluster, center)
    while not _reserve(state, cluster, center):
        rival = _cheapest_rival(state, center)
        if rival < 0:
            swap_center(state.cover, cluster, CLOSED)
            return
        swap_center(state.cover, rival, CLOSED)
        _reserve(state, rival, CLOSED)  # which frees its points


@kernel
def close_idle(state: Greedy, clusters: Ints) -> None:
    """Close, in this order, the clusters that cover no point alone. The assignment stays."""
    for cluster in clusters:
        if state.cover.owned[cluster] == 0:
            swap_center(state.cover, cluster, CLOSED)


@inner
def _try_to_open(state: Greedy, cluster: int, center: int) -> bool:
    """Open a centre if it can reserve its points, and return whether it could."""
    if not _reserve(state, cluster, center):
        return False
    swap_center(state.cover, cluster, center)
    return True


@inner
def _reserve(state: Greedy, cluster: int, center: int) -> bool:
    """Reserve all the points that a centre needs and return True, or else reserve none."""
    load = state.load
    replace_center(load, cluster, center)
    work = UNLIMITED_WORK if load.has_equal_weights else load.totals.work + WEIGHTED_WORK
    repair(load, state.tree, work, state.stream)
    if not is_empty(load.invalid):
        undo(load, cluster, CLOSED)
        return False
    commit(load)
    return True


@inner
def _closed_cluster(state: Greedy) -> int:
    """Return a cluster without a centre, or -1."""
    centers, cursor = state.cover.centers, state.cursor
    for _ in range(len(centers)):
        if centers[cursor.cluster] == CLOSED:
            return cursor.cluster
        cursor.cluster = (cursor.cluster + 1) % len(centers)
    return -1


@inner
def _uncovered_weight(cover: Coverage, center: int) -> int:
    """Return the weight of the uncovered points in a centre's ball."""
    total, ball = 0, cover.balls.items[span(cover.balls, center)]
    for point in ball:
        total += cover.weights[point] * (cover.counts[point] == 0)
    cover.totals.work += len(ball)
    return total


@inner
def _cheapest_rival(state: Greedy, center: int) -> int:
    """Return the rival of a centre that covers least alone, or -1.

    A *rival* is a cluster that has reserved a point of the centre's ball.
    """
    cover, cheapest, least = state.cover, -1, BARRED
    ball = cover.balls.items[span(cover.balls, center)]
    shift = random_below(state.stream, len(ball))  # so that ties fall at random
    for position in range(len(ball)):
        rival = state.load.labels[ball[position - shift]]
        if rival < len(cover.centers) and cover.owned[rival] < least:
            cheapest, least = rival, cover.owned[rival]
    return cheapest
