"""A local search for k candidates that cover the core points, when no limit is in the way."""

import numpy as np

from distpriv.backends.compiled import Stream, inner, kernel, random_below
from distpriv.backends.lists import span
from distpriv.improve.centers.coverage import (
    BARRED,
    UNCOVERED,
    WORK,
    Coverage,
    place,
    stress_uncovered,
    weigh,
)
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Ints


@kernel
def cover_by_swaps(cover: Coverage, start: Ints, allowed: float, work: int, stream: Stream) -> bool:
    """Swap centres until at most the mass `allowed` is uncovered, or the work is spent.

    Each step takes an uncovered point and makes the best swap that covers it, even a harmful one.
    Points left uncovered gain weight, so the search cannot rest in a local optimum. Leaves the
    best centres seen in `start`, and returns whether they succeed.
    """
    for slot in range(len(start)):
        place(cover, slot, start[slot])
    fewest = cover.missed[0] * (cover.totals[UNCOVERED] > 0)
    added, removed = -1, -1
    while fewest > allowed and len(start) and cover.totals[WORK] < work:
        point = cover.uncovered[random_below(stream, cover.totals[UNCOVERED])]
        candidate, slot = _best_swap(cover, point, added, removed, stream)
        added, removed = slot, -1
        if candidate >= 0:
            removed = cover.slots[slot]
            place(cover, slot, candidate)
        stress_uncovered(cover, np.int64(1 << 30).item())
        cover.totals[WORK] += 50
        if cover.missed[0] <= fewest:
            fewest = cover.missed[0] * (cover.totals[UNCOVERED] > 0)
            for slot in range(len(start)):
                start[slot] = cover.slots[slot]
    return bool(fewest <= allowed)


@inner
def _best_swap(
    cover: Coverage, point: int, added: int, removed: int, stream: Stream
) -> tuple[int, int]:
    """The best candidate for the point and its slot, not undoing the last swap."""
    choices, held, shared, k = (
        cover.choices.items[span(cover.choices, point)],
        cover.held,
        cover.shared,
        len(cover.slots),
    )
    barred = added if added >= 0 and k > 1 else k + 1
    held[barred] += BARRED
    best, best_slot, lowest, ties = -1, -1, BARRED, 0
    stride = 1 + len(choices) // TUNING.weighed_per_step
    for position in range(random_below(stream, stride), len(choices), stride):
        candidate = int(np.int64(choices[position]))
        if candidate == removed:
            continue
        weigh(cover, candidate)
        loss = BARRED
        for slot in range(np.uint64(k)):
            loss = min(loss, held[slot] - shared[slot])
        if loss - shared[k] < lowest:
            lowest, ties = loss - shared[k], 0
        if loss - shared[k] == lowest:
            ties += 1
            if random_below(stream, ties) == 0:
                best, best_slot = candidate, random_below(stream, k)
                while held[best_slot] - shared[best_slot] != loss:
                    best_slot = best_slot + 1 if best_slot + 1 < k else 0
    held[barred] -= BARRED
    return best, best_slot
