"""The graph of points and locations within τ of each other, and smaller stand-ins for it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array, eye_array

from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.paper.base.task import Task, Undecided
from distpriv.space import Places
from distpriv.space.nets import farthest_first

T = TypeVar("T")

# An LP on this many edges takes about a second.
FEW_EDGES = 20_000
# Nodes of the coarse graphs. Even if complete, the first has about `FEW_EDGES` edges.
NET_SIZES = (150, 500)
# The graph itself is used up to this size, which `EXACT_POINTS` and as many locations never exceed.
EXACT_POINTS = 1_000
MOST_EDGES = EXACT_POINTS**2
MOST_VERTICES = 20_000


@dataclass(frozen=True, eq=False)
class ThresholdGraph:
    """Edges from point nodes to location nodes. The places of one node have the same edges.

    If `reflexive`, node i holds the same places on both sides and has an edge to itself.
    """

    edges: csr_array
    point_nodes: Ints
    location_nodes: Ints
    reflexive: bool

    @classmethod
    def of(cls, edges: csr_array, reflexive: bool) -> "ThresholdGraph":
        """Return the graph with a node for every place."""
        n, n_locations = edges.shape
        edges = edges + eye_array(n, dtype=bool, format="csr") if reflexive else edges
        return cls(edges, np.arange(n), np.arange(n_locations), reflexive)

    @property
    def first_points(self) -> Ints:
        """One point of each point node."""
        return np.unique(self.point_nodes, return_index=True)[1]


def on_threshold_graph(task: Task, algorithm: Callable[[ThresholdGraph], T | None]) -> T | None:
    """Run an algorithm that checks its own radius on finer and finer graphs, until it decides.

    A coarse graph merges near places and keeps every edge. So a clustering of radius τ is one of
    the coarse graph too and a refutation stands; only the radius is no longer assured.
    """
    for graph in _graphs(task):
        with suppress(Undecided):
            return algorithm(graph)
    raise Undecided("no graph of a workable size decides the threshold")


def _graphs(task: Task) -> Iterator[ThresholdGraph]:
    """Yield the coarse graphs that save at least half the edges, then the true one if it fits."""
    n_edges = np.inf
    if max(task.n, len(task.locations)) <= MOST_VERTICES:
        n_edges = task.points.count_within(task.locations, task.tau).sum()
    for size in NET_SIZES:
        if n_edges <= FEW_EDGES:
            break
        coarse = _coarse_graph(task, size)
        if coarse.edges.nnz < n_edges / 2:
            yield coarse
    if n_edges <= MOST_EDGES:
        yield ThresholdGraph.of(task.points.within(task.locations, task.tau), task.is_center)


def _coarse_graph(task: Task, size: int) -> ThresholdGraph:
    """Return the graph of `size` cells, with an edge wherever members could be within τ."""
    points, point_nodes, point_radii = cells = _cells(task.points, size)
    locations, location_nodes, radii = cells if task.is_center else _cells(task.locations, size)
    limits = (task.tau + (point_radii[:, None] + radii)) * (1 + SLACK)
    edges = points.distances(locations) <= limits
    if task.is_center:
        np.fill_diagonal(edges, True)
    return ThresholdGraph(csr_array(edges), point_nodes, location_nodes, task.is_center)


def _cells(places: Places, size: int) -> tuple[Places, Ints, Floats]:
    """Return `size` places far apart, the nearest of them to each place, and the cells' radii."""
    picks, nodes, distances = farthest_first(places, size)
    radii = np.zeros(len(picks))
    np.maximum.at(radii, nodes, distances)
    return places[picks], nodes, radii
