"""A small graph that keeps the distances among some vertices of a large one, nearly."""

import numpy as np

from distpriv.space.graph import GraphPlaces
from distpriv.space.graph_search import Graph

# Each vertex is joined to so many of its nearest. Paths are then about 2% too long, and with the
# arcs between bordering cells alone 8%.
NEIGHBORS = 12


def contracted(places: GraphPlaces) -> GraphPlaces:
    """Return the same places, in a graph that has only their vertices.

    Each arc is as long as some path between its ends. Arcs join near vertices, and those whose
    cells border on each other, which keeps every piece connected. Pieces are joined by long arcs.
    """
    vertices, homes = np.unique(places.vertices, return_inverse=True)
    graph, arcs = places.graph, places.graph.arcs
    kept = GraphPlaces(graph, vertices)
    cells, to_cell = GraphPlaces(graph, np.arange(len(graph.pieces))).nearest(kept)
    tails = np.repeat(np.arange(len(cells)), np.diff(arcs.offsets))
    crossing = np.flatnonzero(cells[tails] < cells[arcs.heads])
    tails, heads = tails[crossing], arcs.heads[crossing]
    across = to_cell[tails] + arcs.lengths[crossing] + to_cell[heads]
    near, distances = kept.neighbors(kept, min(NEIGHBORS + 1, len(kept)))
    tails = np.append(cells[tails], np.repeat(np.arange(len(kept)), near.shape[1]))
    heads, lengths = np.append(cells[heads], near), np.append(across, distances)
    real = (tails != heads) & (lengths < np.inf)
    return GraphPlaces(Graph.guiding(tails[real], heads[real], lengths[real], len(kept)), homes)
