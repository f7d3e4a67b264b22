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
from distpriv.model.arrays import SLACK, Floats, Ints, distinct, finite_radius, without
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
        run = self._start(cap, most, TUNING.first_penalty)
        for temperature in np.geomspace(*TUNING.seeking, TUNING.slices):
            if not self.effort.expired() and not run.has_saved:
                run.sweep(temperature, work / TUNING.slices, eases=True, until_valid=True)
        return self._finish(run)

    def anneal(self, cap: float, work: float, temperature: float) -> None:
        """Lower the cost from this temperature down, and then descend from the best state met."""
        run = self._start(cap, self.allotment.most, TUNING.first_penalty)
        for heat in np.geomspace(temperature, TUNING.coldest, TUNING.slices):
            if not self.effort.expired():
                run.sweep(heat, work / TUNING.slices, eases=True)
        # The last state may be far cheaper than any that was valid, and is then worth mending.
        for _ in range(TUNING.mending_slices):
            if not self.effort.expired() and run.is_cheaper_than_saved:
                run.sweep(TUNING.seeking[0], work / TUNING.slices, eases=False)
        self._finish(run)
        self.descend(cap, TUNING.descent_share * work)

    def descend(self, cap: float, work: float) -> None:
        """Make only such changes as lower the cost and break no limit."""
        run = self._start(cap, self.allotment.most, TUNING.highest_penalty)
        run.sweep(0.0, 0.0 if self.effort.expired() else work, eases=False)
        self._finish(run)

    def _start(self, cap: float, most: int, penalty: float) -> "_Run":
        """Return a run from `best`, with this first penalty. It has saved that, if it is valid."""
        rules = self._restrictions()
        groups = self._groups(rules, most)
        land = self.land._replace(outlier_prices=self._outlier_prices(cap))
        run = _Run(groups, rules, land, self._regions(groups, land, cap, most, penalty))
        run.sweep(0.0, 0.0, eases=False)
        return run

    def _finish(self, run: "_Run") -> bool:
        """Replace `best` with the run's cheapest valid state, and return whether it has one."""
        self.work += run.regions.status.work
        if run.has_saved:
            self.best = self._compacted(run.regions.saved_centers, run.regions.saved_labels)
            self.is_valid = True
        elif not self.is_valid:
            self.best = self._compacted(run.groups.centers, run.groups.labels)
        return run.has_saved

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

    def _regions(self, groups: Groups, land: Map, cap: float, most: int, penalty: float) -> Regions:
        """Return the state of a new run, with nothing measured or saved."""
        n, n_groups = len(groups.labels), len(groups.sizes)
        scales, status = self._scales(groups, land), new_record(Status)
        status.cap, status.fewest, status.most = finite_radius(cap), self.allotment.fewest, most
        status.count_penalty = penalty * scales.sum() / max(len(self.best.centers), 1)
        status.saved_cost = np.inf
        typical = group_sums(scales, groups.labels, n_groups) / np.maximum(groups.sizes, 1)
        return Regions(
            status=status,
            costs=np.zeros(n_groups),
            violations=np.zeros(n_groups),
            penalties=penalty * np.where(groups.sizes > 0, typical, scales.mean()),
            n_beyond=np.zeros(n_groups, np.int64),
            saved_centers=groups.centers.copy(),
            scales=scales,
            urgencies=penalty * scales,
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

    def _compacted(self, centers: Ints, labels: Ints) -> Clustering:
        """Return the clustering of the kernels' groups, of which those with a centre are in use."""
        is_used = centers >= 0
        return self._clustering(
            centers[is_used], np.where(is_used, is_used.cumsum() - 1, -1)[labels]
        )

    def _clustering(self, centers: Ints, labels: Ints) -> Clustering:
        """Return these centres and labels as a clustering, with its radius measured."""
        served = np.flatnonzero(labels >= 0)
        radius = self.table[centers[labels[served]], served].max(initial=0.0)
        return Clustering(centers, labels, float(radius))


@dataclass(frozen=True, eq=False)
class _Run:
    """The kernels' state during one run of the annealing."""

    groups: Groups
    rules: Restrictions
    land: Map
    regions: Regions

    @property
    def has_saved(self) -> bool:
        """Whether it has met a valid state."""
        return bool(self.regions.status.saved_cost < np.inf)

    @property
    def is_cheaper_than_saved(self) -> bool:
        """Whether its present state costs less than any valid one that it has met."""
        return bool(self.regions.status.cost < self.regions.status.saved_cost * (1 - SLACK))

    def sweep(
        self, temperature: float, work: float, eases: bool, until_valid: bool = False
    ) -> None:
        """Sweep over the points for so much work. Penalties only rise, unless it `eases` them."""
        groups, count = self.groups, max(int(np.count_nonzero(self.groups.sizes)), 1)
        # At this rate a region is invalid so rarely that all are often valid at once.
        odds = min(TUNING.invalid_regions / count, TUNING.most_invalid_odds)
        easing, end = TUNING.raising**-odds if eases else 1.0, self.regions.status.work + work
        settings = float(temperature), float(easing), float(end), until_valid
        anneal_regions(groups, self.rules, self.land, self.regions, *settings)
        if groups.features.shape[1]:  # drops the rounding of many moves
            masses, n_groups = groups.point_masses, len(groups.sizes)
            groups.means[:] = group_means(groups.features, masses, groups.labels, n_groups)
