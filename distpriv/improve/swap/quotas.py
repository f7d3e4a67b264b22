"""The quotas of every candidate, on samples small enough to match thousands of times a second."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from distpriv.improve.swap.annealing import Landscape
from distpriv.improve.swap.lists import Lists, lists_of
from distpriv.improve.swap.matching import Matching, empty_matching
from distpriv.improve.swap.sampling import even_sample
from distpriv.instance import Instance
from distpriv.model.arrays import Ints
from distpriv.space import Places

# Larger minimums are scaled down to this, with the points.
LARGEST_MINIMUM = 256
# The capacity sample has this many points a centre, or at least CAPACITY_SAMPLE in all.
SAMPLE_PER_CENTER, CAPACITY_SAMPLE = 100, 1500
# A candidate that reaches this many times its minimum is taken to meet it.
PLENTY = 12
NEIGHBORS = 16


@dataclass(frozen=True, eq=False)
class QuotaModel:
    landscape: Landscape
    balls: Lists
    quotas: Ints
    kinds: int
    n_points: int

    def empty_matching(self, k: int) -> Matching:
        return empty_matching(self.balls, self.quotas, self.kinds, self.n_points, k)


def quota_model(
    instance: Instance, candidates: Ints, tau: float, k: int, rng: np.random.Generator
) -> QuotaModel:
    """The real assignment has the last word, so the model may err a little either way."""
    places, count = instance.locations[candidates], len(candidates)
    servers, spare, capacity_scale = csr_array((0, count), dtype=bool), 0, 1.0
    capacities: list[tuple[csr_array, Ints]] = []
    if instance.capacity is not None:
        sample = even_sample(instance.points, max(SAMPLE_PER_CENTER * k, CAPACITY_SAMPLE), rng)
        share = len(sample) / instance.n
        balls = places.within(instance.points[sample], tau)
        capacities = [(balls, np.ceil(instance.capacity[candidates] * share).astype(np.int64))]
        servers, spare = balls.T.tocsr(), int(instance.outliers * share)
        capacity_scale = math.sqrt(max(len(sample) / k / 5, 1))
    minimums, scale = _minimums(instance, places, tau, k, rng)

    # The capacity sample comes first among the points, and the capacity last among the kinds.
    first = servers.shape[0]
    n_points = first + minimums[0][0].shape[1]
    tables = [_shifted(balls, first, n_points) for balls, _ in minimums]
    tables += [_shifted(balls, 0, n_points) for balls, _ in capacities]
    by_candidate = np.arange(len(tables) * count).reshape(len(tables), count).T.ravel()
    quotas = np.concatenate([quota for _, quota in minimums + capacities])[by_candidate]
    near = places.neighbors(places, min(NEIGHBORS + 1, count))[0][:, 1:]
    neighbors = Lists(np.arange(count + 1) * near.shape[1], near.astype(np.uint32).ravel())
    landscape = Landscape(neighbors, lists_of(servers), len(minimums), spare, scale, capacity_scale)
    balls = lists_of(vstack(tables, format="csr")[by_candidate])
    return QuotaModel(landscape, balls, quotas, len(tables), n_points)


def _minimums(
    instance: Instance, places: Places, tau: float, k: int, rng: np.random.Generator
) -> tuple[list[tuple[csr_array, Ints]], float]:
    """Balls and quotas for each colour's minimum and for the rest of the minimum size."""
    smallest = instance.smallest_cluster
    if smallest == 1 and instance.color_minimum is None:
        # A centre that serves nobody is simply dropped.
        return [(csr_array((len(places), 1), dtype=bool), np.zeros(len(places), np.int64))], 1.0
    per_color = np.zeros(0, np.int64) if instance.color_minimum is None else instance.color_minimum
    share = min(1.0, LARGEST_MINIMUM / smallest)
    sample = even_sample(instance.points, round(instance.n * share), rng)
    demands = [(np.arange(len(sample)), smallest - per_color.sum())]
    if instance.colors is not None:
        colors = instance.colors[sample]
        demands += [(np.flatnonzero(colors == c), need) for c, need in enumerate(per_color)]
    kinds = []
    for eligible, need in demands:
        if need == 0:
            continue
        points, quota = instance.points[sample[eligible]], max(round(need * share), 1)
        # The rest of the minimum size competes with the colours, too.
        plenty = min(k, PLENTY) * (quota if len(eligible) < len(sample) else smallest * share)
        scarce = places.count_within(points, tau, limit=plenty) < plenty
        balls = places.within(points, np.where(scarce, tau, -1.0))
        balls = csr_array(
            (balls.data, eligible[balls.indices], balls.indptr), (len(places), len(sample))
        )
        kinds.append((balls, np.minimum(quota, np.diff(balls.indptr)).astype(np.int64)))
    return kinds, math.sqrt(max(smallest * share / 5, 1))


def _shifted(balls: csr_array, offset: int, width: int) -> csr_array:
    return csr_array((balls.data, balls.indices + offset, balls.indptr), (balls.shape[0], width))
