"""The limits of every candidate, on a sample small enough to repair thousands of times a second."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.chains import search_tree
from distpriv.assign.incremental import Assignment, empty_assignment
from distpriv.backends.lists import lists_of
from distpriv.bounds.validity import holds_cluster
from distpriv.improve.centers.annealing import Landscape
from distpriv.improve.centers.tuning import TUNING
from distpriv.improve.sampling import sampled
from distpriv.model.arrays import Ints, distinct
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits
from distpriv.space.pairs import table_of


@dataclass(frozen=True, eq=False)
class LoadSample:
    """The real assignment has the last word, so a sample may err a little either way."""

    instance: Instance  # of the sampled points
    is_whole: bool
    points: Ints  # those of `instance` that carry a load
    limits: Limits
    balls: csr_array
    landscape: Landscape

    @classmethod
    def of(
        cls, whole: Instance, candidates: Ints, tau: float, k: int, rng: np.random.Generator
    ) -> "LoadSample":
        size = max(TUNING.sample_per_center * k, TUNING.smallest_sample)
        size = int(size / (TUNING.smaller_for_shares if whole.limits.has_shares else 1))
        if whole.is_monotone:
            size = whole.n * TUNING.largest_minimum // whole.smallest_size
        instance = sampled(whole, size, rng)
        places, limits = instance.locations[candidates], instance.limits_at(candidates)
        radii, cluster = np.full(len(candidates), tau), instance.n / k
        if instance.is_monotone:
            cluster = instance.smallest_size
            # An empty ball exempts a candidate from the limits.
            exempt = holds_cluster(instance, candidates, radii, min(k, TUNING.plenty))
            radii[exempt | (not instance.has_minimum and not len(instance.fixed))] = -1.0
        balls, points = places.within(instance.points, radii), np.arange(instance.n)
        if instance.is_monotone:
            points = distinct(balls.indices, [0])
            balls = balls[:, points]
        if instance is not whole:  # candidates are known to be valid
            # A centre that is free to stay empty would be opened for nothing, and then starve.
            limits.lower[:] = np.clip(
                np.diff(balls.indptr), 0, np.maximum(limits.lower, whole.has_minimum)
            )
        if limits.has_shares:
            limits = limits._replace(**_aim(whole, limits, cluster, instance.mean_weight))
        near = places.neighbors(places, min(TUNING.neighbors + 1, len(places)))[0][:, 1:]
        landscape = Landscape(
            lists_of(table_of(near, len(places))),
            lists_of(balls.T.tocsr()),
            math.sqrt(max(cluster / 5, 1)),
            max(whole.min_clusters - len(whole.fixed), 0),
            search_tree(TUNING.horizon),
        )
        return cls(instance, instance is whole, points, limits, balls, landscape)

    def empty_assignment(self, n_slots: int) -> Assignment:
        return empty_assignment(self.instance, self.points, self.limits, self.balls, n_slots)


def _aim(whole: Instance, limits: Limits, cluster: float, unit: float) -> dict[str, Any]:
    """The step and slack that the search aims at, for clusters of so many points."""
    if not whole.limits.has_exact_shares:
        # The slack is for rounding alone: only a range too narrow for a whole point is widened.
        narrow = np.maximum(1 - (limits.high - limits.low) * cluster, 0)
        return {"slack": np.minimum((narrow / 2 + 1e-6) * unit, limits.slack)}
    if limits.step < whole.limits.step:
        # On a sample, any slack would let all clusters lean one way.
        return {"slack": np.full(len(limits.low), 1e-6)}
    return {}
