"""Joins up the clusters of a network, wherever that costs nothing by the objective.

First each stray piece may go whole to a cluster beside it. Where limits forbid that, an integer
program deals the points of a few clusters anew, so that each has a neighbour in its own cluster
that is nearer to the centre (Zoltners and Sinha's rule for sales territories).
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from distpriv.backends.program import Program
from distpriv.model.arrays import Floats, Ints, distinct, without
from distpriv.model.effort import Effort
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.borders import borders_of

# By effort: rounds of handing over pieces, and the pieces that one round may try.
ROUNDS, MOST_MOVES = (1, 4, 8), 20_000
# By effort: the variables of all programs together. Even a tiny one counts as SMALLEST_PROGRAM.
PROGRAM_WORK, SMALLEST_PROGRAM, LARGEST_PROGRAM = (0, 6_000, 40_000), 200, 2_000
# A program looks at no more points than this, and with few pairs in all it may move the centres.
MOST_POINTS, FREE_CENTER_PAIRS, NODE_LIMIT = 600, 900, 30
# Beside a point that is cut off, which costs 1, all distances together cost at most this.
DISTANCE_SHARE = 0.5


def prefer_connected(instance: Instance, clustering: Clustering, effort: Effort) -> Clustering:
    """A valid clustering in no more pieces, of no larger radius and objective."""
    if len(clustering.centers) < 2 or (borders := borders_of(instance.points)) is None:
        return clustering
    best = _Territories.of(instance, borders, clustering)
    for _ in range(effort.pick(*ROUNDS)):
        if (
            effort.expired()
            or not best.n_strays
            or not (moved := best.improved(best.handed_over()))
        ):
            break
        best = moved
    work = effort.pick(*PROGRAM_WORK)
    for cluster in best.split_clusters():
        if work <= 0 or effort.expired():
            break
        if cluster in best.split_clusters():
            found, size = best.dealt_anew(cluster, effort)
            best, work = best.improved(found) or best, work - max(size, SMALLEST_PROGRAM)
    return best.clustering


@dataclass(frozen=True, eq=False)
class _Territories:
    """A cluster's main piece has its member nearest to the centre. Its other pieces are strays."""

    instance: Instance
    borders: csr_array
    clustering: Clustering
    distances: Floats
    pieces: Ints
    mains: Ints

    @classmethod
    def of(cls, instance: Instance, borders: csr_array, clustering: Clustering) -> "_Territories":
        labels, pairs = clustering.labels, borders.tocoo()
        same = labels[pairs.row] == labels[pairs.col]
        links = csr_array((pairs.data[same], (pairs.row[same], pairs.col[same])), borders.shape)
        pieces = connected_components(links, directed=False)[1].astype(np.int64)
        distances = instance.distances_to_centers(clustering.centers, labels)
        order = np.lexsort((distances, labels))
        nearest = order[np.searchsorted(labels[order], np.arange(len(clustering.centers)))]
        return cls(instance, borders, clustering, distances, pieces, pieces[nearest])

    @property
    def strays(self) -> Ints:
        """The points in stray pieces."""
        labels = self.clustering.labels
        return np.flatnonzero((labels >= 0) & (self.pieces != self.mains[labels]))

    @property
    def n_strays(self) -> int:
        return len(distinct(self.pieces[self.strays]))

    def split_clusters(self) -> list[int]:
        return list(distinct(self.clustering.labels[self.strays]).tolist())

    def improved(self, found: Clustering | None) -> "_Territories | None":
        """The territories of `found`, if it is as good and in fewer pieces."""
        instance, known = self.instance, self.clustering
        if found is None or len(found.centers) != len(known.centers) or found.radius > known.radius:
            return None
        costs = Costs(instance)
        if costs.value(found) > costs.value(known):
            return None
        other = self.of(instance, self.borders, found)
        is_better = other.n_strays < self.n_strays
        is_better &= len(other.split_clusters()) <= len(self.split_clusters())
        return other if is_better and instance.is_valid(found.centers, found.labels) else None

    def handed_over(self) -> Clustering:
        """Each stray piece goes to the cheapest cluster whose main piece it touches, if it may."""
        instance, centers, labels = self.instance, self.clustering.centers, self.clustering.labels
        strays, k = self.strays, len(centers)
        beside = self.borders[strays].tocoo()
        hosts = labels[beside.col]
        touches = (hosts >= 0) & (self.pieces[beside.col] == self.mains[hosts])
        moves = distinct((self.pieces[strays[beside.row]] * k + hosts)[touches])[:MOST_MOVES]
        if not len(moves):
            return self.clustering
        by_piece = csr_array((np.ones(len(strays), bool), (self.pieces[strays], strays)))
        movers, targets = by_piece[moves // k], moves % k
        points, starts = movers.indices.astype(np.int64), movers.indptr[:-1]
        trips = instance.points[points].paired(
            instance.locations[centers], np.repeat(targets, np.diff(movers.indptr))
        )
        extra = np.add.reduceat(
            self._paid(points, trips) - self._paid(points, self.distances[points]), starts
        )
        allowed = np.maximum.reduceat(trips, starts) <= self.clustering.radius
        allowed &= (extra <= 0) | (not self._minimises_total)
        loads, moved = instance.loads(labels, k), labels.copy()
        for move in np.flatnonzero(allowed)[np.argsort(extra[allowed], kind="stable")]:
            members = points[movers.indptr[move] : movers.indptr[move + 1]]
            both = np.array([labels[members[0]], targets[move]])
            after = loads[both] + instance.loads(0 * members, 1, members) * [[-1], [1]]
            if (
                moved[members[0]] == both[0]
                and instance.limits.at(centers[both]).admit(after).all()
            ):
                loads[both], moved[members] = after, both[1]
        return instance.clustering(centers, moved)

    def dealt_anew(self, cluster: int, effort: Effort) -> tuple[Clustering | None, int]:
        """The result for this cluster and those around it, and the size of the program."""
        instance, centers, labels = self.instance, self.clustering.centers, self.clustering.labels
        is_tiny = instance.n * len(instance.locations) <= FREE_CENTER_PAIRS
        region = np.arange(len(centers)) if is_tiny else self._around(cluster)
        points = np.flatnonzero(np.isin(labels, region))
        if len(region) < 2:
            return None, 0
        sites = np.flatnonzero(instance.usable) if is_tiny else np.sort(centers[region])
        table = instance.points[points].distances(instance.locations[sites])
        size = int(np.count_nonzero(table <= self.clustering.radius))
        if size > LARGEST_PROGRAM:
            return None, 0
        homes = self._solved(points, sites, table, centers[region], effort)
        if homes is None or len(opened := distinct(homes)) != len(region):
            return None, size
        centers, labels = centers.copy(), labels.copy()
        closed = region[~np.isin(centers[region], opened)]
        centers[closed] = without(opened, centers[region])
        by_site = region[np.argsort(centers[region])]
        labels[points] = by_site[np.searchsorted(opened, homes)]
        return instance.clustering(centers, labels), size

    @property
    def _minimises_total(self) -> bool:
        return self.instance.objective in ("distance", "squared")

    def _paid(self, points: Ints, distances: Floats) -> Floats:
        costs = Costs(self.instance, self.clustering.radius or 1.0)
        return self.instance.weights[points] * costs.of_distances(distances)

    def _around(self, cluster: int) -> Ints:
        """The cluster and as many of its neighbours as fit, those with a longer border first."""
        labels = self.clustering.labels
        beside = labels[self.borders[np.flatnonzero(labels == cluster)].indices]
        others, lengths = np.unique(beside[(beside >= 0) & (beside != cluster)], return_counts=True)
        region = np.append(cluster, others[np.argsort(-lengths, kind="stable")])
        return np.asarray(region[np.cumsum(np.bincount(labels + 1)[region + 1]) <= MOST_POINTS])

    def _solved(
        self, points: Ints, sites: Ints, table: Floats, present: Ints, effort: Effort
    ) -> Ints | None:
        """Each point's location, with as few points cut off from their centres as is found."""
        instance, program = self.instance, Program()
        rows, columns = np.nonzero(table <= self.clustering.radius)
        trips, pairs = table[rows, columns], np.arange(len(rows))
        paid, weights = self._paid(points[rows], trips), instance.weights[points[rows]]
        share = DISTANCE_SHARE / (instance.weights[points].sum() or 1.0)
        joins = program.variables(np.ones(len(rows)), cost=share * paid, whole=True)
        opens = program.variables(np.ones(len(sites)), np.isin(sites, instance.fixed), whole=True)
        cut_off = program.variables(np.ones(len(points)), cost=1)
        every = np.arange(len(sites))
        program.require(len(points), (rows, joins, 1), lower=1, upper=1)
        program.require(len(rows), (pairs, joins, 1), (pairs, opens[columns], -1), upper=0)
        program.require(len(sites), (columns, joins, 1), (every, opens, -1), lower=0)
        program.require(1, (0, opens, 1), lower=len(present), upper=len(present))
        for row in instance.limits.at(sites).rows():
            loads = weights * (row.total + row.own * (instance.colors[points[rows]] == row.color))
            limit = np.maximum(np.subtract(row.limit, row.slack * (1 - 1e-6)), -instance.total)
            program.require(len(sites), (columns, joins, loads), (every, opens, -limit), lower=0)
        if self._minimises_total:
            fees = Costs(instance, self.clustering.radius or 1.0).opening
            now = self._paid(points, self.distances[points]).sum() + fees[present].sum()
            program.require(1, (0, joins, paid), (0, opens, fees[sites]), upper=now)

        pair_of = np.full(table.shape, -1)
        pair_of[rows, columns] = pairs
        outer = np.flatnonzero(trips > table.min(axis=0)[columns])
        beside = self.borders[points][:, points][rows[outer]].tocoo()
        nearer = table[beside.col, columns[outer][beside.row]] < trips[outer][beside.row]
        supports = pair_of[beside.col, columns[outer][beside.row]][nearer]
        program.require(
            len(outer),
            (np.arange(len(outer)), joins[outer], -1),
            (np.arange(len(outer)), cut_off[rows[outer]], 1),
            (beside.row[nearer], joins[supports], 1),
            lower=0,
        )
        values = program.solve(effort.deadline, mip_max_nodes=NODE_LIMIT, mip_abs_gap=0.1).values
        return None if values is None else sites[columns[values[joins] > 0.5]]
