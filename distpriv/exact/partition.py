"""The set-partitioning program, for clusters so small that all valid ones can be listed.

It has a binary variable for each valid set of members at each centre. Its relaxation knows that a
point is never split, so it decides a tight packing some ten times faster than `Model` does. All
its coefficients are 1, so the solver's tolerances blur no limit.
"""

from dataclasses import dataclass

import numpy as np

from distpriv.backends.program import Program
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.rules.instance import Clustering, Instance

# The listing stops at so many sets within a capacity, valid or not. Their number grows
# exponentially with a cluster's size, and `Model` then takes over.
MOST_SETS = 50_000


@dataclass(frozen=True, eq=False)
class Candidates:
    """Sets of members, each with a centre. Point `members[i]` is in set `sets[i]`."""

    centers: Ints
    sets: Ints
    members: Ints


class Partition:
    """Chooses valid clusters that serve every point once, at most one at each location."""

    def __init__(self, instance: Instance, candidates: Candidates) -> None:
        self.instance, self.candidates, self.program = instance, candidates, Program()
        centers, sets, members = candidates.centers, candidates.sets, candidates.members
        loads = instance.loads(sets, len(centers), members)
        is_valid = instance.limits.at(centers).admit(loads)
        if instance.strata is not None:
            owners = np.empty(len(centers), np.int64)
            owners[sets] = instance.strata[members]
            is_valid[sets[owners[sets] != instance.strata[members]]] = False
        is_fixed = np.isin(np.arange(len(instance.locations)), instance.fixed)
        chosen = self.program.variables(is_valid, whole=True)
        self.program.require(instance.n, (members, chosen[sets], 1), lower=1, upper=1)
        self.program.require(len(is_fixed), (centers, chosen, 1), lower=is_fixed, upper=1)
        fewest = instance.min_clusters or -np.inf
        self.program.require(1, (0, chosen, 1), lower=fewest, upper=instance.max_clusters)

    def clustering(self, values: Floats) -> Clustering | None:
        """Return the clustering of a solution if it is valid, tested apart from the solver."""
        instance, candidates, is_chosen = self.instance, self.candidates, values > 0.5
        is_used = is_chosen[candidates.sets]
        labels = np.full(instance.n, -1)
        labels[candidates.members[is_used]] = (np.cumsum(is_chosen) - 1)[candidates.sets[is_used]]
        centers = candidates.centers[is_chosen]
        return instance.clustering(centers, labels) if instance.is_valid(centers, labels) else None


def candidates_within(instance: Instance, tau: float) -> Candidates | None:
    """List every set of points that a location reaches within `tau` and has room for.

    Returns None if there are too many, or none. Members are in ascending order, so that their
    loads add up to the same bits as in `Instance.is_valid`.
    """
    table, weights = instance.points.distances(instance.locations), instance.weights.tolist()
    reach = (table <= tau) & np.isfinite(table)
    centers, sets = list[int](), list[tuple[int, ...]]()
    for center, room in enumerate((instance.room * (1 + SLACK)).tolist()):
        fitting: list[tuple[tuple[int, ...], float]] = [((), 0.0)]
        for point in np.flatnonzero(reach[:, center]).tolist():
            weight = weights[point]
            fitting += [
                ((*members, point), load + weight)
                for members, load in fitting
                if load + weight <= room
            ]
            if len(sets) + len(fitting) > MOST_SETS:
                return None
        sets += [members for members, _ in fitting[1:]]
        centers += [center] * (len(fitting) - 1)
    if not sets:
        return None
    owners = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    return Candidates(np.array(centers), owners, np.array([x for each in sets for x in each]))
