"""Where centres go: to the middle of their members, and where new ones would save most."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.compiled import kernel, read_only
from distpriv.backends.grouping import group_means, group_sums, largest_by_group
from distpriv.bounds.validity import valid_mask
from distpriv.improve.totals.tuning import TUNING
from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.rules.costs import LARGEST_COST, Costs
from distpriv.space import Places
from distpriv.space.embedding import coordinates


class Placer:
    """No member of a cluster may end farther than `cap` from its centre."""

    def __init__(self, costs: Costs, cap: float) -> None:
        self.costs, self.instance, self.cap = costs, costs.instance, cap

    def recentred(self, centers: Ints, labels: Ints) -> Ints:
        """Distinct centres that cost these clusters no more, or lie nearer to their means."""
        instance, k = self.instance, len(centers)
        totals = group_sums(instance.weights, labels, k)
        # Priced labels miss their limits a little, which must not pin a centre down.
        totals = np.clip(totals, instance.limits.lower[centers], instance.limits.upper[centers])
        if instance.n * len(instance.locations) <= TUNING.table_pairs and not self.costs.to_means:
            wishes = self._by_table(centers, labels, totals)
        else:
            wishes = self._by_strides(centers, labels, totals)
        first = np.zeros(k, bool)
        first[np.unique(wishes, return_index=True)[1]] = True
        return np.where(first & ~np.isin(wishes, centers), wishes, centers)

    def seeds(
        self, centers: Ints, targets: Places, labels: Ints, count: int, rng: np.random.Generator
    ) -> Ints:
        """Up to `count` further centres, by rounds of greedy k-means++ within the clusters."""
        instance, costs = self.instance, self.costs
        served = np.flatnonzero(labels >= 0)
        size = max(TUNING.smallest_sample // 4, 30 * (len(centers) + count))
        rows = served if len(served) <= size else rng.choice(served, size, replace=False)
        points, labels = instance.points[rows], labels[rows]
        weights = instance.weights[rows] * (len(served) / max(len(rows), 1))
        paid, taken = costs.of_distances(points.paired(targets, labels)), centers
        while len(taken) < len(centers) + count and len(rows):
            k = len(taken)
            best, gains, offered = np.zeros(k, np.int64), np.zeros(k), paid.copy()
            totals = group_sums(weights, labels, k)
            # A few remote points would take every draw, though no cluster can form there.
            odds = weights * np.minimum(
                paid, np.quantile(paid, 0.99) if instance.has_minimum else np.inf
            )
            for _ in range(TUNING.seed_draws):
                draws = largest_by_group(odds / rng.exponential(size=len(rows)), labels, k)[0]
                sites = self._sites_at(rows[draws])
                trial = costs.of_distances(points.paired(instance.locations[sites], labels))
                saved = group_sums(weights * np.maximum(paid - trial, 0), labels, k)
                drawn = group_sums(weights * (trial < paid), labels, k)
                # A centre that would have to fetch its minimum from afar keeps little of its gain.
                need = np.maximum(instance.limits.lower[sites], 1e-200)
                saved *= (np.minimum(np.minimum(drawn, totals / 2), need) / need) ** TUNING.fetching
                saved = (saved - costs.opening[sites] / 2) * (
                    instance.usable[sites] & ~np.isin(sites, taken)
                )
                better = saved > gains
                best[better], gains[better] = sites[better], saved[better]
                offered = np.where(better[labels], trial, offered)
            if self.cap < np.inf and instance.has_minimum:
                gains[gains > 0] *= valid_mask(instance, self.cap, best[gains > 0])
            split = np.argsort(-gains, kind="stable")[: len(centers) + count - k]
            split = split[gains[split] > 0.3 * gains.max()]
            split = split[np.unique(best[split], return_index=True)[1]]
            if not len(split):
                break
            heirs = np.full(k, -1)
            heirs[split] = k + np.arange(len(split))
            moving = (heirs[labels] >= 0) & (offered < paid)
            labels, paid = np.where(moving, heirs[labels], labels), np.where(moving, offered, paid)
            taken = np.append(taken, best[split])
        return taken[len(centers) :]

    def _by_table(self, centers: Ints, labels: Ints, totals: Floats) -> Ints:
        instance, served = self.instance, np.flatnonzero(labels >= 0)
        members = csr_array(
            (np.ones(len(served)), (labels[served], served)), (len(centers), instance.n)
        )
        sums, each = members @ self._table + self.costs.opening, np.arange(len(centers))
        present = sums[each, centers]
        sums[~instance.may_move(centers[:, None], np.arange(sums.shape[1]), totals[:, None])] = (
            np.inf
        )
        sums[:, centers] = np.inf
        wishes = sums.argmin(axis=1)
        return np.where(sums[each, wishes] < present, wishes, centers)

    def _by_strides(self, centers: Ints, labels: Ints, totals: Floats) -> Ints:
        instance, costs, k = self.instance, self.costs, len(centers)
        distances = instance.distances_to_centers(centers, labels)
        pulls = instance.weights
        if costs.power == 1:  # a step of Weiszfeld's towards the geometric median
            pulls = pulls / np.maximum(distances, distances.mean() / 20 or 1.0)
        means = group_means(self._features, pulls, labels, k)
        nearest = largest_by_group(-distances, labels, k)[0]
        origins, wishes, lowest = (
            self._features[nearest],
            centers.copy(),
            self._sums(centers, labels, distances),
        )
        strides = (
            TUNING.strides if self.cap < np.inf or instance.points.features is None else (1.0,)
        )
        for stride in strides:
            goals = origins + stride * (means - origins)
            members = _nearest_members(self._features, read_only(labels), goals)
            sites = self._sites_at(members)
            distances = instance.distances_to_centers(sites, labels)
            sums = self._sums(sites, labels, distances)
            allowed = (members >= 0) & instance.may_move(centers, sites, totals)
            allowed &= largest_by_group(distances, labels, k)[1] <= self.cap
            better = allowed & (sums < lowest)
            wishes[better], lowest[better] = sites[better], sums[better]
            if allowed.all() and instance.points.features is not None:
                break
        return wishes

    def _sums(self, centers: Ints, labels: Ints, distances: Floats) -> Floats:
        paid = self.instance.weights * self.costs.of_distances(distances)
        return group_sums(paid, labels, len(centers)) + self.costs.opening[centers]

    def _sites_at(self, points: Ints) -> Ints:
        instance = self.instance
        if instance.is_center:
            return np.maximum(points, 0)
        return instance.points[points].nearest(instance.locations)[0]

    @cached_property
    def _table(self) -> Floats:
        instance = self.instance
        distances = instance.points.distances(instance.locations)
        table = self.costs.of_distances(distances) * instance.weights[:, None]
        return np.where((distances <= self.cap) & (distances < np.inf), table, LARGEST_COST * 1e100)

    @cached_property
    def _features(self) -> Floats:
        return read_only(coordinates(self.instance.points))


@kernel
def _nearest_members(features: Floats, labels: Ints, goals: Floats) -> Ints:
    members, gaps = np.full(len(goals), -1), np.full(len(goals), np.inf)
    for point in range(len(labels)):
        cluster, gap = labels[point], 0.0
        for axis in range(features.shape[1] if cluster >= 0 else 0):
            gap += (features[point, axis] - goals[cluster, axis]) ** 2
        if cluster >= 0 and gap < gaps[cluster]:
            members[cluster], gaps[cluster] = point, gap
    return members
