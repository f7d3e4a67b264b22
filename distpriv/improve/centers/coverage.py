"""Which points the open centres cover, kept up to date as centres open and close.

There are k clusters, each of which has a candidate for its centre or is closed. A point has a
*mass*, which counts against the outliers if it stays uncovered, and a *weight*, which says how much
the search cares to cover it. Raising the weights of uncovered points drives a search out of a local
optimum.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import sparray

from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import Stream, inner, random_below
from distpriv.backends.lists import Lists, lists_of, span
from distpriv.backends.records import new_record
from distpriv.model.arrays import Floats, Ints

# The centre of a cluster that has none.
CLOSED = -1
# More than any sum of weights. Added to a cluster's `owned`, it keeps every search from closing it.
BARRED = 1 << 60
# The most that a point's mass makes of its weight, so that sums of weights stay far below `BARRED`.
MOST_BASE_WEIGHT = 1e3
# Fading keeps so many eighths of what a weight has gained, so the search forgets slowly.
KEPT_EIGHTHS = 7
# What the steps here count as, in the units of `Budget`: for each point that is updated, raised or
# faded, and for measuring a ball, besides its points.
UPDATE_WORK, RAISE_WORK, FADE_WORK, OVERLAP_WORK = 4, 2, 3, 10


class CoverageTotals:
    """The running sums of a `Coverage`."""

    n_uncovered: int
    uncovered_mass: float
    work: int


@by_reference
class Coverage(NamedTuple):
    """The centres of k clusters, and the points that they cover.

    A point's *owner* is the one cluster that covers it, k if there is none, and k + 1 if there are
    several. So closing a centre uncovers just the points that its cluster owns.
    """

    centers: Ints  # by cluster, its candidate or `CLOSED`
    # By candidate.
    balls: Lists  # the points within the target radius
    is_open: Ints
    # By point.
    choices: Lists  # the candidates within the target radius
    weights: Ints
    masses: Floats
    counts: Ints  # how many clusters cover it
    cluster_sums: Ints  # the sum of their numbers, which names the cluster if there is only one
    owners: Ints
    positions: Ints  # its place in `uncovered`, if it is there
    # By owner.
    owned: Ints  # the total weight of its points
    overlap: Ints  # the part of that in the ball that `measure_overlap` saw last

    uncovered: Ints  # the uncovered points, in the first `totals.n_uncovered` entries
    totals: CoverageTotals


def empty_coverage(table: sparray, weights: Ints, masses: Floats, k: int) -> Coverage:
    """Return a coverage of k closed clusters.

    `table` is candidates by the points in their balls. The kernels change `weights` in place.
    """
    n = len(weights)
    owned = np.zeros(k + 2, np.int64)
    owned[k] = weights.sum()
    totals = new_record(CoverageTotals)
    totals.n_uncovered, totals.uncovered_mass = n, masses.sum()
    return Coverage(
        centers=np.full(k, CLOSED),
        balls=lists_of(table.tocsr()),
        is_open=np.zeros(table.shape[0], np.int64),
        choices=lists_of(table.T.tocsr()),
        weights=weights,
        masses=masses,
        counts=np.zeros(n, np.int64),
        cluster_sums=np.zeros(n, np.int64),
        owners=np.full(n, k),
        positions=np.arange(n),
        owned=owned,
        overlap=np.zeros(k + 2, np.int64),
        uncovered=np.arange(n),
        totals=totals,
    )


@inner
def swap_center(cover: Coverage, cluster: int, candidate: int) -> None:
    """Give a cluster this candidate, or `CLOSED`, in place of its centre."""
    for center, step in ((candidate, 1), (cover.centers[cluster], -1)):
        if center != CLOSED:
            _count_ball(cover, cluster, center, step)
    cover.centers[cluster] = candidate


@inner
def _count_ball(cover: Coverage, cluster: int, center: int, step: int) -> None:
    """Count a centre's ball as covered by the cluster (`step` 1), or no longer so (-1)."""
    nobody = len(cover.centers)
    cover.is_open[center] += step
    ball = cover.balls.items[span(cover.balls, center)]
    cover.totals.work += UPDATE_WORK * len(ball)
    for point in ball:
        count, before = cover.counts[point] + step, cover.owners[point]
        cover.counts[point] = count
        cover.cluster_sums[point] += step * cluster
        owner = cover.cluster_sums[point] if count == 1 else nobody + (count > 1)
        cover.owners[point] = owner
        cover.owned[before] -= cover.weights[point]
        cover.owned[owner] += cover.weights[point]
        if owner == nobody:
            _list_as_uncovered(cover, point)
        elif before == nobody:
            _list_as_covered(cover, point)


@inner
def _list_as_uncovered(cover: Coverage, point: int) -> None:
    totals = cover.totals
    cover.positions[point] = totals.n_uncovered
    cover.uncovered[totals.n_uncovered] = point
    totals.n_uncovered += 1
    totals.uncovered_mass += cover.masses[point]


@inner
def _list_as_covered(cover: Coverage, point: int) -> None:
    totals = cover.totals
    totals.n_uncovered -= 1
    totals.uncovered_mass -= cover.masses[point]
    last, position = cover.uncovered[totals.n_uncovered], cover.positions[point]
    cover.uncovered[position], cover.positions[last] = last, position


@inner
def uncovered_mass(cover: Coverage) -> float:
    """Return the mass of the uncovered points; with none it is 0, whatever rounding has left."""
    return cover.totals.uncovered_mass if cover.totals.n_uncovered else 0.0


@inner
def random_uncovered(cover: Coverage, stream: Stream) -> int:
    """Return a random uncovered point. There must be one."""
    return int(cover.uncovered[random_below(stream, cover.totals.n_uncovered)])


@inner
def save_centers(cover: Coverage, saved: Ints) -> None:
    """Copy the centres to the start of `saved`."""
    for cluster in range(len(cover.centers)):
        saved[cluster] = cover.centers[cluster]


@inner
def measure_overlap(cover: Coverage, candidate: int) -> None:
    """Sum the weight in a candidate's ball by owner, into `overlap`.

    One pass over the ball thus gives the `swap_cost` of this candidate for all clusters.
    """
    overlap, owners, weights = cover.overlap, cover.owners, cover.weights
    for owner in range(len(overlap)):
        overlap[owner] = 0
    if candidate != CLOSED:
        ball = cover.balls.items[span(cover.balls, candidate)]
        cover.totals.work += len(ball) + OVERLAP_WORK + len(overlap) // 2
        for point in ball:
            overlap[np.uint64(owners[point])] += weights[point]


@inner
def swap_cost(cover: Coverage, cluster: int) -> int:
    """Return how much more weight is uncovered if the cluster takes the measured candidate."""
    return int(cover.owned[cluster] - cover.overlap[cluster] - cover.overlap[len(cover.centers)])


@inner
def raise_uncovered_weights(cover: Coverage, ceiling: int) -> None:
    """Add to each uncovered point's weight its base weight, up to `ceiling` times that."""
    for position in range(cover.totals.n_uncovered):
        point = cover.uncovered[position]
        base = _base_weight(cover.masses[point])
        set_weight(cover, point, min(cover.weights[point] + base, ceiling * base))
    cover.totals.work += RAISE_WORK * cover.totals.n_uncovered


@inner
def fade_weights(cover: Coverage) -> None:
    """Move every point's weight part of the way back to its base weight."""
    for point in range(len(cover.weights)):
        base = _base_weight(cover.masses[point])
        set_weight(cover, point, base + (cover.weights[point] - base) * KEPT_EIGHTHS // 8)
    cover.totals.work += FADE_WORK * len(cover.weights)


@inner
def _base_weight(mass: float) -> int:
    """Return a point's least weight: its mass, which is typically 1, as a positive whole number."""
    return int(min(max(mass + 0.5, 1.0), MOST_BASE_WEIGHT))


@inner
def set_weight(cover: Coverage, point: int, weight: int) -> None:
    """Change a point's weight, and its owner's total with it."""
    cover.owned[cover.owners[point]] += weight - cover.weights[point]
    cover.weights[point] = weight
