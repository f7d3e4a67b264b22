"""What the search hands to the passes over all rows."""

from dataclasses import dataclass

import numpy as np

from distpriv.rules.instance import Clustering, Instance
from distpriv.summary.rows import Rows


@dataclass(frozen=True, eq=False)
class Draft:
    """Centres among the summary's rows and those that were added. The labels are only a guide."""

    rows: Rows
    instance: Instance
    clustering: Clustering
    covering_radius: float  # on all rows, if there were no limits
    is_rough: bool = False  # whether it is yet to be polished

    @property
    def radius(self) -> float:
        """The least radius that all rows can be expected to need."""
        return max(self.covering_radius, self.clustering.radius)

    @property
    def centers(self) -> Rows:
        return self.rows.take(self.clustering.centers)


def with_enough_centers(instance: Instance, found: Clustering, count: int) -> Clustering:
    """Return the clustering with its heaviest clusters halved, until there are `count`.

    A search under relaxed limits may do with fewer centres than the rows need.
    """
    centers, labels = found.centers.tolist(), found.labels.copy()
    while len(centers) < min(count, instance.n):
        free = np.setdiff1d(np.arange(instance.n), centers)
        loads = np.bincount(labels + 1, instance.weights)[labels[free] + 1]
        loads[labels[free] < 0] = 0
        members = free[loads == loads.max()]
        own = instance.distances_to_centers(np.array(centers), labels)[members]
        farther = members[np.argsort(own, kind="stable")[len(members) // 2 :]]
        labels[farther] = len(centers)
        centers.append(int(farther[0]))
    return Clustering(np.array(centers, np.int64), labels, found.radius)
