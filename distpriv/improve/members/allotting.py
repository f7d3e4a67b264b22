"""Cuts connected clusters into blocks of neighbours, and shares the common limits among those."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.improve.members.block import Block
from distpriv.improve.members.joining import flooded
from distpriv.improve.members.region_block import Allotment
from distpriv.improve.members.tuning import REGION_TUNING as TUNING
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Clustering, Instance


def is_one_block(instance: Instance, clustering: Clustering) -> bool:
    """Whether the clusters or the points are few enough to be searched all at once."""
    return len(clustering.centers) <= TUNING.whole_regions or instance.n <= TUNING.whole_points


def allotments(
    instance: Instance, clustering: Clustering, seeds: Ints, rng: np.random.Generator
) -> list[Allotment]:
    """Return disjoint blocks that hold the `seeds`, which are clusters.

    If each block keeps to its allotment, the whole keeps `max_clusters`, `min_clusters` and
    `outliers`.
    """
    centers, labels, k = clustering.centers, clustering.labels, len(clustering.centers)
    if is_one_block(instance, clustering):
        points, locations = np.arange(instance.n), np.arange(len(instance.locations))
        block = Block(points, labels % (k + 1), locations, centers, int(rng.integers(2**62)))
        return [Allotment(block, instance.min_clusters, instance.max_clusters, instance.outliers)]
    owners = _owners(instance, clustering)
    block_of = _grown_blocks(instance, owners, k, seeds)
    count = int(block_of.max()) + 1
    if not count:
        return []
    of_point = block_of[owners]
    of_location = of_point
    if not instance.holds_centers:
        of_location = of_point[instance.locations.nearest(instance.points)[0]]
        of_location[centers] = block_of
    blocks, local = [], np.zeros(k + 1, np.int64)
    parts = (_split_by(x, count) for x in (block_of, of_point, of_location))
    for clusters, points, locations in zip(*parts, strict=True):
        local[clusters], local[-1] = np.arange(len(clusters)), len(clusters)
        own_centers = np.searchsorted(locations, centers[clusters])
        seed = int(rng.integers(2**62))
        blocks.append(Block(points, local[labels[points]], locations, own_centers, seed))
    sizes = np.array([len(block.centers) for block in blocks])
    fewest = sizes - _shares(k - instance.min_clusters, sizes, rng)
    most = sizes + _shares(instance.max_clusters - k, sizes, rng)
    if instance.free_k:  # the limit follows from the minimums, which every block keeps
        most[:] = instance.max_clusters
    if not instance.min_clusters:
        fewest[:] = 0
    outliers = _outlier_shares(instance, labels, of_point, count, rng)
    shares = zip(blocks, fewest.tolist(), most.tolist(), outliers.tolist(), strict=True)
    return [Allotment(*share) for share in shares]


def _owners(instance: Instance, clustering: Clustering) -> Ints:
    """Return each point's cluster. For an outlier that is the nearest, by borders if possible."""
    assert instance.borders is not None
    owners = flooded(instance.borders, clustering.labels, np.arange(instance.n))
    if len(apart := np.flatnonzero(owners < 0)):
        owners[apart] = instance.points[apart].nearest(instance.locations[clustering.centers])[0]
    return owners


def _grown_blocks(instance: Instance, owners: Ints, k: int, seeds: Ints) -> Ints:
    """Return each cluster's block, or -1. A block grows from a seed over free neighbours."""
    assert instance.borders is not None
    pairs = instance.borders.tocoo()
    beside = csr_array((pairs.data, (owners[pairs.row], owners[pairs.col])), (k, k))
    offsets, neighbors = beside.indptr.tolist(), beside.indices.tolist()
    block_of, count = [-1] * k, 0
    for seed in seeds.tolist():
        if block_of[seed] >= 0:
            continue
        block_of[seed], members, host = count, [seed], -1
        for cluster in members:
            for other in neighbors[offsets[cluster] : offsets[cluster + 1]]:
                if block_of[other] < 0 and len(members) < TUNING.block_regions:
                    block_of[other] = count
                    members.append(other)
                elif 0 <= block_of[other] < count:
                    host = block_of[other]
        # What is left between other blocks could hardly change alone, so it joins one of them.
        if len(members) < TUNING.fewest_block_regions and host >= 0:
            for cluster in members:
                block_of[cluster] = host
        else:
            count += 1
    return np.array(block_of)


def _split_by(blocks: Ints, count: int) -> list[Ints]:
    """Return the positions of each block, ascending. Those of block -1 are dropped."""
    order = np.argsort(blocks, kind="stable")
    return np.split(order, np.searchsorted(blocks[order], np.arange(count)))[1:]


def _shares(amount: int, sizes: Ints, rng: np.random.Generator) -> Ints:
    """Return a random division of a whole amount, which may be negative, about as the sizes are."""
    return np.asarray(np.sign(amount) * rng.multinomial(abs(amount), sizes / sizes.sum()))


def _outlier_shares(
    instance: Instance, labels: Ints, blocks: Ints, count: int, rng: np.random.Generator
) -> Floats:
    """Return what each block may leave out: what it does, and a random part of the rest.

    If too much is left out, a random part of the excess is taken from each block that has some.
    """
    left_out = labels < 0
    used = np.bincount(blocks[left_out] + 1, instance.weights[left_out], count + 1)
    spare, used = instance.outliers - used.sum(), used[1:]
    parts = rng.exponential(size=count) * (1.0 if spare >= 0 else used)
    return np.asarray(np.maximum(used + spare * parts / (parts.sum() or 1.0), 0.0))
