"""Where centres go: to the middle of their members, and where new ones would save most."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.compiled import kernel, read_only
from distpriv.backends.grouping import group_means, group_sums, largest_by_group
from distpriv.bounds.validity import valid_mask
from distpriv.improve.totals.tuning import TUNING
from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.objectives.objective import LARGEST_COST
from distpriv.rules.costs import Costs
from distpriv.space import Places
from distpriv.space.embedding import coordinates


@dataclass(eq=False)
class _Sample:
    """Some of the served points, with weights that stand for all of them."""

    rows: Ints
    points: Places
    weights: Floats
    labels: Ints
    costs: Floats  # for each unit of weight, in its present cluster


class Placer:
    """Chooses locations for centres. No member may end farther than `cap` from its centre."""

    def __init__(self, costs: Costs, cap: float) -> None:
        self.costs, self.instance, self.cap = costs, costs.instance, cap

    def recentered(self, centers: Ints, labels: Ints) -> Ints:
        """Distinct centres that cost these clusters no more, or lie nearer to their means."""
        instance, k = self.instance, len(centers)
        totals = group_sums(instance.weights, labels, k)
        # Priced labels miss their limits a little, which must not keep a centre from moving.
        totals = np.clip(totals, instance.limits.lower[centers], instance.limits.upper[centers])
        if instance.n * len(instance.locations) <= TUNING.table_pairs and not self.costs.to_means:
            proposals = self._best_by_table(centers, labels, totals)
        else:
            proposals = self._best_by_strides(centers, labels, totals)
        # A location goes to the first cluster that proposes it, unless it is a centre already.
        first = np.zeros(k, bool)
        first[np.unique(proposals, return_index=True)[1]] = True
        return np.where(first & ~np.isin(proposals, centers), proposals, centers)

    def new_centers(
        self, centers: Ints, targets: Places, labels: Ints, count: int, rng: np.random.Generator
    ) -> Ints:
        """Up to `count` further centres, by rounds of greedy k-means++ within the clusters.

        In each round every cluster proposes a centre, and those that would gain most are split.
        """
        sample = self._sample(targets, labels, len(centers) + count, rng)
        taken = centers
        while len(taken) < len(centers) + count and len(sample.rows):
            k = len(taken)
            proposals, gains, new_costs = self._propose(sample, taken, rng)
            split = np.argsort(-gains, kind="stable")[: len(centers) + count - k]
            split = split[gains[split] > TUNING.least_seed_gain * gains.max()]
            split = split[np.unique(proposals[split], return_index=True)[1]]
            if not len(split):
                break
            new_labels = np.full(k, -1)
            new_labels[split] = k + np.arange(len(split))
            moving = (new_labels[sample.labels] >= 0) & (new_costs < sample.costs)
            sample.labels = np.where(moving, new_labels[sample.labels], sample.labels)
            sample.costs = np.where(moving, new_costs, sample.costs)
            taken = np.append(taken, proposals[split])
        return taken[len(centers) :]

    def _sample(self, targets: Places, labels: Ints, k: int, rng: np.random.Generator) -> _Sample:
        """Enough of the served points to place `k` centres by."""
        served = np.flatnonzero(labels >= 0)
        size = max(TUNING.smallest_seed_sample, TUNING.seed_sample_per_cluster * k)
        rows = served if len(served) <= size else rng.choice(served, size, replace=False)
        points = self.instance.points[rows]
        weights = self.instance.weights[rows] * (len(served) / max(len(rows), 1))
        costs = self.costs.of_distances(points.paired(targets, labels[rows]))
        return _Sample(rows, points, weights, labels[rows], costs)

    def _propose(
        self, sample: _Sample, taken: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats]:
        """For each cluster the best of a few drawn locations and its gain, and each point's cost.

        A point's cost is that at its cluster's proposal. A gain of 0 means that there is none.
        """
        instance, k, labels = self.instance, len(taken), sample.labels
        proposals, gains, new_costs = np.zeros(k, np.int64), np.zeros(k), sample.costs.copy()
        ceiling = np.inf
        if instance.has_minimum:
            ceiling = np.quantile(sample.costs, TUNING.likeliest_quantile)
        odds = sample.weights * np.minimum(sample.costs, ceiling)
        totals = group_sums(sample.weights, labels, k)
        for _ in range(TUNING.seed_draws):
            # The largest of the odds over exponential draws is a draw in proportion to the odds.
            drawn = largest_by_group(odds / rng.exponential(size=len(odds)), labels, k)[0]
            sites = self._sites_at(sample.rows[drawn])
            costs = self.costs.of_distances(sample.points.paired(instance.locations[sites], labels))
            saved = self._savings(sample, sites, costs, totals)
            better = (saved > gains) & instance.usable[sites] & ~np.isin(sites, taken)
            proposals[better], gains[better] = sites[better], saved[better]
            new_costs = np.where(better[labels], costs, new_costs)
        if self.cap < np.inf and instance.has_minimum:
            gains[gains > 0] *= valid_mask(instance, self.cap, proposals[gains > 0])
        return proposals, gains, new_costs

    def _savings(self, sample: _Sample, sites: Ints, costs: Floats, totals: Floats) -> Floats:
        """About what each cluster would save by a second centre at its site, at these `costs`.

        Only half of the opening cost counts, as Lloyd's steps will add to the saving.
        """
        weights, labels, k = sample.weights, sample.labels, len(sites)
        saved = group_sums(weights * np.maximum(sample.costs - costs, 0), labels, k)
        attracted = np.minimum(group_sums(weights * (costs < sample.costs), labels, k), totals / 2)
        needed = np.maximum(self.instance.limits.lower[sites], 1e-200)
        saved *= (np.minimum(attracted, needed) / needed) ** TUNING.shortfall_power
        return saved - self.costs.opening[sites] / 2

    def _best_by_table(self, centers: Ints, labels: Ints, totals: Floats) -> Ints:
        """Each cluster's cheapest location of all that are free, or else its present centre."""
        instance, served = self.instance, np.flatnonzero(labels >= 0)
        members = csr_array(
            (np.ones(len(served)), (labels[served], served)), (len(centers), instance.n)
        )
        sums, each = members @ self._table + self.costs.opening, np.arange(len(centers))
        present = sums[each, centers]
        allowed = instance.may_move(centers[:, None], np.arange(sums.shape[1]), totals[:, None])
        sums[~allowed] = np.inf
        sums[:, centers] = np.inf
        proposals = sums.argmin(axis=1)
        return np.where(sums[each, proposals] < present, proposals, centers)

    def _best_by_strides(self, centers: Ints, labels: Ints, totals: Floats) -> Ints:
        """Each cluster's cheapest of a few locations on the way from its centre to its middle."""
        instance, costs, k = self.instance, self.costs, len(centers)
        distances = instance.distances_to_centers(centers, labels)
        weights = instance.weights
        if costs.power == 1:  # a step of Weiszfeld's towards the geometric median
            weights = weights / np.maximum(
                distances, distances.mean() / TUNING.weiszfeld_floor or 1.0
            )
        means = group_means(self._features, weights, labels, k)
        nearest = largest_by_group(-distances, labels, k)[0]
        origins = self._features[nearest]
        proposals, lowest = centers.copy(), self._cluster_costs(centers, labels, distances)
        may_fall_short = self.cap < np.inf or instance.points.features is None
        strides = TUNING.strides if may_fall_short else (1.0,)
        for stride in strides:
            goals = origins + stride * (means - origins)
            members = _nearest_members(self._features, read_only(labels), goals)
            sites = self._sites_at(members)
            distances = instance.distances_to_centers(sites, labels)
            sums = self._cluster_costs(sites, labels, distances)
            allowed = (members >= 0) & instance.may_move(centers, sites, totals)
            allowed &= largest_by_group(distances, labels, k)[1] <= self.cap
            better = allowed & (sums < lowest)
            proposals[better], lowest[better] = sites[better], sums[better]
            if allowed.all() and instance.points.features is not None:
                break
        return proposals

    def _cluster_costs(self, centers: Ints, labels: Ints, distances: Floats) -> Floats:
        """What each cluster costs, given its members' distances to these centres."""
        paid = self.instance.weights * self.costs.of_distances(distances)
        return group_sums(paid, labels, len(centers)) + self.costs.opening[centers]

    def _sites_at(self, points: Ints) -> Ints:
        """The location nearest to each of these points. For a point of -1, any location."""
        instance = self.instance
        if instance.is_center:
            return np.maximum(points, 0)
        return instance.points[points].nearest(instance.locations)[0]

    @cached_property
    def _table(self) -> Floats:
        """What each point costs at each location; beyond the cap, more than any valid total."""
        instance = self.instance
        distances = instance.points.distances(instance.locations)
        table = self.costs.of_distances(distances) * instance.weights[:, None]
        return np.where((distances <= self.cap) & (distances < np.inf), table, LARGEST_COST * 1e100)

    @cached_property
    def _features(self) -> Floats:
        """Coordinates of the points, made up from their distances if they have none."""
        return read_only(coordinates(self.instance.points))


@kernel
def _nearest_members(features: Floats, labels: Ints, goals: Floats) -> Ints:
    """For each cluster, its member nearest to its row of `goals`; -1 if it is empty."""
    members, gaps = np.full(len(goals), -1), np.full(len(goals), np.inf)
    for point in range(len(labels)):
        cluster, gap = labels[point], 0.0
        if cluster < 0:
            continue
        for axis in range(features.shape[1]):
            gap += (features[point, axis] - goals[cluster, axis]) ** 2
        if gap < gaps[cluster]:
            members[cluster], gaps[cluster] = point, gap
    return members
