"""Which points of a network are neighbours, and the pieces that borders make of clusters."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from distpriv.model.arrays import Ints
from distpriv.space.graph import GraphPlaces
from distpriv.space.places import Places
from distpriv.space.sided import SidedPlaces
from distpriv.space.stratified import unstratified

# Many points at one vertex all border on each other. Beyond this many pairs, none are listed.
MOST_PAIRS = 30_000_000


def pieces_of(borders: csr_array, labels: Ints) -> Ints:
    """Return each point's piece: the points that borders join to it through its own label."""
    pairs = borders.tocoo()
    same = labels[pairs.row] == labels[pairs.col]
    links = csr_array((pairs.data[same], (pairs.row[same], pairs.col[same])), borders.shape)
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


def borders_of(points: Places) -> csr_array | None:
    """Points by points, true where an edge leads from one to the other; None without a network.

    A vertex without a point belongs to the nearest that has one. Directions do not count.
    """
    points = unstratified(points)
    places = points.across if isinstance(points, SidedPlaces) else points
    if not isinstance(places, GraphPlaces):
        return None
    arcs, size = places.graph.arcs, len(places.graph.pieces)
    offsets, heads = arcs.offsets.astype(np.int32), arcs.heads.astype(np.int32)
    held = places.graph.count_by_vertex(places.vertices)
    owners, homes = np.arange(size), np.flatnonzero(held)
    if len(homes) < size:
        matrix = csr_array((arcs.lengths.copy(), heads, offsets), (size, size))
        owners = dijkstra(matrix, False, homes, True, min_only=True)[2].astype(np.int64)
        owners[homes] = homes
    tails, tips = np.repeat(owners, np.diff(offsets)), owners[heads]
    tails, tips = tails[tails != tips], tips[tails != tips]
    ends = np.r_[tails, tips, homes], np.r_[tips, tails, homes]
    beside = csr_array((np.ones(len(ends[0]), bool), ends), (size, size))
    if held @ (beside @ held) > MOST_PAIRS:
        return None
    at = csr_array((np.ones(len(places), bool), (np.arange(len(places)), places.vertices)))
    at.resize(len(places), size)
    return csr_array(at @ beside @ at.T)
