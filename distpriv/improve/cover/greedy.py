"""Covers points greedily, and where minimums clash trades an open centre for a new one."""

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import inner, kernel, random_below
from distpriv.improve.cover.reserving import (
    WORK,
    Cover,
    count_cover,
    release,
    reserve,
    weight_covered,
)
from distpriv.model.arrays import Floats, Ints

# Centres that are tried for a point before it is left to the repair, and in one step of the repair.
TRIED_CENTERS, SAMPLED_CENTERS = 4, 6


@kernel
def cover_greedily(cover: Cover, start: Ints, order: Ints, gains: Floats) -> None:
    """Open the centres of `start`, then for each uncovered point the one that covers most."""
    for center in start:
        if reserve(cover, center):
            count_cover(cover, center, 1)
    for point in order:
        if cover.covered[point]:
            continue
        first, count = cover.option_starts[point], cover.option_starts[point + 1]
        count -= first
        for i in range(count):
            gains[i] = weight_covered(cover, _option(cover, first + i), 0)
        for _ in range(min(count, TRIED_CENTERS)):
            best = 0
            for i in range(count):
                best = i if gains[i] > gains[best] else best
            center, gains[best] = _option(cover, first + best), -1.0
            if reserve(cover, center):
                count_cover(cover, center, 1)
                break


@kernel
def repair(cover: Cover, points: Ints, stream: NDArray[np.uint64], work: int) -> None:
    """Force a centre open for each of these points that is uncovered, closing those in its way.

    A point gains weight whenever it is found uncovered, which keeps the search from cycling.
    """
    limit = cover.tally[WORK] + work
    for point in points:
        if cover.covered[point] or cover.tally[WORK] > limit:
            continue
        cover.weights[point] += 1.0
        first, stop = cover.option_starts[point], cover.option_starts[point + 1]
        best, best_gain = -1, -np.inf
        for _ in range(min(stop - first, SAMPLED_CENTERS)):
            center = _option(cover, first + random_below(stream, stop - first))
            gain = weight_covered(cover, center, 0)
            count_cover(cover, center, 1)
            gain -= _cheapest_rival(cover, center)[1]
            count_cover(cover, center, -1)
            if best < 0 or gain > best_gain:
                best, best_gain = center, gain
        count_cover(cover, best, 1)
        while not reserve(cover, best):
            rival = _cheapest_rival(cover, best)[0]
            closed = best if rival < 0 else rival
            release(cover, closed)
            count_cover(cover, closed, -1)
            if rival < 0:
                break


@kernel
def close_idle(cover: Cover, centers: Ints) -> None:
    """Close, in this order, the centres that cover no point alone."""
    for center in centers:
        if weight_covered(cover, center, 1) == 0:
            release(cover, center)
            count_cover(cover, center, -1)


@inner
def _cheapest_rival(cover: Cover, center: int) -> tuple[int, float]:
    """Of the centres that have reserved points in a ball, the one that covers least alone."""
    cheapest, least, rivals, count = -1, np.inf, cover.path, 0
    for entry in range(cover.ball_starts[center], cover.ball_starts[center + 1]):
        rival = cover.owners[cover.balls[entry]] // len(cover.needs)
        known = rival < 0 or count == len(rivals)
        for i in range(count):
            known |= rivals[i, 0] == rival
        if not known:
            rivals[count, 0] = rival
            count += 1
            loss = weight_covered(cover, rival, 1)
            if loss < least:
                cheapest, least = rival, loss
    return cheapest, least if count else 0.0


@inner
def _option(cover: Cover, entry: int) -> int:
    """A candidate centre in 64 bits, so that what receives it is compiled only once."""
    return np.int64(cover.options[entry]).item()
