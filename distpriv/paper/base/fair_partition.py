"""The paper's partition into smallest fair subsets (Theorem 10): factor 12, or 2.

A fair clustering splits into fair subsets, so their best diameter D is at most 2τ. Khuller and
Sussmann's algorithm groups the rarest colour within 5D of representatives; a single point is its
own. Any t groups touch t of the best subsets, so by Hall's theorem each other colour can be matched
to the groups within a further D.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.network import Quotas, assign
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput
from distpriv.paper.base.khuller_sussmann import soft_clusters
from distpriv.paper.base.threshold_graph import ThresholdGraph
from distpriv.space import Places
from distpriv.space.nets import farthest_first

T = TypeVar("T")

# The near pairs are listed in memory, up to this many.
MOST_PAIRS = 10_000_000
# The search for a threshold starts this many doublings below the points' extent, so that it lists
# few more pairs than it needs.
DOUBLINGS = 12


@dataclass(frozen=True, eq=False)
class FairSubsets:
    """A partition into the smallest subsets that have the colour ratios of the whole.

    Attributes:
        labels: Each point's subset.
        representatives: For each subset a point near it. Subsets may share one.
        radius: The largest distance from a point to its subset's representative.
        factor: `radius` is at most this many times the radius of any exactly fair clustering.
    """

    labels: Ints
    representatives: Ints
    radius: float
    factor: int


def partition_factor(fairlet: Ints) -> int:
    """Return β: the subsets' radius is at most so many times that of any fair clustering."""
    return 2 if fairlet.min() == 1 else 12


def fair_partition(points: Places, colors: Ints, fairlet: Ints) -> FairSubsets | None:
    """Group the rarest colour, then match each other colour to the groups by a bottleneck flow.

    `fairlet` is the number of points of each colour in a subset. If it is 1 for the rarest colour,
    those points are the representatives. None if every partition has an infinite radius.
    """
    rarest, extent = int(fairlet.argmin()), _extent(points)
    members = np.flatnonzero(colors == rarest)
    groups = _equal_groups(points[members], int(fairlet[rarest]), extent)
    if groups is None:
        return None
    labels, representatives = np.empty(len(points), np.int64), members[groups[0]]
    labels[members] = groups[1]
    for color in np.flatnonzero(np.arange(len(fairlet)) != rarest):
        members = np.flatnonzero(colors == color)
        matched = _match(points[members], points[representatives], int(fairlet[color]), extent)
        if matched is None:
            return None
        labels[members] = matched
    radius = float(points.paired(points[representatives], labels).max())
    return FairSubsets(labels, representatives, radius, partition_factor(fairlet))


def _extent(points: Places) -> float:
    """Return a length of at least half the largest finite distance."""
    return float(farthest_first(points, len(points), sys.float_info.max)[2].max())


def _equal_groups(points: Places, size: int, extent: float) -> tuple[Ints, Ints] | None:
    """Return the representatives and labels of groups of exactly `size` points, or None."""
    if size == 1:
        return np.arange(len(points)), np.arange(len(points))

    def attempt(edges: csr_array) -> tuple[Ints, Ints] | None:
        return soft_clusters(ThresholdGraph.of(edges, True), size, len(points) // size)

    return _at_smallest_threshold(points, points, extent, attempt)


def _match(points: Places, representatives: Places, size: int, extent: float) -> Ints | None:
    """Return the labels that give each representative `size` points, as near as can be."""

    def attempt(edges: csr_array) -> Ints | None:
        return assign(edges, Quotas(size, size)) if np.diff(edges.indptr).all() else None

    return _at_smallest_threshold(points, representatives, extent, attempt)


def _at_smallest_threshold(
    points: Places, others: Places, extent: float, attempt: Callable[[csr_array], T | None]
) -> T | None:
    """Return the result of `attempt` at a distance whose predecessor fails; None if all fail.

    `attempt` gets the pairs within the distance. Only those within twice it are ever listed.
    """
    for limit in (0.0, *(extent * 2.0 ** np.arange(-DOUBLINGS, 2)), sys.float_info.max):
        edges = _pairs_within(points, others, limit)
        if (result := attempt(edges)) is not None:
            break
    else:
        return None
    rows, columns = edges.nonzero()
    lengths = points.between(rows, others, columns) if len(rows) else np.empty(0)
    thresholds = np.unique(lengths)
    failed, passed = -1, len(thresholds) - 1
    while passed - failed > 1:
        middle = (failed + passed) // 2
        kept = lengths <= thresholds[middle]
        found = attempt(csr_array((kept[kept], (rows[kept], columns[kept])), edges.shape))
        if found is None:
            failed = middle
        else:
            passed, result = middle, found
    return result


def _pairs_within(points: Places, others: Places, limit: float) -> csr_array:
    """Return the pairs within `limit`, or raise `InvalidInput` if there are too many."""
    pairs = int(points.count_within(others, limit).sum())
    if pairs > MOST_PAIRS:
        raise InvalidInput(
            f"Forming fair subsets needs {pairs:,} pairs of points here, and the limit is "
            f"{MOST_PAIRS:,}. Use a sample, or solve a Problem with fair=True instead."
        )
    return points.within(others, limit)
