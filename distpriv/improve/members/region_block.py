"""The search for regions in one block: builds the kernels' state, and anneals it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.grouping import group_means, group_sums
from distpriv.backends.records import new_record
from distpriv.improve.members.block import LEAST_MASS, Block, new_groups, scaled_features
from distpriv.improve.members.crossing import anneal_regions
from distpriv.improve.members.groups import ANYWHERE, Groups, Restrictions
from distpriv.improve.members.regions import Map, Regions, Status
from distpriv.improve.members.tuning import REGION_TUNING as TUNING
from distpriv.model.arrays import Floats, Ints, distinct, finite_radius, without
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance

# Under k-means a centre is only a label for its cluster, and counts just enough to be central.
CENTER_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Allotment:
    """A block, and its share of the limits that all blocks have in common.

    Its outliers have the label after the last centre's.
    """

    block: Block
    fewest: int  # regions
    most: int
    outliers: float


class RegionSearch:
    """Holds a block's table of distances, and its best clustering so far.

    `best` has indices into `points` and `locations`, and is connected, but perhaps not valid.
    """

    def __init__(self, instance: Instance, allotment: Allotment, effort: Effort) -> None:
        block = allotment.block
        self.instance, self.allotment, self.effort = instance, allotment, effort
        self.rng = np.random.default_rng(block.seed)
        self.points, self.locations = block.points, self._candidates(block)
        self.is_valid, self.work = False, 0.0
        points = instance.points[self.points]
        self.table = np.ascontiguousarray(instance.locations[self.locations].distances(points))
        is_k_means = instance.objective.is_k_means(instance)
        self.features = scaled_features(points) if is_k_means else np.empty((len(points), 0))
        centers = np.searchsorted(self.locations, block.locations[block.centers])
        self.best = self._clustering(
            centers, np.where(block.labels < len(centers), block.labels, -1)
        )
        self.land = self._map()
        self.near_locations = self._near_locations()

    def seek(self, cap: float, most: int, work: float) -> bool:
        """Look for any valid clustering within the cap, of at most so many regions.

        Returns whether it has found one. If none is known yet, it keeps its last state anyway.
        """
        temperatures = np.geomspace(*TUNING.seeking, TUNING.slices)
        return self._anneal(cap, most, temperatures, work, until_valid=True)

    def lower_cost(self, cap: float, work: float, temperature: float) -> None:
        """Anneal from this temperature down, and then descend from the best state that was met."""
        most, last_work = self.allotment.most, TUNING.descent_share * work
        temperatures = np.geomspace(temperature, TUNING.coldest, TUNING.slices)
        self._anneal(cap, most, temperatures, work - last_work, until_valid=False)
        self._anneal(cap, most, np.zeros(1), last_work, until_valid=False)

    def _anneal(
        self, cap: float, most: int, temperatures: Floats, work: float, until_valid: bool
    ) -> bool:
        """Anneal from `best`, and replace that with the cheapest valid state, if there is one."""
        rules = self._restrictions()
        groups = self._groups(rules, most)
        land = self.land._replace(outlier_prices=self._outlier_prices(cap))
        regions = self._regions(groups, land, cap, most)
        status, easing = regions.status, _easing(len(self.best.centers))
        for index, temperature in enumerate(temperatures, 1):
            # Late in a run, a state that stays valid is worth more than one that may get cheaper.
            eases = until_valid or index <= TUNING.easing_share * len(temperatures)
            end = (
                0.0 if self.effort.expired() and self.is_valid else work * index / len(temperatures)
            )
            settings = temperature, easing if eases else 1.0, end, until_valid
            anneal_regions(groups, rules, land, regions, *settings)
            if self.effort.expired() or (until_valid and status.saved_cost < np.inf):
                break
            groups.means[:] = self._means(groups)  # without the rounding of many moves
        self.work += status.work
        if found := bool(status.saved_cost < np.inf):
            self.best = self._compacted(regions.saved_centers, regions.saved_labels)
            self.is_valid = True
        elif not self.is_valid:
            self.best = self._compacted(groups.centers, groups.labels)
        return found

    def _candidates(self, block: Block) -> Ints:
        """Return the block's locations, ascending, or as many as its table has room for.

        Those near the present centres come first, and the rest are random.
        """
        instance, centers = self.instance, block.locations[block.centers]
        others = without(block.locations[instance.usable[block.locations]], centers)
        room = max(TUNING.table_cells // len(block.points) - len(centers), len(centers), 2)
        if len(others) > room:
            near = others[:0]
            if len(centers) and (count := room // 2 // len(centers)):
                places = instance.locations
                near = others[places[centers].neighbors(places[others], count)[0]].ravel()
            others = np.append(near, self.rng.choice(others, room - len(near), replace=False))
        return distinct(centers, others)

    def _map(self) -> Map:
        """Return the block's borders and prices, but for those of its outliers."""
        instance, table = self.instance, self.table
        assert instance.borders is not None
        objective, borders = instance.objective, instance.borders[self.points][:, self.points]
        longest = float(table.max(initial=0.0, where=table < np.inf)) or 1.0
        weights = instance.weights[self.points]
        typical = float(weights.mean()) or 1.0
        rates = np.maximum(weights / typical, LEAST_MASS)
        opening_costs = np.zeros(len(table))
        if instance.opening_costs is not None:
            opening_costs = instance.opening_costs[self.locations] / typical / longest
        nearest_points = table.argmin(axis=1)
        if instance.holds_centers:
            by_index = np.argsort(self.points)
            nearest_points = by_index[np.searchsorted(self.points[by_index], self.locations)]
        return Map(
            offsets=borders.indptr.astype(np.int64),
            neighbors=borders.indices.astype(np.int64),
            distances=table,
            longest=longest,
            is_squared=objective.power == 2,
            rates=rates * CENTER_SHARE if self.features.shape[1] else rates,
            outlier_prices=np.zeros(len(rates)),
            opening_costs=opening_costs,
            nearest_points=nearest_points,
            holds_centers=instance.holds_centers,
            outliers=self.allotment.outliers if instance.outliers else -1.0,
        )

    def _near_locations(self) -> Ints:
        """Return each point's nearest locations, or only its own where centres are members."""
        if self.instance.holds_centers:
            own = np.full((len(self.points), 1), -1)
            own[self.land.nearest_points, 0] = np.arange(len(self.locations))
            return own
        count = min(TUNING.near_locations, len(self.locations))
        return np.argpartition(self.table, count - 1, axis=0)[:count].T.copy()

    def _outlier_prices(self, cap: float) -> Floats:
        """Return prices at which a point is left out only where the objective gains by that."""
        land, reach = self.land, min(cap / self.land.longest, 1.0)
        prices = land.rates * (1 + TUNING.outlier_surcharge) * reach**self.instance.objective.power
        if self.instance.objective.sums_prices:
            prices[self.instance.weights[self.points] > 0] = 0.0
        return prices

    def _restrictions(self) -> Restrictions:
        """Return the block's rules. Which points a location reaches is for the `Map` to say."""
        instance, weights = self.instance, self.instance.weights[self.points]
        limits = instance.limits.at(np.append(self.locations, self.locations[0]))
        limits.lower[ANYWHERE], limits.upper[ANYWHERE] = limits.lower.min(), limits.upper.max()
        return Restrictions(
            *(0, 0.0, np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0), bool)),
            near_locations=self.near_locations,
            is_fixed=np.isin(self.locations, instance.fixed),
            limits=limits,
            typical_weight=float(weights.mean()) or 1.0,
            has_equal_weights=bool((weights == weights[0]).all()),
            colors=instance.colors[self.points],
            weights=weights,
        )

    def _groups(self, rules: Restrictions, most: int) -> Groups:
        """Return `best` as groups, with room for a few too many and, last, for the outliers."""
        centers, labels = self.best.centers, self.best.labels
        by_weight = rules.weights.sum() / self.instance.smallest if self.instance.smallest else most
        room = max(int(min(most, by_weight, len(labels))), len(centers)) + TUNING.extra_regions
        labels = np.where(labels < 0, room, labels)
        block = Block(self.points, labels, self.locations, centers, int(self.rng.integers(2**62)))
        groups = new_groups(self.instance, block, rules, self.features, room + 1)
        groups.unused[:room] = np.arange(room)[::-1]
        groups.counts.n_unused = room - len(centers)
        return groups

    def _regions(self, groups: Groups, land: Map, cap: float, most: int) -> Regions:
        """Return the state of a new run, with nothing measured or saved."""
        n, n_groups = len(groups.labels), len(groups.sizes)
        scales, status = self._scales(groups, land), new_record(Status)
        status.cap, status.fewest, status.most = finite_radius(cap), self.allotment.fewest, most
        status.count_penalty = TUNING.first_penalty * scales.sum() / max(len(self.best.centers), 1)
        status.saved_cost = np.inf
        typical = group_sums(scales, groups.labels, n_groups) / np.maximum(groups.sizes, 1)
        return Regions(
            status=status,
            costs=np.zeros(n_groups),
            violations=np.zeros(n_groups),
            penalties=TUNING.first_penalty * np.where(groups.sizes > 0, typical, scales.mean()),
            n_beyond=np.zeros(n_groups, np.int64),
            saved_centers=groups.centers.copy(),
            scales=scales,
            urgencies=TUNING.first_penalty * scales,
            saved_labels=groups.labels.copy(),
            is_unsaved=np.zeros(n, bool),
            unsaved=np.zeros(n, np.int64),
            marks=np.zeros(n, np.int64),
            queue=np.zeros(n, np.int64),
            parents=np.zeros(n, np.int64),
            candidates=np.zeros(n + 3, np.int64),
            subtree_sizes=np.zeros(n, np.int64),
            subtree_loads=np.zeros((n + 1, self.instance.width)),
        )

    def _scales(self, groups: Groups, land: Map) -> Floats:
        """Return each point's cost per member of its region, evened out with those nearby."""
        labels, n = groups.labels, len(groups.labels)
        centers = groups.centers[labels]
        lengths = np.minimum(self.table[centers, np.arange(n)] / land.longest, 1.0)
        gaps = groups.features - groups.means[labels]
        costs = land.rates * lengths**self.instance.objective.power
        costs += groups.point_masses * np.einsum("ij,ij->i", gaps, gaps)
        costs += land.opening_costs[centers] / groups.sizes[labels]
        mean = float(costs[centers >= 0].sum() / max((centers >= 0).sum(), 1)) or 1.0
        costs[centers < 0] = mean
        scales = np.bincount(labels, costs)[labels] / groups.sizes[labels]
        borders = csr_array((np.ones(len(land.neighbors)), land.neighbors, land.offsets), (n, n))
        for _ in range(TUNING.smoothing_rounds):
            scales = (scales + borders @ scales) / (1 + np.diff(land.offsets))
        return np.maximum(scales, TUNING.least_scale * mean)

    def _means(self, groups: Groups) -> Floats:
        return group_means(groups.features, groups.point_masses, groups.labels, len(groups.sizes))

    def _compacted(self, centers: Ints, labels: Ints) -> Clustering:
        """Return the clustering of the kernels' groups, of which those with a centre are in use."""
        is_used = centers >= 0
        return self._clustering(
            centers[is_used], np.where(is_used, is_used.cumsum() - 1, -1)[labels]
        )

    def _clustering(self, centers: Ints, labels: Ints) -> Clustering:
        served = np.flatnonzero(labels >= 0)
        radius = self.table[centers[labels[served]], served].max(initial=0.0)
        return Clustering(centers, labels, float(radius))


def _easing(n_regions: int) -> float:
    """Return the factor that keeps a region invalid so rarely that all are often valid at once."""
    odds = min(TUNING.invalid_regions / max(n_regions, 1), TUNING.most_invalid_odds)
    return float(TUNING.raising**-odds)
