"""Counts how much load the best choice of centres can serve, at any finite radius."""

from dataclasses import dataclass

import numpy as np

from distpriv.model.arrays import EXACT_BELOW, Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.rules.instance import Instance
from distpriv.rules.limits import WEIGHT_TOLERANCE
from distpriv.space import Places
from distpriv.space.stratified import StratifiedPlaces


@dataclass(frozen=True, eq=False)
class Plan:
    """Locations worth opening, and the further load that each one serves, the most first."""

    centers: Ints
    gains: Floats

    def served(self, n_centers: int) -> float:
        """Return the load that the best `n_centers` centres serve."""
        return float(self.gains[:n_centers].sum())


@dataclass(frozen=True, eq=False)
class Pieces:
    """The parts of the space that no path joins. Only a graph or strata make several."""

    instance: Instance
    of_point: Ints  # -1 where no location can be reached
    of_location: Ints

    @classmethod
    def of(cls, instance: Instance) -> "Pieces":
        """Find the piece of each point and location."""
        points, locations = instance.points, instance.locations
        if points.is_connected:
            return cls(instance, np.zeros(len(points), int), np.zeros(len(locations), int))
        if isinstance(locations, StratifiedPlaces) and locations.inner.is_connected:
            assert instance.strata is not None
            has_location = np.isin(instance.strata, locations.strata)
            return cls(instance, np.where(has_location, instance.strata, -1), locations.strata)
        leaders = locations[_first_of_each_piece(locations)]
        nearest, distances = points.nearest(leaders)
        of_point = np.where(np.isfinite(distances), nearest, -1)
        return cls(instance, of_point, locations.nearest(leaders)[0])

    @cached_property
    def loads(self) -> Floats:
        """The load of each piece and colour."""
        return self.instance.loads(self.of_point, int(self.of_location.max()) + 1)

    @cached_property
    def totals(self) -> Floats:
        """The weight of each piece."""
        return np.asarray(self.loads.sum(axis=1))

    @cached_property
    def servable(self) -> Floats:
        """How much of each piece's load clusters can hold: with exact shares, whole fairlets."""
        limits = self.instance.limits
        if limits.step == 1:
            return self.totals
        fairlet = np.rint(limits.low * limits.step)
        return np.asarray((self.loads[:, fairlet > 0] // fairlet[fairlet > 0]).min(1) * limits.step)

    @cached_property
    def most_clusters(self) -> Ints:
        """By piece, how many smallest clusters its loads could fill."""
        instance, least = self.instance, self.instance.limits.least
        n_points = np.bincount(self.of_point + 1, minlength=len(self.totals) + 1)[1:]
        has_the_colors = (self.loads > 0).sum(axis=1) >= instance.limits.variety
        most = np.where(has_the_colors, n_points, 0)
        needs = [(self.servable, instance.smallest), *zip(self.loads.T, least, strict=True)]
        for loads, need in needs:
            if need > 0:
                most = np.minimum(most, np.floor(loads / need * (1 + 1e-12)))
        return np.asarray(most, np.int64)

    @cached_property
    def plan(self) -> Plan:
        """The centres that serve the most load, whatever the radius.

        It opens each piece's roomiest locations, for as long as its points can fill another
        cluster. t centres of a piece serve min(its load, their room), if the piece can fill t
        smallest clusters. That is concave in t, so the k largest gains are the best choice of k
        centres. With weights or unequal minimums the gains are upper bounds. Takes O(m log m).
        """
        instance, piece = self.instance, self.of_location
        room = np.where(instance.limits.lower <= self.servable[piece], instance.room, 0.0)
        order = np.lexsort((instance.limits.lower, -room, piece))
        piece, room = piece[order], room[order]
        starts = np.searchsorted(piece, piece)
        before = np.cumsum(room) - room
        gains = np.clip(self.servable[piece] - (before - before[starts]), 0, room)
        ranks = np.arange(len(order)) - starts
        useful = np.flatnonzero((gains > 0) & (ranks < self.most_clusters[piece]))
        useful = useful[np.argsort(-gains[useful], kind="stable")]
        return Plan(order[useful], gains[useful])

    @property
    def due(self) -> float:
        """The load that must be served, less a margin for the rounding of sums."""
        instance = self.instance
        is_exact = instance.has_whole_loads and instance.room.sum() < EXACT_BELOW
        margin = 0 if is_exact else 100 * WEIGHT_TOLERANCE * instance.total
        return instance.total - instance.outliers - margin


def _first_of_each_piece(locations: Places) -> Ints:
    """Return the location of the lowest index in each piece.

    Bit by bit, it drops the locations that can reach one of lower index: log m searches in all.
    """
    alive = np.arange(len(locations))
    for bit in reversed(range(len(locations).bit_length())):
        high = (alive >> bit) % 2 == 1
        if high.any():
            beaten = np.zeros(len(alive), bool)
            beaten[high] = np.isfinite(locations[alive[high]].nearest(locations[alive[~high]])[1])
            alive = alive[~beaten]
    return alive
