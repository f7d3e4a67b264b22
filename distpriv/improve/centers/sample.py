"""The sample on which the annealing checks the limits, small enough for very many repairs."""

import math
from dataclasses import dataclass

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

# One uncovered core point counts as much as the square root of a cluster's size over this, in
# misplaced points: chance alone makes a sample's counts err by about such a root.
SIZE_PER_SCALE = 5
# The slack on a share that only absorbs rounding in sums.
ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class LoadSample:
    """A sample of the points, with each candidate's ball in it and limits scaled to it.

    The real assignment has the last word, so a sample may err a little either way.
    """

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
        """Draw a sample of `whole` for k clusters of radius `tau` around these candidates."""
        instance = sampled(whole, _sample_size(whole, k), rng)
        places, limits = instance.locations[candidates], instance.limits_at(candidates)
        radii, cluster_size = np.full(len(candidates), tau), instance.n / k
        if instance.is_monotone:
            cluster_size = instance.smallest_size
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
            limits = _with_less_slack(whole, limits, cluster_size, instance.mean_weight)
        near = places.neighbors(places, min(TUNING.neighbors + 1, len(places)))[0][:, 1:]
        landscape = Landscape(
            lists_of(table_of(near, len(places))),
            lists_of(balls.T.tocsr()),
            math.sqrt(max(cluster_size / SIZE_PER_SCALE, 1)),
            max(whole.min_clusters - len(whole.fixed), 0),
            search_tree(TUNING.horizon),
        )
        return cls(instance, instance is whole, points, limits, balls, landscape)

    def empty_assignment(self, n_clusters: int) -> Assignment:
        """Return an assignment of the sample in which every cluster is closed."""
        return empty_assignment(self.instance, self.points, self.limits, self.balls, n_clusters)


def _sample_size(whole: Instance, k: int) -> int:
    """Return how many points should carry the loads of k clusters."""
    if whole.is_monotone:
        return whole.n * TUNING.largest_minimum // whole.smallest_size
    size = max(TUNING.sample_per_center * k, TUNING.smallest_sample)
    return int(size / TUNING.smaller_for_shares) if whole.limits.has_shares else size


def _with_less_slack(
    whole: Instance, limits: Limits, cluster_size: float, mean_weight: float
) -> Limits:
    """Return the limits with only the slack on shares that clusters of this size need."""
    if not whole.limits.has_exact_shares:
        # The slack is for rounding alone: only a range too narrow for a whole point is widened.
        narrow = np.maximum(1 - (limits.high - limits.low) * cluster_size, 0)
        return limits._replace(
            slack=np.minimum((narrow / 2 + ROUNDING) * mean_weight, limits.slack)
        )
    if limits.step < whole.limits.step:
        # On a sample, any slack would let all clusters lean one way.
        return limits._replace(slack=np.full(len(limits.low), ROUNDING))
    return limits
