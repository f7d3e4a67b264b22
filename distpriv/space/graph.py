"""Distances along the shortest paths of a graph."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from distpriv.arrays import Floats, Ints
from distpriv.graph_input import length_matrix
from distpriv.problem import Problem
from distpriv.space.dijkstra import Arcs, Scratch, list_balls, nearest_sources, pair_distances
from distpriv.space.places import Places

# Pairs that one call of the search lists before they are used up: few enough to stay in the cache.
PAIRS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class Graph:
    """A checked graph as plain arrays, which Ray shares without a copy."""

    stored: Arcs
    pieces: Ints

    @classmethod
    def of(cls, matrix: csr_array) -> Self:
        tails = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        order = np.lexsort((matrix.data, tails))
        offsets, heads = matrix.indptr.astype(np.uint32), matrix.indices[order].astype(np.uint32)
        pieces = connected_components(matrix, directed=False)[1]
        return cls(Arcs(offsets, heads, matrix.data[order]), pieces.astype(np.int64))

    def workspace(self) -> tuple[Arcs, Scratch]:
        for array in self.stored:
            array.setflags(write=False)  # as they come from Ray, so that kernels compile once
        return self.stored, Scratch.for_graph(self.stored)

    def tally(self, vertices: Ints) -> Ints:
        return np.bincount(vertices, minlength=len(self.pieces))


class Balls(NamedTuple):
    """What some consecutive searches found, search by search and nearest first."""

    rows: slice
    sizes: Ints
    positions: Ints
    distances: Floats

    def owners(self) -> Ints:
        return np.repeat(np.arange(self.rows.start, self.rows.stop), self.sizes)


class GraphPlaces(Places):
    """Some vertices of a graph. Those of other pieces are at distance inf, and within no radius.

    `check_graph` has made all path sums exact, so a search may start at whichever end is cheaper.
    """

    def __init__(self, graph: Graph, vertices: Ints) -> None:
        self.graph, self.vertices = graph, vertices

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.graph, self.vertices)

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, positions: Ints) -> Self:
        return type(self)(self.graph, self.vertices[positions])

    def distances(self, other: Self) -> Floats:
        if len(other) < len(self):
            return np.ascontiguousarray(other.distances(self).T)
        table = np.full((len(self), len(other)), np.inf)
        for balls in self._balls(other, np.inf):
            table[balls.owners(), balls.positions] = balls.distances
        return table

    def paired(self, other: Self, positions: Ints | None = None) -> Floats:
        ends = self.vertices, other.vertices if positions is None else other.vertices[positions]
        sources, targets = sorted(ends, key=lambda end: np.count_nonzero(self.graph.tally(end)))
        pairs = np.flatnonzero(self.graph.pieces[sources] == self.graph.pieces[targets])
        pairs = pairs[np.argsort(sources[pairs], kind="stable")]
        found, held = np.empty(len(pairs)), np.zeros(len(self.graph.pieces), np.int64)
        pair_distances(*self.graph.workspace(), sources[pairs], targets[pairs], held, found)
        distances = np.full(len(self), np.inf)
        distances[pairs] = found
        return distances

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        held, starts, places = other._residents
        if held[self.vertices].all():
            return places[starts[self.vertices]], np.zeros(len(self))
        arcs, scratch = self.graph.workspace()
        nearest_sources(arcs, scratch, other.vertices.copy(), self._residents[0], len(self))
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
        for row in np.flatnonzero(np.isinf(distances[:, -1:]).any(axis=1)):
            size = np.isfinite(distances[row]).sum()
            unreached = np.isin(np.arange(count), positions[row, :size], invert=True)
            positions[row, size:] = np.flatnonzero(unreached)[: count - size]
        return positions, distances

    def kth_distance(self, other: Self, count: int) -> Floats:
        if count > len(other) or self._prefers_other_end(other, count):
            return super().kth_distance(other, count)
        distances = np.full(len(self), np.inf)
        for balls in self._balls(other, np.inf, count):
            full = balls.sizes == count
            distances[balls.rows][full] = balls.distances[np.cumsum(balls.sizes)[full] - 1]
        return distances

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        radii = self._radii(radius)
        backwards = len(other) < np.count_nonzero(radii >= 0)
        shape = (len(other), len(self)) if backwards else (len(self), len(other))
        sizes, columns = [np.zeros(1, np.int64)], [np.empty(0, np.int32)]
        for balls in self._balls_around(other, radii) if backwards else self._balls(other, radii):
            sizes.append(balls.sizes.copy())
            columns.append(balls.positions.astype(np.int32))
        indices, offsets = np.concatenate(columns), np.cumsum(np.concatenate(sizes))
        offsets = offsets.astype(np.int32 if len(indices) < 2**31 else np.int64)
        near = csr_array((np.ones(len(indices), bool), indices, offsets), shape)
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
        if limit is not None and weights is None:
            most = max(math.ceil(min(limit, most)), 0)
        if self._prefers_other_end(other, most):
            for balls in self._balls_around(other, radii):
                amounts = 1.0 if weights is None else weights[balls.owners()]
                np.add.at(counts, balls.positions, amounts)
            return counts
        for balls in self._balls(other, radii, most):
            if weights is None:
                counts[balls.rows] = balls.sizes
            else:
                np.add.at(counts, balls.owners(), weights[balls.positions])
        return counts

    def order(self) -> Ints:
        return self._order.copy()

    @cached_property
    def _order(self) -> Ints:
        """Double a random sample again and again, each newcomer following its nearest elder.

        Takes log₂ n searches. Pieces stay together.
        """
        shuffled = np.random.default_rng(0).permutation(len(self))
        order = shuffled[:1]
        while len(order) < len(self):
            newcomers = shuffled[len(order) : 2 * len(order)]
            elders, distances = self[newcomers].nearest(self[order])
            keys = np.append(np.zeros(len(order)), distances), np.r_[: len(order), elders]
            order = np.append(order, newcomers)[np.lexsort(keys)]
        return order[np.argsort(self.graph.pieces[self.vertices[order]], kind="stable")]

    @cached_property
    def _residents(self) -> tuple[Ints, Ints, Ints]:
        held, places = self.graph.tally(self.vertices), np.argsort(self.vertices, kind="stable")
        starts = np.empty(len(held), np.int64)  # only read where a vertex holds a place
        ordered = self.vertices[places]
        firsts = np.flatnonzero(np.diff(ordered, prepend=-1))
        starts[ordered[firsts]] = firsts
        return held, starts, places

    def _prefers_other_end(self, other: Self, count: int) -> bool:
        """A search that ends at `count` places of `other` sees about that share of the graph."""
        return len(other) ** 2 < len(self) * count

    def _balls(
        self, other: Self, radius: float | Floats, most: int | None = None
    ) -> Iterator[Balls]:
        """Search from each place for its `most` nearest of `other`. The arrays are reused."""
        most = len(other) if most is None else int(most)
        room = min(most + PAIRS_AT_ONCE, most * len(self))
        lists = np.empty(len(self), np.int64), np.empty(room, np.int64), np.empty(room)
        workspace, sources, radii = (
            self.graph.workspace(),
            self.vertices.copy(),
            self._radii(radius),
        )
        start = 0
        while start < len(self):
            done = list_balls(
                *workspace, sources[start:], radii[start:], other._residents, most, lists
            )
            sizes = lists[0][:done]
            filled = sizes.sum()
            yield Balls(slice(start, start + done), sizes, lists[1][:filled], lists[2][:filled])
            start += done

    def _balls_around(self, other: Self, radii: Floats) -> Iterator[Balls]:
        """For each place of `other`, the places of `self` that have it within their radius."""
        for balls in other._balls(self, radii.max()):
            kept = balls.distances <= radii[balls.positions]
            if kept.all():
                yield balls
            else:
                sizes = np.bincount(balls.owners()[kept] - balls.rows.start, None, len(balls.sizes))
                yield Balls(balls.rows, sizes, balls.positions[kept], balls.distances[kept])


def graph_places(problem: Problem) -> tuple[Places, Places]:
    """Without locations of their own, centres go to the vertices that are points."""
    graph = Graph.of(length_matrix(problem.points))
    every = np.arange(problem.points.vcount())
    points = GraphPlaces(graph, every if problem.vertices is None else problem.vertices)
    return points, points if problem.locations is None else GraphPlaces(graph, problem.locations)
