"""Shortest paths in a problem's graph."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.compiled import kernel
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.problem import Problem
from distpriv.verification.rulers import Ruler


class GraphRuler(Ruler):
    """Each search ends at its last target or its radius, so many small clusters cost little."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        graph = problem.points
        size = graph.vcount()
        self.points = np.arange(size) if problem.vertices is None else problem.vertices
        self.locations = self.points if problem.locations is None else problem.locations
        ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
        weighted = "weight" in graph.es.attributes()
        lengths = np.array(graph.es["weight"], float) if weighted else np.ones(len(ends))
        order = np.argsort(ends.ravel(), kind="stable")
        offsets = np.searchsorted(ends.ravel()[order], np.arange(size + 1))
        self._arcs = offsets, ends[:, ::-1].ravel()[order], lengths[order // 2]
        self._known, self._wanted = np.full(size, np.inf), np.zeros(size, bool)

    def paired(self, points: Ints, locations: Ints) -> Floats:
        distances, order = np.empty(len(points)), np.argsort(locations, kind="stable")
        starts = np.flatnonzero(np.diff(locations[order], prepend=-1))
        for pairs in np.split(order, starts)[1:]:
            targets = self.points[points[pairs]]
            distances[pairs] = self._search(self.locations[locations[pairs[0]]], targets, np.inf)[0]
        return distances

    def locations_near(self, points: Ints, radius: float) -> Iterator[Ints]:
        count = len(self.locations)
        cells = self.locations, np.arange(count)  # several locations may share a vertex
        locations_at = csr_array((np.ones(count, bool), cells), (len(self._known), count))
        for vertex in self.points[points]:
            yield locations_at[self._ball(vertex, radius)].indices.astype(np.int64)

    def count_near(self, locations: Ints, radius: float, weights: Floats) -> Floats:
        held = np.bincount(self.points, weights, len(self._known))
        balls = (self._ball(vertex, radius) for vertex in self.locations[locations])
        return np.array([held[ball].sum() for ball in balls])

    def _ball(self, vertex: int, radius: float) -> Ints:
        return self._search(vertex, np.empty(0, np.int64), radius)[1]

    def _search(self, source: int, targets: Ints, radius: float) -> tuple[Floats, Ints]:
        scratch = self._known, self._wanted
        return _dijkstra(*self._arcs, *scratch, int(source), targets, float(radius))


@kernel
def _dijkstra(
    offsets: Ints,
    heads: Ints,
    lengths: Floats,
    known: Floats,
    wanted: Bools,
    source: int,
    targets: Ints,
    radius: float,
) -> tuple[Floats, Ints]:
    """The distances to the targets, and the vertices seen. Leaves `known` and `wanted` blank."""
    waiting = 0
    for target in targets:
        waiting += not wanted[target]
        wanted[target] = True
    known[source] = 0.0
    heap, seen = [(0.0, source)], [source]
    while len(heap) and (waiting or not len(targets)):
        distance, vertex = heapq.heappop(heap)
        if distance > known[vertex]:
            continue
        waiting -= int(wanted[vertex])
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            head, onward = heads[arc], distance + lengths[arc]
            if onward < known[head] and onward <= radius:
                if known[head] == np.inf:
                    seen.append(head)
                known[head] = onward
                heapq.heappush(heap, (onward, head))
    distances, ball = np.empty(len(targets)), np.empty(len(seen), np.int64)
    for i in range(len(targets)):
        distances[i], wanted[targets[i]] = known[targets[i]], False
    for i in range(len(seen)):
        ball[i], known[seen[i]] = seen[i], np.inf
    return distances, ball
