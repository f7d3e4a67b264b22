"""Cuts a clustering into blocks of near groups, refines them apart, and joins the results."""

from collections.abc import Iterable

import numpy as np

from distpriv.backends.grouping import group_means, group_sums
from distpriv.improve.members.block import LEAST_MASS, Block, Pass, refine_block
from distpriv.improve.members.tuning import TUNING
from distpriv.model.arrays import Floats, Ints
from distpriv.model.effort import Effort
from distpriv.model.pool import InProcessPool, Pool
from distpriv.model.strata import rows_by_stratum
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.embedding import coordinates
from distpriv.space.stratified import StratifiedPlaces
from distpriv.space.wide import euclidean_places


def refine_groups(
    instance: Instance,
    clustering: Clustering,
    cap: float,
    effort: Effort,
    seed: int,
    pool: Pool,
    share: float = 1.0,
) -> Clustering:
    """Lower the squared error within the radius `cap`, with this share of the usual work.

    With no limit on their number, clusters are first split as far as they go. Every limit still
    holds and the outliers stay out. The blocks do not depend on who refines them.
    """
    served = np.flatnonzero(clustering.labels >= 0)
    if instance.free_k and instance.is_center and not instance.has_minimum:
        labels = np.full(instance.n, -1)
        labels[served] = np.arange(len(served))
        if instance.is_valid(served, labels):
            return Clustering(served, labels, 0.0)
    if not len(served) or effort.too_late_for(instance.n):
        return clustering
    share = _scaled_share(instance, share)
    sweeps = _sweeps(len(served), effort, share)
    temperature = TUNING.temperature * min(sweeps / TUNING.long_run, 1) ** TUNING.short_run_power
    blocks = Blocks(instance, served, seed)
    has_seams = len(served) > blocks.size
    plans = []
    if has_seams and instance.free_k:
        # Splitting comes first, so that blocks need not follow the borders of the clusters.
        plans.append(Pass(cap, effort))
    plans.append(Pass(cap, effort, sweeps, temperature))
    if has_seams and sweeps >= TUNING.sweeps_for_seams:
        plans.append(Pass(cap, effort, sweeps // 2, temperature / TUNING.seam_cooling))
    start = clustering
    for plan in plans:
        clustering = blocks.refined(clustering, plan, pool)
        if effort.expired():
            break
    if has_seams and not effort.expired():
        sweeps = int(share * effort.pick(*TUNING.visits) / TUNING.worst_points)
        plan = Pass(cap, effort, sweeps, TUNING.temperature)
        clustering = blocks.worst_refined(clustering, plan)
    found = instance.clustering(clustering.centers, clustering.labels)
    return found if len(found.centers) >= instance.min_clusters else start


def split_overfull(instance: Instance, clustering: Clustering, cap: float, seed: int) -> Clustering:
    """Split the clusters that exceed their capacities, where that can be done within the cap."""
    blocks = Blocks(instance, np.flatnonzero(clustering.labels >= 0), seed)
    plan = Pass(cap, Effort(), only_overfull=True)
    split = blocks.refined(clustering, plan, InProcessPool())
    return instance.clustering(split.centers, split.labels)


def _scaled_share(instance: Instance, share: float) -> float:
    """This share of the usual work, lessened where many axes or large groups make a visit dear."""
    features = instance.points.features
    share *= min(TUNING.plain_axes / (1 if features is None else features.shape[1]), 1) ** 2
    return share * min(TUNING.largest_regrouped / instance.smallest_size, 1)


def _sweeps(n: int, effort: Effort, share: float) -> int:
    """How often to visit each of `n` points: at least once warm, and once cold."""
    most = min(effort.pick(*TUNING.most_sweeps), n * effort.pick(*TUNING.sweeps_per_point))
    sweeps = share * min(effort.pick(*TUNING.visits) / n, most)
    return int(max(sweeps, share**0.5 * effort.pick(*TUNING.fewest_sweeps), 2))


class Blocks:
    """Refines the served points in blocks of at most about `size` points.

    It cuts anew for every pass, so that the seams of one pass lie inside the blocks of the next.
    """

    def __init__(self, instance: Instance, served: Ints, seed: int) -> None:
        self.instance, self.served, self.rng = instance, served, np.random.default_rng(seed)
        self.size = TUNING.table_points if instance.points.features is None else TUNING.block_points
        self.size = max(self.size, TUNING.groups_per_block * instance.smallest_size)
        # A free location goes to the block of its nearest point, here as an index into `served`.
        self.nearest_served = np.zeros(len(instance.locations), np.int64)
        self.features = np.zeros((len(served), 1))
        if len(served) > self.size or instance.strata is not None:
            self.features = coordinates(instance.points)[served]
            others = np.arange(len(instance.locations))
            if instance.is_center:
                self.nearest_served[served] = np.arange(len(served))
                others = np.delete(others, served)
            if len(others):
                places = instance.locations[others]
                self.nearest_served[others] = places.nearest(instance.points[served])[0]

    def refined(self, clustering: Clustering, plan: Pass, pool: Pool) -> Clustering:
        """The clustering after one pass over all blocks. It has the cap for its radius."""
        labels, k = clustering.labels[self.served], len(clustering.centers)
        means = group_means(self.features, np.ones(len(labels)), labels, k)
        sizes, sets = np.bincount(labels, minlength=k), [np.arange(k)]
        if isinstance(locations := self.instance.locations, StratifiedPlaces):
            sets = list(rows_by_stratum(locations.strata[clustering.centers]).values())
        parts = [part for groups in sets for part in self._partition(groups, means, sizes)]
        blocks = self._blocks_of(clustering.centers, labels, parts)
        results = pool.map(refine_block, self.instance, [(block, plan) for block in blocks])
        return self._joined(blocks, results, plan.cap)

    def worst_refined(self, clustering: Clustering, plan: Pass) -> Clustering:
        """The clustering after a pass over the groups of the largest errors and their neighbours.

        It is unchanged if these have little of the error, or the pass gains nothing.
        """
        labels, k = clustering.labels[self.served], len(clustering.centers)
        sizes, (means, errors) = np.bincount(labels, minlength=k), self._errors(clustering)
        worst = np.argsort(-errors, kind="stable")[: TUNING.worst_points]
        places = euclidean_places([means])[0]
        near = places[worst].neighbors(places, min(TUNING.near_groups, k))[0].ravel()
        near = near[np.sort(np.unique(near, return_index=True)[1])]
        near = near[np.cumsum(sizes[near]) <= TUNING.worst_points]
        if not 1 < len(near) < k or errors[near].sum() <= TUNING.worst_share * errors.sum():
            return clustering
        some, rest = self._blocks_of(
            clustering.centers, labels, [near, np.delete(np.arange(k), near)]
        )
        results = (
            refine_block(self.instance, (some, plan)),
            (rest.locations[rest.centers], rest.labels),
        )
        found = self._joined([some, rest], results, plan.cap)
        return found if self._errors(found)[1].sum() < errors.sum() else clustering

    def _errors(self, clustering: Clustering) -> tuple[Floats, Floats]:
        """Each group's mean, and its squared error."""
        labels, k = clustering.labels[self.served], len(clustering.centers)
        weights = self.instance.weights[self.served] + LEAST_MASS * self.instance.mean_weight
        means = group_means(self.features, weights, labels, k)
        gaps = self.features - means[labels]
        return means, group_sums(weights * np.einsum("ij,ij->i", gaps, gaps), labels, k)

    def _joined(
        self, blocks: list[Block], results: Iterable[tuple[Ints, Ints]], cap: float
    ) -> Clustering:
        """One clustering from each block's centres and labels."""
        labels, centers, count = np.full(self.instance.n, -1), [], 0
        for block, (block_centers, block_labels) in zip(blocks, results, strict=True):
            labels[block.points] = block_labels + count
            centers.append(block_centers)
            count += len(block_centers)
        return Clustering(np.concatenate(centers), labels, cap)

    def _blocks_of(self, centers: Ints, labels: Ints, parts: list[Ints]) -> list[Block]:
        """A block for each of these sets of groups, with their points and the locations nearby."""
        # Groups are ranked block by block; points and locations follow their groups.
        ranks = np.argsort(np.concatenate(parts))
        point_ranks = ranks[labels]
        location_ranks = point_ranks[self.nearest_served]
        location_ranks[centers] = ranks
        firsts = np.cumsum([0] + [len(part) for part in parts])
        members, locations = _by_rank(point_ranks, firsts), _by_rank(location_ranks, firsts)
        if isinstance(places := self.instance.locations, StratifiedPlaces):
            locations = [
                own[np.isin(places.strata[own], places.strata[centers[part]])]
                for own, part in zip(locations, parts, strict=True)
            ]
        positions = np.empty(len(location_ranks), np.int64)
        for own in locations:
            positions[own] = np.arange(len(own))
        seeds = self.rng.integers(2**62, size=len(parts)).tolist()
        return [
            Block(
                self.served[inside],
                point_ranks[inside] - first,
                own,
                positions[centers[part]],
                seed,
            )
            for part, first, inside, own, seed in zip(
                parts, firsts[:-1], members, locations, seeds, strict=True
            )
        ]

    def _partition(self, groups: Ints, means: Floats, sizes: Ints) -> list[Ints]:
        """The groups in sets of near ones, each small enough for a block.

        A set is cut across one of its longest axes, somewhere near the middle.
        """
        if len(groups) == 1 or sizes[groups].sum() <= self.size:
            return [groups]
        spreads = means[groups].std(axis=0) * self.rng.uniform(*TUNING.axis_range, means.shape[1])
        groups = groups[np.argsort(means[groups, spreads.argmax()], kind="stable")]
        totals = np.cumsum(sizes[groups])
        cut = np.searchsorted(totals, totals[-1] * self.rng.uniform(*TUNING.cut_range))
        halves = np.split(groups, [np.clip(cut, 1, len(groups) - 1)])
        return [part for half in halves for part in self._partition(half, means, sizes)]


def _by_rank(ranks: Ints, firsts: Ints) -> list[Ints]:
    """Positions in order of rank, in one array for each range of ranks."""
    order = np.argsort(ranks * len(ranks) + np.arange(len(ranks)))  # no ties, so no stable sort
    return np.split(order, np.searchsorted(ranks[order], firsts[1:-1]))
