"""What a base algorithm is asked, and the three answers it can give."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.paper.terms import Terms
from distpriv.rules.instance import Clustering
from distpriv.space import Places


class Undecided(Exception):
    """An algorithm gave up, which proves nothing about the threshold."""


@dataclass(frozen=True, eq=False)
class Task:
    """Points to cluster, on the assumption that the radius `tau` can be reached.

    `sites` gives the location at each point where there is one, as in k-center. It outlives
    `restrict`, whereas `is_center` does not: the best centres for a subset may lie outside it.
    """

    points: Places
    locations: Places
    sites: Ints | None
    tau: float
    max_clusters: int
    min_size: int = 1
    outliers: int = 0
    capacity: Ints | None = None

    @classmethod
    def of(cls, terms: Terms, tau: float) -> "Task":
        """Return the task of all points at the threshold `tau`."""
        return cls(
            terms.points,
            terms.locations,
            np.arange(terms.n) if terms.is_center else None,
            float(tau),
            terms.max_clusters,
            terms.min_size,
            terms.outliers,
            terms.capacity,
        )

    @property
    def n(self) -> int:
        return len(self.points)

    @property
    def is_center(self) -> bool:
        """Whether location i is point i (k-center), as opposed to k-supplier."""
        return self.locations is self.points

    def reach(self, multiple: float) -> float:
        """Return a multiple of the threshold, widened against rounding."""
        return multiple * self.tau * (1 + SLACK)

    def restrict(self, members: Ints, **changes: Any) -> "Task":
        """Return the task of some of the points and all the locations."""
        sites = None if self.sites is None else self.sites[members]
        return replace(self, points=self.points[members], sites=sites, **changes)

    def nearest_locations(self, members: Ints) -> tuple[Ints, Floats]:
        """Return the nearest location of each of these points, and its distance."""
        if self.sites is not None:
            return self.sites[members], np.zeros(len(members))
        return self.points[members].nearest(self.locations)

    def clustering(self, centers: Ints, labels: Ints) -> Clustering:
        """Merge clusters that share a centre, drop empty ones and measure the radius."""
        distinct, merged = np.unique(centers, return_inverse=True)
        return Clustering.of(self.points, self.locations, distinct, np.append(merged, -1)[labels])

    def nearest_clustering(self, centers: Ints) -> Clustering | None:
        """Serve each point from its nearest centre, and leave out the farthest beyond `tau`."""
        if len(centers) == 0:
            return (
                self.clustering(centers, np.full(self.n, -1)) if self.n <= self.outliers else None
            )
        labels, distances = self.points.nearest(self.locations[centers])
        if self.outliers:
            beyond = np.flatnonzero(distances > self.tau)
            labels[beyond[np.argsort(-distances[beyond], kind="stable")[: self.outliers]]] = -1
        return self.clustering(centers, labels)

    def accept(self, found: Clustering | None, factor: float) -> Clustering | None:
        """Return `found` if its radius is at most `factor` times the threshold, and else None."""
        # Twice the slack, as the radius may be a sum of lengths that were each widened.
        within = found is not None and found.radius <= self.reach(factor) * (1 + SLACK)
        return found if within else None


# Returns a clustering, or None to say that the radius `tau` cannot be reached, or raises Undecided.
Algorithm: TypeAlias = Callable[[Task], Clustering | None]
