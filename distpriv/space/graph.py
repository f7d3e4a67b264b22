"""Distances along the shortest paths of a graph."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.model.graph_input import addable_lengths, length_matrix
from distpriv.model.problem import Problem, vertices_of
from distpriv.space.dijkstra import Residents, nearest_sources, pair_distances
from distpriv.space.graph_search import Balls, Graph, renumbered
from distpriv.space.places import Places

# A local search asks again and again for the balls around this many places, at one radius.
RECURRING = range(64, 8_192)


class GraphPlaces(Places):
    """Some vertices of a graph. Those of other pieces are at distance inf, and within no radius.

    `addable_lengths` has made all path sums exact, so a search may start at the cheaper end. It
    runs in the graph of the places that it starts from, as the two differ for one-way streets.
    """

    def __init__(self, graph: Graph, vertices: Ints) -> None:
        self.graph, self.vertices = graph, vertices

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.graph, self.vertices)

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, positions: Ints) -> Self:
        return type(self)(self.graph, self.vertices[positions])

    @property
    def is_connected(self) -> bool:
        return not self.graph.pieces.any()

    def distances(self, other: Self) -> Floats:
        if len(other) < len(self):
            return np.ascontiguousarray(other.distances(self).T)
        table = np.full((len(self), len(other)), np.inf)
        for balls in self._balls(other, np.inf):
            table[balls.row_of_each_entry(), balls.positions] = balls.distances
        return table

    def paired(self, other: Self, positions: Ints | None = None) -> Floats:
        ends = self.vertices, other.vertices if positions is None else other.vertices[positions]
        forwards, backwards = (np.count_nonzero(self.graph.count_by_vertex(end)) for end in ends)
        graph = self.graph if forwards <= backwards else other.graph
        sources, targets = ends if forwards <= backwards else ends[::-1]
        pairs = np.flatnonzero(self.graph.pieces[sources] == self.graph.pieces[targets])
        pairs = pairs[np.argsort(sources[pairs], kind="stable")]
        found, held = np.empty(len(pairs)), np.zeros(len(self.graph.pieces), np.int64)
        pair_distances(*graph.workspace(), sources[pairs], targets[pairs], held, found)
        distances = np.full(len(self), np.inf)
        distances[pairs] = found
        return distances

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        held, starts, places = other._residents
        if held[self.vertices].all():
            return places[starts[self.vertices]], np.zeros(len(self))
        arcs, scratch = other.graph.workspace()
        nearest_sources(arcs, scratch, other.vertices.copy(), self._residents.held, len(self))
        distances = scratch.known[self.vertices]
        origins = scratch.origins[self.vertices].astype(np.int64)
        return np.where(np.isfinite(distances), origins, 0), distances

    def neighbors(self, other: Self, count: int) -> tuple[Ints, Floats]:
        if self._prefers_other_end(other, count):
            return super().neighbors(other, count)
        positions = np.full((len(self), count), count)
        distances = np.full((len(self), count), np.inf)
        for balls in self._balls(other, np.inf, count):
            reached = np.arange(count) < balls.sizes[:, None]
            positions[balls.rows][reached] = balls.positions
            distances[balls.rows][reached] = balls.distances
        # Rows that reach too few are filled up with other places, at distance inf.
        for row in np.flatnonzero(np.isinf(distances[:, -1:]).any(axis=1)):
            size = np.isfinite(distances[row]).sum()
            unreached = np.isin(np.arange(count), positions[row, :size], invert=True)
            positions[row, size:] = np.flatnonzero(unreached)[: count - size]
        ranks = np.argsort(distances, axis=1, kind="stable")
        return np.take_along_axis(positions, ranks, 1), np.take_along_axis(distances, ranks, 1)

    def kth_distance(self, other: Self, count: int) -> Floats:
        if count > len(other) or self._prefers_other_end(other, count):
            return super().kth_distance(other, count)
        distances = np.full(len(self), np.inf)
        for balls in self._balls(other, np.inf, count):
            full = balls.sizes == count
            in_full_balls = balls.distances[np.repeat(full, balls.sizes)]
            distances[balls.rows][full] = in_full_balls.reshape(-1, count).max(axis=1)
        return distances

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        radii = self._radii(radius)
        backwards = len(other) < np.count_nonzero(radii >= 0)
        starts, ends = (other, self) if backwards else (self, other)
        if np.ndim(radius) == 0 and len(starts) in RECURRING:
            balls = starts.graph.recurring_balls(starts.vertices, float(radius))
            near = vstack([part @ ends._incidence for part in balls], format="csr")
        else:
            found = self._balls_around(other, radii) if backwards else self._balls(other, radii)
            near = Balls.stack(found, len(ends))
        return near.T.tocsr() if backwards else near

    def count_within(
        self,
        other: Self,
        radius: float | Floats,
        limit: float | None = None,
        weights: Floats | None = None,
    ) -> Floats:
        radii, counts = self._radii(radius), np.zeros(len(self))
        most = len(other)
        if limit is not None:
            typical = 1.0 if weights is None else float(weights.mean()) / 2 or 1.0
            most = max(math.ceil(min(limit / typical, most)), 0)
        if self._prefers_other_end(other, most):
            for balls in self._balls_around(other, radii):
                amounts = 1.0 if weights is None else weights[balls.row_of_each_entry()]
                np.add.at(counts, balls.positions, amounts)
            return counts
        full = np.zeros(len(self), bool)
        for balls in self._balls(other, radii, most):
            full[balls.rows] = balls.sizes == most
            if weights is None:
                counts[balls.rows] = balls.sizes
            else:
                np.add.at(counts, balls.row_of_each_entry(), weights[balls.positions])
        if limit is None or most == len(other):
            return counts
        # A search that stopped at `most` places may have met only light ones.
        if len(light := np.flatnonzero(full & (counts < limit))):
            counts[light] = self[light].count_within(other, radii[light], None, weights)
        return counts

    def order(self) -> Ints:
        return self._order.copy()

    @cached_property
    def _order(self) -> Ints:
        """An order that keeps near places, and the places of a piece, together.

        It doubles a random sample again and again, and puts each newcomer after the nearest place
        that is there already. That takes log₂ n searches.
        """
        shuffled = np.random.default_rng(0).permutation(len(self))
        order = shuffled[:1]
        while len(order) < len(self):
            newcomers = shuffled[len(order) : 2 * len(order)]
            anchors, distances = self[newcomers].nearest(self[order])
            keys = np.append(np.zeros(len(order)), distances), np.r_[: len(order), anchors]
            order = np.append(order, newcomers)[np.lexsort(keys)]
        return order[np.argsort(self.graph.pieces[self.vertices[order]], kind="stable")]

    @cached_property
    def _residents(self) -> Residents:
        return Residents.of(self.vertices, len(self.graph.pieces))

    @cached_property
    def _incidence(self) -> csr_array:
        """Vertices by places, true where the place is."""
        cells = self.vertices.astype(np.int32), np.arange(len(self), dtype=np.int32)
        return csr_array((np.ones(len(self), bool), cells), (len(self.graph.pieces), len(self)))

    def _prefers_other_end(self, other: Self, count: int) -> bool:
        """Return whether it is cheaper to search from `other` than for its `count` nearest.

        A search that ends at `count` places of `other` sees about that share of the graph.
        """
        return len(other) ** 2 < len(self) * count

    def _balls(
        self, other: Self, radius: float | Floats, most: int | None = None
    ) -> Iterator[Balls]:
        """Yield, for each place, the `most` nearest of `other` within its radius."""
        return self.graph.balls(self.vertices, self._radii(radius), other._residents, most)

    def _balls_around(self, other: Self, radii: Floats) -> Iterator[Balls]:
        """Yield, for each place of `other`, those of `self` that have it within their radius."""
        for balls in other._balls(self, radii.max()):
            kept = balls.distances <= radii[balls.positions]
            if kept.all():
                yield balls
            else:
                sizes = np.bincount(
                    balls.row_of_each_entry()[kept] - balls.rows.start, None, len(balls.sizes)
                )
                yield Balls(balls.rows, sizes, balls.positions[kept], balls.distances[kept])


def graph_places(problem: Problem) -> tuple[Places, Places]:
    """Return the points and the locations of an undirected graph.

    Without locations of their own, centres go to the vertices that are points.
    """
    matrix, numbers = renumbered(length_matrix(problem.points, addable_lengths(problem.points)))
    graph = Graph.of(matrix)
    points = GraphPlaces(graph, numbers[vertices_of(problem)[0]])
    if problem.locations is None:
        return points, points
    return points, GraphPlaces(graph, numbers[problem.locations])
