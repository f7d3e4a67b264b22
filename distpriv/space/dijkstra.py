"""Compiled shortest-path searches, in the three forms that queries on a graph need.

Dijkstra's search, except that it expands a band of nearly equal distances at once, and expands a
vertex again if it comes nearer after all. That is rare, and a band needs no heap. A search costs
what it visits: it stops at its radius or its last target, and resets only what it has marked.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpriv.backends.compiled import inner, kernel
from distpriv.model.arrays import Floats, Ints

# Unsigned, which spares every array access a test for a negative index.
Vertices = NDArray[np.uint32]
ONE = np.uint64(1)
# The bits of a vertex's state.
WAITING, EXPANDED = 1, 2
# Finding a band scans all waiting vertices, so it widens while it holds less than one in this many.
THIN_BAND = 32


class Arcs(NamedTuple):
    """The arcs out of vertex v are `offsets[v]` to `offsets[v + 1]`, the shortest first."""

    offsets: Vertices
    heads: Vertices
    lengths: Floats
    band_width: float  # the least range of distances that is expanded at once


class Residents(NamedTuple):
    """Which places stand at each vertex.

    Vertex v holds the `held[v]` places that `places` lists from `starts[v]` on.
    """

    held: Ints
    starts: Ints
    places: Ints

    @classmethod
    def of(cls, vertices: Ints, n_vertices: int) -> "Residents":
        """Return the residents, given the vertex of each place."""
        places, starts = np.argsort(vertices, kind="stable"), np.empty(n_vertices, np.int64)
        firsts = np.flatnonzero(np.diff(vertices[places], prepend=-1))
        starts[vertices[places[firsts]]] = firsts
        return cls(np.bincount(vertices, minlength=n_vertices), starts, places)


class Scratch(NamedTuple):
    """Working memory. After a search, `settled` starts with the vertices that it reached."""

    # By vertex.
    known: Floats  # the shortest distance so far
    states: NDArray[np.uint8]
    origins: Vertices  # the source that it is from
    # Lists of vertices.
    settled: Vertices  # expanded at least once
    waiting: Vertices
    band: Vertices  # being expanded

    @classmethod
    def for_graph(cls, arcs: Arcs) -> "Scratch":
        """Return working memory in which no vertex has been reached."""
        n = len(arcs.offsets) - 1
        origins, settled, waiting, band = np.empty((4, n + 1), np.uint32)
        return cls(np.full(n, np.inf), np.zeros(n, np.uint8), origins, settled, waiting, band)


@inner
def _search(
    arcs: Arcs, scratch: Scratch, sources: Ints, radius: float, held: Ints, enough: int
) -> int:
    """Settle the vertices within `radius` of the sources, or a smaller ball with `enough` places.

    `held` has the places at each vertex. Returns how many vertices were settled. Their `known`
    distances are the caller's to reset, and their `origins` are positions in `sources`.
    """
    offsets, heads, lengths, width = arcs
    known, states, origins, settled, waiting, band = scratch
    n_waiting = _enqueue_sources(scratch, sources) if enough > 0 else np.uint64(0)
    n_settled, lowest, farthest_held = 0, 0.0, 0.0
    while n_waiting and lowest <= radius:
        n_band, n_waiting, lowest = _take_band(scratch, n_waiting, min(lowest + width, radius))
        width = 2 * width if THIN_BAND * n_band < n_waiting else max(width / 2, arcs.band_width)
        for index in range(n_band):
            vertex = band[index]
            distance = known[vertex]
            if states[vertex] == WAITING:
                settled[n_settled] = vertex
                n_settled += 1
                enough -= held[vertex]
                farthest_held = max(farthest_held, distance if held[vertex] else 0.0)
                radius = min(radius, farthest_held) if enough <= 0 else radius
            states[vertex] = EXPANDED
            for arc in range(offsets[vertex], offsets[vertex + ONE]):
                head, onward = heads[arc], distance + lengths[arc]
                if onward > radius:
                    break
                if onward < known[head]:
                    known[head], origins[head], waiting[n_waiting] = onward, origins[vertex], head
                    n_waiting += np.uint64(states[head] & WAITING == 0)
                    states[head] |= WAITING
                    lowest = min(lowest, onward)
    return _keep_within(scratch, n_waiting, n_settled, radius)


@inner
def _enqueue_sources(scratch: Scratch, sources: Ints) -> np.uint64:
    """Make each distinct source wait at distance 0, and return how many there are."""
    n_waiting = np.uint64(0)
    for position in range(len(sources)):
        source = sources[position]
        if not scratch.states[source]:
            scratch.known[source], scratch.origins[source] = 0.0, position
            scratch.states[source], scratch.waiting[n_waiting] = WAITING, source
            n_waiting += ONE
    return n_waiting


@inner
def _take_band(
    scratch: Scratch, n_waiting: np.uint64, limit: float
) -> tuple[np.uint64, np.uint64, float]:
    """Move vertices up to `limit` to the band. Returns both sizes and the lowest distance left."""
    n_band, n_left, lowest = np.uint64(0), np.uint64(0), np.inf
    for index in range(n_waiting):
        vertex = scratch.waiting[index]
        beyond = scratch.known[vertex] > limit
        scratch.band[n_band] = scratch.waiting[n_left] = vertex  # both, which saves a branch
        n_band, n_left = n_band + np.uint64(not beyond), n_left + np.uint64(beyond)
    for index in range(n_left):
        lowest = min(lowest, scratch.known[scratch.waiting[index]])
    return n_band, n_left, lowest


@inner
def _keep_within(scratch: Scratch, n_waiting: np.uint64, n_settled: int, radius: float) -> int:
    """Reset all marks but the distances within `radius`, which alone are final.

    Returns how many vertices stay in `settled`.
    """
    for index in range(n_waiting):
        scratch.known[scratch.waiting[index]], scratch.states[scratch.waiting[index]] = np.inf, 0
    kept = 0
    for rank in range(n_settled):
        vertex = scratch.settled[rank]
        scratch.states[vertex] = 0
        if scratch.known[vertex] <= radius:
            scratch.settled[kept] = vertex
            kept += 1
        else:
            scratch.known[vertex] = np.inf
    return kept


@inner
def _select(found: Ints, distances: Floats, low: int, high: int, target: int) -> None:
    """Reorder the entries from `low` to `high` so that the nearest come first, up to `target`.

    This is Hoare's selection.
    """
    while low < high:
        pivot, left, right = distances[target], low, high
        while left <= right:
            while distances[left] < pivot:
                left += 1
            while distances[right] > pivot:
                right -= 1
            if left <= right:
                found[left], found[right] = found[right], found[left]
                distances[left], distances[right] = distances[right], distances[left]
                left, right = left + 1, right - 1
        low, high = left if right < target else low, right if target < left else high


@kernel
def nearest_sources(arcs: Arcs, scratch: Scratch, sources: Ints, held: Ints, enough: int) -> None:
    """Find the nearest source of each vertex, until `enough` of the `held` places have one.

    It is one search from all sources at once. The answer is left in `known` and `origins`.
    """
    _search(arcs, scratch, sources, np.inf, held, enough)


@kernel
def pair_distances(
    arcs: Arcs, scratch: Scratch, sources: Ints, targets: Ints, held: Ints, distances: Floats
) -> None:
    """Fill `distances` from each source to its target, by one search for each run of a source.

    `held` is scratch space, which comes and goes as zeros.
    """
    start = 0
    while start < len(sources):
        stop = start
        while stop < len(sources) and sources[stop] == sources[start]:
            held[targets[stop]] += 1
            stop += 1
        count = _search(arcs, scratch, sources[start : start + 1], np.inf, held, stop - start)
        for pair in range(start, stop):
            distances[pair], held[targets[pair]] = scratch.known[targets[pair]], 0
        for rank in range(count):
            scratch.known[scratch.settled[rank]] = np.inf
        start = stop


@kernel
def list_balls(
    arcs: Arcs,
    scratch: Scratch,
    sources: Ints,
    radii: Floats,
    residents: Residents,
    most: int,
    lists: tuple[Ints, Ints, Floats],
) -> int:
    """List the `most` nearest residents within each source's radius, while room lasts.

    `lists` receives each ball's size, the places and their distances. Returns how many balls are
    done.
    """
    held, starts, places = residents
    sizes, found, distances = lists
    filled = 0
    for row in range(len(sources)):
        if filled + len(places) > len(found):
            return row
        first = filled
        for rank in range(_search(arcs, scratch, sources[row : row + 1], radii[row], held, most)):
            vertex = scratch.settled[rank]
            for offset in range(min(held[vertex], most)):
                found[filled] = places[starts[vertex] + offset]
                distances[filled] = scratch.known[vertex]
                filled += 1
            scratch.known[vertex] = np.inf
        if filled - first > most:
            _select(found, distances, first, filled - 1, first + most - 1)
            filled = first + most
        sizes[row] = filled - first
    return len(sources)
