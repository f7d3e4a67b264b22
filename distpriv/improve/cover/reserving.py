"""Opens and closes centres, each open one holding a smallest cluster of reserved points.

A centre has one *slot* for each colour minimum and a last one for points of any colour. Slots get
their points along augmenting paths, so a centre is refused only if its neighbours cannot make room.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import inner
from distpriv.model.arrays import Bools, Floats, Ints

# An augmenting path is looked for among this many slots.
SEARCHED_SLOTS = 96
# Positions in `Cover.tally`.
WORK, SEARCHES = range(2)


class Cover(NamedTuple):
    ball_starts: Ints  # the points within τ of each candidate centre
    balls: NDArray[np.int32]
    option_starts: Ints  # the candidate centres within τ of each point
    options: NDArray[np.int32]
    colors: Ints
    needs: Ints  # points for each slot of a centre
    is_open: Bools
    covered: Ints  # by how many open centres
    owners: Ints  # the slot that has reserved each point, or -1
    weights: Floats  # how much it matters to cover each point
    seen: Ints  # the last search that came to each slot
    path: Ints  # by step of a search: slot, the step before it, and the point handed back
    tally: Ints


@inner
def count_cover(cover: Cover, center: int, change: int) -> None:
    for entry in range(cover.ball_starts[center], cover.ball_starts[center + 1]):
        cover.covered[cover.balls[entry]] += change
    cover.is_open[center] = change > 0


@inner
def weight_covered(cover: Cover, center: int, times: int) -> float:
    """The weight of the points in a ball that are covered just so many times."""
    total = 0.0
    for entry in range(cover.ball_starts[center], cover.ball_starts[center + 1]):
        point = cover.balls[entry]
        total += cover.weights[point] * (cover.covered[point] == times)
    cover.tally[WORK] += cover.ball_starts[center + 1] - cover.ball_starts[center]
    return total


@inner
def release(cover: Cover, center: int) -> None:
    first = center * len(cover.needs)
    for entry in range(cover.ball_starts[center], cover.ball_starts[center + 1]):
        if first <= cover.owners[cover.balls[entry]] < first + len(cover.needs):
            cover.owners[cover.balls[entry]] = -1


@inner
def reserve(cover: Cover, center: int) -> bool:
    """Reserve all the points that a centre needs, or none."""
    for kind in range(len(cover.needs)):
        slot, missing = center * len(cover.needs) + kind, cover.needs[kind]
        for entry in range(cover.ball_starts[center], cover.ball_starts[center + 1]):
            point = cover.balls[entry]
            if missing and cover.owners[point] < 0 and _suits(cover, point, kind):
                cover.owners[point] = slot
                missing -= 1
        for _ in range(missing):
            if not _augment(cover, slot):
                release(cover, center)
                return False
    return True


@inner
def _suits(cover: Cover, point: int, kind: int) -> bool:
    return bool(kind == len(cover.needs) - 1 or cover.colors[point] == kind)


@inner
def _augment(cover: Cover, needy: int) -> bool:
    """Find one more point for a slot, breadth first."""
    path, owners = cover.path, cover.owners
    cover.tally[SEARCHES] += 1
    search, step, length = cover.tally[SEARCHES], 0, 1
    path[0, 0], path[0, 1], cover.seen[needy] = needy, -1, search
    while step < length:
        center, kind = divmod(path[step, 0], len(cover.needs))
        cover.tally[WORK] += cover.ball_starts[center + 1] - cover.ball_starts[center]
        for entry in range(cover.ball_starts[center], cover.ball_starts[center + 1]):
            point = int(cover.balls[entry])
            if not _suits(cover, point, kind):
                continue
            owner = owners[point]
            if owner < 0:
                while step >= 0:
                    owners[point] = path[step, 0]
                    step, point = path[step, 1], path[step, 2]
                return True
            if cover.seen[owner] != search and length < len(path):
                cover.seen[owner] = search
                path[length, 0], path[length, 1], path[length, 2] = owner, step, point
                length += 1
        step += 1
    return False
