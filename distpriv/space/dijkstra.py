"""Dijkstra's search, compiled, in the three forms that queries on a graph need.

A search costs what it visits: it stops at its radius or its last target, and wipes only its tracks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpriv.arrays import Floats, Ints
from distpriv.compiled import inner, kernel

# Unsigned, which spares every array access a test for a negative index.
Vertices = NDArray[np.uint32]
ONE = np.uint64(1)


class Arcs(NamedTuple):
    """The arcs out of vertex v are `offsets[v]` to `offsets[v + 1]`, the shortest first."""

    offsets: Vertices
    heads: Vertices
    lengths: Floats


class Scratch(NamedTuple):
    """Working memory. After a search, `settled` starts with the vertices reached, nearest first."""

    known: Floats
    origins: Vertices
    settled: Vertices
    keys: Floats  # with `queued`, a binary heap that starts at index 1
    queued: Vertices

    @classmethod
    def for_graph(cls, arcs: Arcs) -> "Scratch":
        n = len(arcs.offsets) - 1
        room = n + len(arcs.heads) + 2
        origins, settled, queued = (np.empty(size, np.uint32) for size in (n, n, room))
        return cls(np.full(n, np.inf), origins, settled, np.empty(room), queued)


@inner
def _push(keys: Floats, queued: Vertices, slot: np.uint64, key: float, vertex: np.uint32) -> None:
    """Put an entry in the free `slot`, and let it rise."""
    while slot > ONE and keys[slot >> ONE] > key:
        keys[slot], queued[slot] = keys[slot >> ONE], queued[slot >> ONE]
        slot >>= ONE
    keys[slot], queued[slot] = key, vertex


@inner
def _drop_first(keys: Floats, queued: Vertices, last: np.uint64) -> None:
    """Sink the gap to a leaf and refill it with the last entry, which takes no guessed branch."""
    key, vertex, slot = keys[last], queued[last], ONE
    keys[last] = np.inf
    while slot + slot < last:
        left = slot + slot
        child = left + np.uint64(keys[left + ONE] < keys[left])
        keys[slot], queued[slot] = keys[child], queued[child]
        slot = child
    _push(keys, queued, slot, key, vertex)


@inner
def _search(
    arcs: Arcs, scratch: Scratch, sources: Ints, radius: float, held: Ints, enough: int
) -> int:
    """Settle vertices within `radius` of the sources, until they hold `enough`. Returns how many.

    Their `known` distances are the caller's to wipe; `origins` are positions in `sources`.
    """
    offsets, heads, lengths = arcs
    known, origins, settled, keys, queued = scratch
    size, count = np.uint64(0), 0
    for position in range(len(sources) if radius >= 0 else 0):
        source = sources[position]
        if known[source] > 0:
            size += ONE
            known[source], origins[source], keys[size], queued[size] = 0.0, position, 0.0, source
    while size and enough > 0:
        distance, vertex = keys[1], queued[1]
        _drop_first(keys, queued, size)
        size -= ONE
        if distance > known[vertex]:
            continue
        settled[count] = vertex
        count += 1
        enough -= held[vertex]
        for arc in range(offsets[vertex], offsets[vertex + ONE]):
            head, onward = heads[arc], distance + lengths[arc]
            if onward > radius:
                break
            if onward < known[head]:
                known[head], origins[head] = onward, origins[vertex]
                size += ONE
                _push(keys, queued, size, onward, head)
    for slot in range(1, int(size) + 1):
        if keys[slot] == known[queued[slot]]:  # the live entry of a vertex that was not settled
            known[queued[slot]] = np.inf
    return count


@kernel
def nearest_sources(arcs: Arcs, scratch: Scratch, sources: Ints, held: Ints, enough: int) -> None:
    """One search from all sources at once; the answer is left in `known` and `origins`."""
    _search(arcs, scratch, sources, np.inf, held, enough)


@kernel
def pair_distances(
    arcs: Arcs, scratch: Scratch, sources: Ints, targets: Ints, held: Ints, distances: Floats
) -> None:
    """One search for each run of equal sources. `held` comes and goes as zeros."""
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
    residents: tuple[Ints, Ints, Ints],
    most: int,
    lists: tuple[Ints, Ints, Floats],
) -> int:
    """List up to `most` residents within each source's radius, nearest first, while room lasts.

    `residents` is a `graph_search.Residents`.
    `lists` receives each ball's size, the places and their distances. Returns the balls done.
    """
    held, starts, places = residents
    sizes, found, distances = lists
    filled = 0
    for row in range(len(sources)):
        if filled + most > len(found):
            return row
        first = filled
        for rank in range(_search(arcs, scratch, sources[row : row + 1], radii[row], held, most)):
            vertex = scratch.settled[rank]
            for offset in range(min(held[vertex], first + most - filled)):
                found[filled] = places[starts[vertex] + offset]
                distances[filled] = scratch.known[vertex]
                filled += 1
            scratch.known[vertex] = np.inf
        sizes[row] = filled - first
    return len(sources)
