"""Counts how many points the best choice of centres can serve, at any finite radius."""

from dataclasses import dataclass

import numpy as np

from distpriv.feasibility.rules import colors_of, count_table, largest_sizes, least_counts
from distpriv.instance import Instance
from distpriv.model.arrays import Ints
from distpriv.space import Places


@dataclass(frozen=True, eq=False)
class Pieces:
    """The parts of the space that no path joins. Only a graph has more than one."""

    of_point: Ints  # -1 where no location can be reached
    of_location: Ints
    counts: Ints  # points by piece and colour

    @classmethod
    def of(cls, instance: Instance) -> "Pieces":
        points, locations = instance.points, instance.locations
        if points.is_connected:
            of_point, of_location = np.zeros(len(points), int), np.zeros(len(locations), int)
        else:
            leaders = locations[_first_of_each_piece(locations)]
            of_location = locations.nearest(leaders)[0]
            nearest, distances = points.nearest(leaders)
            of_point = np.where(np.isfinite(distances), nearest, -1)
        shape = int(of_location.max()) + 1, len(instance.color_counts)
        return cls(of_point, of_location, count_table(of_point, colors_of(instance), *shape))

    @property
    def sizes(self) -> Ints:
        return np.asarray(self.counts.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Plan:
    """Locations worth opening, and the further points that each one serves, the most first."""

    centers: Ints
    gains: Ints

    def served(self, n_centers: int) -> int:
        return int(self.gains[:n_centers].sum())


def best_plan(instance: Instance, pieces: Pieces) -> Plan:
    """Open each piece's roomiest locations, for as long as its points can fill another cluster.

    t centres of a piece serve min(its points, their capacities), if the piece has the points of
    each colour for t smallest clusters. That is concave in t, so the k largest gains are the best
    choice of k centres. Takes O(m log m) for m locations.
    """
    room, least = largest_sizes(instance), least_counts(instance)
    order = np.lexsort((-room, pieces.of_location))
    piece, room = pieces.of_location[order], room[order]
    starts = np.searchsorted(piece, piece)
    before = np.cumsum(room) - room
    gains = np.clip(pieces.sizes[piece] - (before - before[starts]), 0, room)
    by_color = pieces.counts[:, least > 0] // least[least > 0]
    most = np.column_stack([by_color, pieces.sizes // instance.smallest_cluster]).min(axis=1)
    useful = np.flatnonzero((gains > 0) & (np.arange(len(order)) - starts < most[piece]))
    useful = useful[np.argsort(-gains[useful], kind="stable")]
    return Plan(order[useful], gains[useful])


def _first_of_each_piece(locations: Places) -> Ints:
    """Bit by bit, drop the locations that can reach one of lower index: log m searches in all."""
    alive = np.arange(len(locations))
    for bit in reversed(range(len(locations).bit_length())):
        high = (alive >> bit) % 2 == 1
        if high.any():
            beaten = np.zeros(len(alive), bool)
            beaten[high] = np.isfinite(locations[alive[high]].nearest(locations[alive[~high]])[1])
            alive = alive[~beaten]
    return alive
