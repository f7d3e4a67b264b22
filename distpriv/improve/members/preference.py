"""Joins up clusters where that is only preferred: wherever it costs nothing by the objective.

A *piece* is a connected part of a cluster, and a *stray* one lacks the member nearest to the
centre. First each stray piece may go whole to a cluster beside it. Where limits forbid that, an
integer program assigns the points of a few clusters anew, so that each has a neighbour in its own
cluster that is nearer to the centre (Zoltners and Sinha's rule for sales territories).
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.program import Program
from distpriv.model.arrays import Floats, Ints, distinct, without
from distpriv.model.effort import Effort
from distpriv.rules.costs import Costs
from distpriv.rules.instance import Clustering, Instance
from distpriv.space.borders import borders_of, pieces_of

# Connectedness is only a preference, so all of these keep it to a small part of a run's time.
# By effort, the rounds of handing over pieces. One round may make room for the next.
ROUNDS = (1, 4, 8)
# The moves that one round may try, each of which takes a turn of a loop in Python.
MOST_MOVES = 20_000
# By effort, the pairs of a point and a location in all programs together.
PROGRAM_WORK = (0, 6_000, 40_000)
# Even a tiny program counts as so many pairs, for starting the solver.
SMALLEST_PROGRAM = 200
# The most pairs and points in one program, and the most nodes of its search. The time of an integer
# program grows much faster than its size.
LARGEST_PROGRAM, MOST_POINTS, NODE_LIMIT = 2_000, 600, 30
# With so few pairs in the whole instance, one program can hold them all and move the centres too.
FREE_CENTER_PAIRS = 900
# A point that is cut off costs 1. All distances together cost at most this: they break ties.
DISTANCE_SHARE = 0.5
# A solution this near to the best will do, as the difference is less than one point cut off.
ALLOWED_GAP = 0.1


def prefer_connected(instance: Instance, clustering: Clustering, effort: Effort) -> Clustering:
    """A valid clustering in no more pieces, of no larger radius and objective."""
    if len(clustering.centers) < 2:
        return clustering
    borders = borders_of(instance.points) if instance.borders is None else instance.borders
    if borders is None:
        return clustering
    best = _Territories.of(instance, borders, clustering)
    for _ in range(effort.pick(*ROUNDS)):
        if effort.expired() or not best.n_stray_pieces:
            break
        moved = best.improved(best.handed_over())
        if moved is None:
            break
        best = moved
    work = effort.pick(*PROGRAM_WORK)
    for cluster in best.split_clusters():
        if work <= 0 or effort.expired():
            break
        if cluster in best.split_clusters():
            found, size = best.reassigned(cluster, effort)
            best = best.improved(found) or best
            work -= max(size, SMALLEST_PROGRAM)
    return best.clustering


@dataclass(frozen=True, eq=False)
class _Territories:
    """A clustering, and the pieces that its clusters fall into."""

    instance: Instance
    borders: csr_array  # which points are neighbours
    clustering: Clustering
    distances: Floats  # by point, to its centre
    pieces: Ints  # by point
    main_pieces: Ints  # by cluster, the piece of its member nearest to the centre

    @classmethod
    def of(cls, instance: Instance, borders: csr_array, clustering: Clustering) -> "_Territories":
        """Find the pieces of a clustering."""
        labels, pieces = clustering.labels, pieces_of(borders, clustering.labels)
        distances = instance.distances_to_centers(clustering.centers, labels)
        order = np.lexsort((distances, labels))
        nearest = order[np.searchsorted(labels[order], np.arange(len(clustering.centers)))]
        return cls(instance, borders, clustering, distances, pieces, pieces[nearest])

    @property
    def stray_points(self) -> Ints:
        """The points in stray pieces."""
        labels = self.clustering.labels
        return np.flatnonzero((labels >= 0) & (self.pieces != self.main_pieces[labels]))

    @property
    def n_stray_pieces(self) -> int:
        return len(distinct(self.pieces[self.stray_points]))

    def split_clusters(self) -> list[int]:
        """The clusters that are in more than one piece."""
        return list(distinct(self.clustering.labels[self.stray_points]).tolist())

    def improved(self, found: Clustering | None) -> "_Territories | None":
        """The territories of `found`, if it is as good and in fewer pieces."""
        instance, known = self.instance, self.clustering
        if found is None or len(found.centers) != len(known.centers) or found.radius > known.radius:
            return None
        costs = Costs(instance)
        if costs.value(found) > costs.value(known):
            return None
        other = self.of(instance, self.borders, found)
        is_better = other.n_stray_pieces < self.n_stray_pieces
        is_better &= len(other.split_clusters()) <= len(self.split_clusters())
        return other if is_better and instance.is_valid(found.centers, found.labels) else None

    def handed_over(self) -> Clustering:
        """The clustering after each stray piece has moved, if it may.

        It goes to the cheapest cluster whose main piece it touches.
        """
        instance, centers, labels = self.instance, self.clustering.centers, self.clustering.labels
        stray_points, k = self.stray_points, len(centers)
        beside = self.borders[stray_points].tocoo()
        hosts = labels[beside.col]
        touches = (hosts >= 0) & (self.pieces[beside.col] == self.main_pieces[hosts])
        # A move is a piece and its target, as one number.
        moves = distinct((self.pieces[stray_points[beside.row]] * k + hosts)[touches])[:MOST_MOVES]
        if not len(moves):
            return self.clustering
        by_piece = csr_array(
            (np.ones(len(stray_points), bool), (self.pieces[stray_points], stray_points))
        )
        movers, targets = by_piece[moves // k], moves % k
        points, starts = movers.indices.astype(np.int64), movers.indptr[:-1]
        lengths = instance.points[points].paired(
            instance.locations[centers], np.repeat(targets, np.diff(movers.indptr))
        )
        extra = np.add.reduceat(
            self._costs(points, lengths) - self._costs(points, self.distances[points]), starts
        )
        allowed = np.maximum.reduceat(lengths, starts) <= self.clustering.radius
        allowed &= (extra <= 0) | (not self.instance.objective.sums_prices)
        loads, moved = instance.loads(labels, k), labels.copy()
        for move in np.flatnonzero(allowed)[np.argsort(extra[allowed], kind="stable")]:
            members = points[movers.indptr[move] : movers.indptr[move + 1]]
            both = np.array([labels[members[0]], targets[move]])
            load = instance.loads(np.zeros_like(members), 1, members)[0]
            after = loads[both] + [-load, load]
            is_unmoved = moved[members[0]] == both[0]
            if is_unmoved and instance.limits.at(centers[both]).admit(after).all():
                loads[both], moved[members] = after, both[1]
        return instance.clustering(centers, moved)

    def reassigned(self, cluster: int, effort: Effort) -> tuple[Clustering | None, int]:
        """The clustering with this cluster and those around it assigned anew by a program.

        None if there is no such clustering to be had. Also returns the size of the program.
        """
        instance, centers, labels = self.instance, self.clustering.centers, self.clustering.labels
        is_tiny = instance.n * len(instance.locations) <= FREE_CENTER_PAIRS
        region = np.arange(len(centers)) if is_tiny else self._region_around(cluster)
        points = np.flatnonzero(np.isin(labels, region))
        if len(region) < 2:
            return None, 0
        sites = np.flatnonzero(instance.usable) if is_tiny else np.sort(centers[region])
        table = instance.points[points].distances(instance.locations[sites])
        size = int(np.count_nonzero(table <= self.clustering.radius))
        if size > LARGEST_PROGRAM:
            return None, 0
        chosen = self._solved(points, sites, table, centers[region], effort)
        if chosen is None or len(opened := distinct(chosen)) != len(region):
            return None, size
        centers, labels = centers.copy(), labels.copy()
        closed = region[~np.isin(centers[region], opened)]
        centers[closed] = without(opened, centers[region])
        by_site = region[np.argsort(centers[region])]
        labels[points] = by_site[np.searchsorted(opened, chosen)]
        return instance.clustering(centers, labels), size

    def _costs(self, points: Ints, distances: Floats) -> Floats:
        """What these points cost at these distances from their centres."""
        costs = Costs(self.instance, self.clustering.radius or 1.0)
        return self.instance.weights[points] * costs.of_distances(distances)

    def _region_around(self, cluster: int) -> Ints:
        """The cluster and as many of its neighbours as fit, those with a longer border first."""
        labels = self.clustering.labels
        beside = labels[self.borders[np.flatnonzero(labels == cluster)].indices]
        others, lengths = np.unique(beside[(beside >= 0) & (beside != cluster)], return_counts=True)
        region = np.append(cluster, others[np.argsort(-lengths, kind="stable")])
        return np.asarray(region[np.cumsum(np.bincount(labels + 1)[region + 1]) <= MOST_POINTS])

    def _solved(
        self, points: Ints, sites: Ints, table: Floats, present: Ints, effort: Effort
    ) -> Ints | None:
        """Each point's location, with as few points cut off from their centres as is found.

        `table` has the distances from the `points` to the `sites`, of which as many open as are
        `present` now. None if the solver finds nothing.
        """
        instance, program = self.instance, Program()
        rows, columns = np.nonzero(table <= self.clustering.radius)
        lengths, pairs = table[rows, columns], np.arange(len(rows))
        paid, weights = self._costs(points[rows], lengths), instance.weights[points[rows]]
        share = DISTANCE_SHARE / (instance.weights[points].sum() or 1.0)
        joins = program.variables(np.ones(len(rows)), cost=share * paid, whole=True)
        opens = program.variables(np.ones(len(sites)), np.isin(sites, instance.fixed), whole=True)
        cut_off = program.variables(np.ones(len(points)), cost=1)
        every = np.arange(len(sites))
        # Each point joins one site, which is open; an open site has a member; their number stays.
        program.require(len(points), (rows, joins, 1), lower=1, upper=1)
        program.require(len(rows), (pairs, joins, 1), (pairs, opens[columns], -1), upper=0)
        program.require(len(sites), (columns, joins, 1), (every, opens, -1), lower=0)
        program.require(1, (0, opens, 1), lower=len(present), upper=len(present))
        # Open sites keep the limits. Shares must stay strictly within their slack.
        for row in instance.limits.at(sites).rows():
            loads = weights * (row.total + row.own * (instance.colors[points[rows]] == row.color))
            limit = np.maximum(np.subtract(row.limit, row.slack * (1 - 1e-6)), -instance.total)
            program.require(len(sites), (columns, joins, loads), (every, opens, -limit), lower=0)
        if self.instance.objective.sums_prices:
            opening = Costs(instance, self.clustering.radius or 1.0).opening
            now = self._costs(points, self.distances[points]).sum() + opening[present].sum()
            program.require(1, (0, joins, paid), (0, opens, opening[sites]), upper=now)
        _require_contiguity(
            program, self.borders[points][:, points], table, (rows, columns), joins, cut_off
        )
        values = program.solve(
            effort.deadline, mip_max_nodes=NODE_LIMIT, mip_abs_gap=ALLOWED_GAP
        ).values
        return None if values is None else sites[columns[values[joins] > 0.5]]


def _require_contiguity(
    program: Program,
    borders: csr_array,
    table: Floats,
    pairs: tuple[Ints, Ints],
    joins: Ints,
    cut_off: Ints,
) -> None:
    """Require that a point is `cut_off`, or has a neighbour nearer to its site that joins it too.

    `joins` has a variable for each of the `pairs` of a row and a column of the `table` of
    distances. The points nearest to a site need no such neighbour.
    """
    (rows, columns), lengths = pairs, table[pairs]
    pair_of = np.full(table.shape, -1)
    pair_of[rows, columns] = np.arange(len(rows))
    outer = np.flatnonzero(lengths > table.min(axis=0)[columns])
    beside = borders[rows[outer]].tocoo()
    sites = columns[outer][beside.row]
    nearer = table[beside.col, sites] < lengths[outer][beside.row]
    supports = pair_of[beside.col, sites][nearer]
    program.require(
        len(outer),
        (np.arange(len(outer)), joins[outer], -1),
        (np.arange(len(outer)), cut_off[rows[outer]], 1),
        (beside.row[nearer], joins[supports], 1),
        lower=0,
    )
