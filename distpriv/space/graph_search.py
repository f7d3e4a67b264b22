"""A graph as plain arrays, and the balls around its vertices."""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.model.graph_input import LONGEST_EDGE, longest_path
from distpriv.model.pair_table import PairTable
from distpriv.space.dijkstra import Arcs, Residents, Scratch, list_balls

# Pairs that one call of the search lists before they are used up: few enough to stay in the cache.
PAIRS_AT_ONCE = 1 << 16
# Vertices that the remembered balls may hold together, 128 MiB, and what a ball itself counts as.
REMEMBERED = 1 << 25
BALL_OVERHEAD = 100

# The vertices within a radius of a source, by source and radius.
KnownBalls = dict[tuple[int, float], NDArray[np.int32]]


class Balls(NamedTuple):
    """What some consecutive searches found, search by search."""

    rows: slice  # which searches
    sizes: Ints  # how many places each found
    positions: Ints  # of those places
    distances: Floats

    def row_of_each_entry(self) -> Ints:
        """Return the search that found each entry of `positions`."""
        return np.repeat(np.arange(self.rows.start, self.rows.stop), self.sizes)

    @staticmethod
    def stack(parts: Iterable["Balls"], width: int) -> csr_array:
        """Return all these balls as one sparse table of searches by `width` places."""
        sizes, columns = [np.empty(0, np.int64)], [np.empty(0, np.int32)]
        for balls in parts:
            sizes.append(balls.sizes.copy())
            columns.append(balls.positions.astype(np.int32))
        return _boolean_rows(np.concatenate(sizes), np.concatenate(columns), width)


class Graph:
    """A graph's arcs, and the connected piece of each vertex.

    Only its arrays are pickled, and Ray shares those without a copy.
    """

    def __init__(self, arcs: Arcs, pieces: Ints) -> None:
        for array in (arcs.offsets, arcs.heads, arcs.lengths):
            array.setflags(write=False)  # as from Ray's object store, so that kernels compile once
        self.arcs, self.pieces = arcs, pieces
        self._remembered: OrderedDict[tuple[int, float], NDArray[np.int32]] = OrderedDict()
        self._n_remembered, self._lock = 0, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.arcs, self.pieces)

    @classmethod
    def of(cls, matrix: csr_array) -> Self:
        """Return the graph of a sparse matrix of arc lengths."""
        tails = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        order = np.lexsort((matrix.data, tails))
        offsets, heads = matrix.indptr.astype(np.uint32), matrix.indices[order].astype(np.uint32)
        pieces = connected_components(matrix, directed=False)[1]
        lengths = matrix.data[order]
        # In a band as wide as a typical vertex's shortest arc, few paths take more than one step.
        shortest = lengths[lengths > 0][np.diff(tails[lengths > 0], prepend=-1) > 0]
        width = float(np.median(shortest)) if len(shortest) else 1.0
        return cls(Arcs(offsets, heads, lengths, width), pieces.astype(np.int64))

    @classmethod
    def guiding(cls, tails: Ints, heads: Ints, lengths: Floats, size: int) -> Self:
        """Return a connected, undirected graph from these arcs, which only guides heuristics.

        Long edges join its pieces.
        """
        lengths = np.minimum(lengths, LONGEST_EDGE)
        matrix = _both_ways(tails, heads, lengths, size)
        roots = np.unique(connected_components(matrix, directed=False)[1], return_index=True)[1]
        span = max(longest_path(matrix, directed=False), lengths.max(initial=0.0)) or 1.0
        tails, heads = np.append(tails, roots[1:]), np.append(heads, 0 * roots[1:])
        lengths = np.append(lengths, np.full(len(roots) - 1, span))
        lengths -= np.fmod(lengths, math.ulp(4 * span))  # so that sums are exact
        return cls.of(_both_ways(tails, heads, lengths, size))

    def workspace(self) -> tuple[Arcs, Scratch]:
        """Return the arcs and fresh working memory, the first arguments of every search."""
        return self.arcs, Scratch.for_graph(self.arcs)

    def count_by_vertex(self, vertices: Ints) -> Ints:
        """Return how often each vertex of the graph is among these."""
        return np.bincount(vertices, minlength=len(self.pieces))

    def balls(
        self, sources: Ints, radii: Floats, residents: Residents, most: int | None = None
    ) -> Iterator[Balls]:
        """Yield the `most` nearest residents within each source's radius, in batches.

        The next batch overwrites the arrays of the last.
        """
        most = len(residents.places) if most is None else int(most)
        room = len(residents.places) + min(PAIRS_AT_ONCE, most * len(sources))
        lists = np.empty(len(sources), np.int64), np.empty(room, np.int64), np.empty(room)
        workspace, sources, start = self.workspace(), sources.copy(), 0
        while start < len(sources):
            done = list_balls(*workspace, sources[start:], radii[start:], residents, most, lists)
            sizes = lists[0][:done]
            filled = sizes.sum()
            yield Balls(slice(start, start + done), sizes, lists[1][:filled], lists[2][:filled])
            start += done

    def recurring_balls(self, sources: Ints, radius: float) -> Iterator[csr_array]:
        """Yield sparse tables of a few sources by the vertices within `radius` of them.

        The balls are remembered, for callers that ask for the same ones again.
        """
        width = len(self.pieces)
        step = max(REMEMBERED // (2 * width), 1)
        for start in range(0, len(sources), step):
            keys = [(source, radius) for source in sources[start : start + step].tolist()]
            found = {key: self._remembered.get(key) for key in keys}
            known = {key: ball for key, ball in found.items() if ball is not None}
            known |= self._searched([key[0] for key in found if key not in known], radius)
            self._remember(known)
            balls = [known[key] for key in keys]
            yield _boolean_rows(np.array(list(map(len, balls))), np.concatenate(balls), width)

    @cached_property
    def _every_vertex(self) -> Residents:
        return Residents.of(np.arange(len(self.pieces)), len(self.pieces))

    def _searched(self, sources: list[int], radius: float) -> KnownBalls:
        """Search for the balls of these sources, and return them."""
        found, radii = {}, np.full(len(sources), radius)
        for balls in self.balls(np.array(sources, np.int64), radii, self._every_vertex):
            parts = np.split(balls.positions, np.cumsum(balls.sizes)[:-1])
            for source, ball in zip(sources[balls.rows], parts, strict=True):
                found[source, radius] = ball.astype(np.int32)
        return found

    def _remember(self, just_used: KnownBalls) -> None:
        """Keep these balls, and forget those that have gone unused for longest."""
        with self._lock:
            for key, ball in just_used.items():
                if self._remembered.pop(key, None) is None:
                    self._n_remembered += len(ball) + BALL_OVERHEAD
                self._remembered[key] = ball
            while self._n_remembered > REMEMBERED:
                self._n_remembered -= len(self._remembered.popitem(last=False)[1]) + BALL_OVERHEAD


def renumbered(matrix: csr_array) -> tuple[csr_array, Ints]:
    """Return an undirected graph with near numbers for near vertices, and the new numbers.

    A search in a large graph mostly waits for memory, so this makes it several times as fast.
    """
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.arange(len(order))
    rows = matrix[order]
    return csr_array((rows.data, numbers[rows.indices], rows.indptr), matrix.shape), numbers


def _both_ways(tails: Ints, heads: Ints, lengths: Floats, size: int) -> csr_array:
    """Return the symmetric matrix of these arcs, with the shortest of any that are parallel."""
    ends = np.append(tails, heads), np.append(heads, tails)
    shortest = PairTable.of(*ends, np.tile(lengths, 2), (size, size))
    return csr_array((shortest.costs, shortest.columns, shortest.offsets), shortest.shape)


def _boolean_rows(sizes: Ints, columns: NDArray[np.int32], width: int) -> csr_array:
    """Return the sparse table whose rows have, in turn, `sizes` of these columns."""
    offsets = np.append(0, np.cumsum(sizes)).astype(np.int32 if len(columns) < 2**31 else np.int64)
    return csr_array((np.ones(len(columns), bool), columns, offsets), (len(sizes), width))
