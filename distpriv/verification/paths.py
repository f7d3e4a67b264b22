"""Shortest paths in a problem's graph."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from distpriv.backends.compiled import kernel
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.problem import Problem
from distpriv.verification.rulers import Ruler

Arcs = tuple[Ints, Ints, Floats]  # offsets by tail, heads and lengths


class GraphRuler(Ruler):
    """Measures shortest paths in a graph.

    Each search ends at its last target or its radius, so many small clusters cost little. A
    distance runs from the point to the location, so a search from a location goes against arcs.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        graph = problem.points
        size = graph.vcount()
        self.points = np.arange(size) if problem.vertices is None else problem.vertices
        self.locations = self.points if problem.locations is None else problem.locations
        ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
        weighted = "weight" in graph.es.attributes()
        lengths = np.array(graph.es["weight"], float) if weighted else np.ones(len(ends))
        if not graph.is_directed():
            ends, lengths = np.vstack([ends, ends[:, ::-1]]), np.tile(lengths, 2)
        self._outward = self._inward = _arcs_by_tail(ends, lengths, size)
        if graph.is_directed():
            self._inward = _arcs_by_tail(ends[:, ::-1], lengths, size)
        self._known, self._wanted = np.full(size, np.inf), np.zeros(size, bool)

    def paired(self, points: Ints, locations: Ints) -> Floats:
        distances, order = np.empty(len(points)), np.argsort(locations, kind="stable")
        starts = np.flatnonzero(np.diff(locations[order], prepend=-1))
        for pairs in np.split(order, starts)[1:]:
            targets = self.points[points[pairs]]
            center = self.locations[locations[pairs[0]]]
            distances[pairs] = self._search(self._inward, center, targets, np.inf)[0]
        return distances

    def locations_near(self, points: Ints, radius: float) -> Iterator[Ints]:
        count = len(self.locations)
        cells = self.locations, np.arange(count)  # several locations may share a vertex
        locations_at = csr_array((np.ones(count, bool), cells), (len(self._known), count))
        for vertex in self.points[points]:
            yield locations_at[self._ball(self._outward, vertex, radius)].indices.astype(np.int64)

    def count_near(self, locations: Ints, radius: float, weights: Floats) -> Floats:
        held = np.bincount(self.points, weights, len(self._known))
        balls = (self._ball(self._inward, vertex, radius) for vertex in self.locations[locations])
        return np.array([held[ball].sum() for ball in balls])

    def disconnected_clusters(self, labels: Ints) -> int:
        """Return how many territories are in pieces, whichever way their streets run.

        A territory is the vertices of a cluster's members, and every vertex without a point whose
        nearest point is at one of those.
        """
        size, served, borders = len(self._known), labels >= 0, self._borders()
        # A vertex may hold members of several clusters, and is then a plot of each.
        plots = np.unique(labels[served] * size + self.points[served])
        if not len(plots):
            return 0
        beside = borders[plots % size].tocoo()
        wanted = plots[beside.row] // size * size + beside.col
        found = np.searchsorted(plots, wanted).clip(max=len(plots) - 1)
        joined = plots[found] == wanted
        links = np.ones(joined.sum(), bool), (beside.row[joined], found[joined])
        pieces = connected_components(csr_array(links, (len(plots),) * 2), directed=False)[1]
        clusters = plots[np.unique(pieces, return_index=True)[1]] // size
        return int(np.count_nonzero(np.bincount(clusters) > 1))

    def _borders(self) -> csr_array:
        """Return which vertices with points adjoin, if each other vertex joins its nearest one."""
        offsets, heads, lengths = self._outward
        size, homes = len(self._known), np.unique(self.points)
        owners = np.arange(size)
        if len(homes) < size:
            matrix = csr_array((lengths, heads, offsets), (size, size))
            owners = dijkstra(matrix, False, homes, True, min_only=True)[2].astype(np.int64)
            owners[homes] = homes
        tails, heads = np.repeat(owners, np.diff(offsets)), owners[heads]
        tails, heads = tails[tails != heads], heads[tails != heads]
        return csr_array((np.ones(len(tails), bool), (tails, heads)), (size, size))

    def _ball(self, arcs: Arcs, vertex: int, radius: float) -> Ints:
        """Return the vertices within `radius` of one."""
        return self._search(arcs, vertex, np.empty(0, np.int64), radius)[1]

    def _search(self, arcs: Arcs, source: int, targets: Ints, radius: float) -> tuple[Floats, Ints]:
        """Return the distances from `source` to the targets, and the vertices seen on the way."""
        scratch = self._known, self._wanted
        return _dijkstra(*arcs, *scratch, int(source), targets, float(radius))


def _arcs_by_tail(ends: Ints, lengths: Floats, size: int) -> Arcs:
    """Return the arcs sorted by their tails, for `size` vertices."""
    order = np.argsort(ends[:, 0], kind="stable")
    return np.searchsorted(ends[order, 0], np.arange(size + 1)), ends[order, 1], lengths[order]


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
    """Return the distances to the targets, and the vertices seen within `radius`.

    `known` and `wanted` are scratch arrays, which it leaves blank again.
    """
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
