"""The monarch tree of Khuller and Sussmann, along which roundings pass what is left over."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array

from distpriv.model.arrays import Ints
from distpriv.paper.base.threshold_graph import ThresholdGraph


class Monarch(NamedTuple):
    """A point node, and the path to its parent, which runs node - link - ... - gate - parent."""

    node: int
    component: int
    parent: int = -1
    link: int = -1
    gate: int = -1


class MonarchTree:
    """Point nodes that are at least `spacing` hops apart, each exactly that far from its parent.

    `spacing` is 3, or 4 for suppliers, so no location is a neighbour of two monarchs. Every
    component that has points is one tree, and parents come before children. Takes linear time.

    Per location node, `rulers` is a nearest monarch (-1 in a component without points), `gates`
    that monarch's neighbour on the way there, and `courts` the monarch that it adjoins, or -1.
    """

    def __init__(self, graph: ThresholdGraph) -> None:
        edges = graph.edges
        self.spacing = 3 if graph.reflexive else 4
        self.monarchs: list[Monarch] = []
        self.n_components = 0
        # Both sides are numbered as vertices of one graph, the location nodes from `_offset` on.
        self._offset = 0 if graph.reflexive else edges.shape[0]
        both_ways = [[None, edges], [edges.T, None]]
        self._adjacency = edges if graph.reflexive else block_array(both_ways, format="csr")
        self._hops = np.full(self._adjacency.shape[0], self.spacing + 1)
        self._rulers, self._gates, self._previous = np.full((3, len(self._hops)), -1)
        for node in range(edges.shape[0]):
            if self._rulers[node] < 0:
                self._grow_tree(node)
        self.rulers: Ints = self._rulers[self._offset :]
        self.gates: Ints = self._gates[self._offset :] - self._offset
        self.courts: Ints = np.where(self._hops[self._offset :] <= 1, self.rulers, -1)

    def __len__(self) -> int:
        return len(self.monarchs)

    @property
    def nodes(self) -> Ints:
        """The point node of each monarch."""
        return np.array([monarch.node for monarch in self.monarchs])

    @property
    def components(self) -> Ints:
        """The component of each location node; -1 if it has no points."""
        return np.array([*(monarch.component for monarch in self.monarchs), -1])[self.rulers]

    def children_first(self) -> Iterator[tuple[int, Monarch]]:
        """Return the monarchs with their indices, each before its parent."""
        return reversed(list(enumerate(self.monarchs)))

    def _grow_tree(self, root: int) -> None:
        """Add the monarchs of the component of `root`."""
        waiting = deque(self._add_monarch(Monarch(root, self.n_components)))
        while waiting:
            node = waiting.popleft()
            if self._hops[node] == self.spacing:
                link, gate = self._previous[node] - self._offset, self._gates[node] - self._offset
                child = Monarch(node, self.n_components, self._rulers[node], link, gate)
                waiting += self._add_monarch(child)
        self.n_components += 1

    def _add_monarch(self, monarch: Monarch) -> list[int]:
        """Add a monarch, give it the vertices nearest to it, and return those `spacing` away."""
        offsets, ends = self._adjacency.indptr, self._adjacency.indices
        ruler, frontier = len(self.monarchs), [monarch.node]
        self.monarchs.append(monarch)
        self._hops[frontier], self._rulers[frontier], self._gates[frontier] = 0, ruler, frontier
        for hops in range(1, self.spacing + 1):
            reached: list[int] = []
            for vertex in frontier:
                neighbors = ends[offsets[vertex] : offsets[vertex + 1]]
                won = neighbors[self._hops[neighbors] > hops]
                self._hops[won], self._rulers[won], self._previous[won] = hops, ruler, vertex
                self._gates[won] = won if hops == 1 else self._gates[vertex]
                reached += won.tolist()
            frontier = reached
        return frontier
