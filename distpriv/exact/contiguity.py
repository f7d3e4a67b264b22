"""The rows of an assignment program that keep its clusters connected.

They are too many to list, so those that a solution breaks are added, and the program runs again.
Write x(p, i) for "p joins i". If a set C of points separates p from q, then a connected cluster
with both has a point of C: x(p, i) + x(q, i) − 1 ≤ Σ x(c, i) over c in C. Where centres are members
and C separates p from i itself, that is x(p, i) ≤ Σ x(c, i).
"""

import numpy as np

from distpriv.backends.program import Program
from distpriv.model.arrays import Bools, Ints, distinct, without
from distpriv.rules.instance import Instance
from distpriv.space.borders import pieces_of


def reach_through_members(instance: Instance, reach: Bools) -> Bools:
    """Return the part of each centre's ball that a path within the ball joins to the centre.

    `reach` is by point and location, and location i is point i.
    """
    assert instance.borders is not None
    kept = np.zeros_like(reach)
    for center in np.flatnonzero(reach.diagonal()):
        pieces = pieces_of(instance.borders, reach[:, center].astype(np.int64))
        kept[:, center] = pieces == pieces[center]
    return kept


class Separators:
    """Adds the rows to a program with a variable in `joins` for each point and location, or -1."""

    def __init__(
        self, instance: Instance, program: Program, locations: Ints, joins: Ints, opened: Ints
    ) -> None:
        assert instance.borders is not None
        self.borders, self.holds_centers = instance.borders, instance.holds_centers
        self.program, self.locations, self.joins, self.opened = program, locations, joins, opened
        if self.holds_centers:
            each = np.arange(len(locations))
            own = each, joins[locations, each], 1
            program.require(len(each), own, (each, opened, -1), lower=0, upper=0)
            for point in range(instance.n):  # the smallest separators, which spare many runs
                self._separate_from_centers(np.array([point]), self._beside(np.array([point])))

    def exclude(self, labels: Ints) -> bool:
        """Forbid the stray pieces of these clusters, which index the locations. False if none."""
        pieces, found = pieces_of(self.borders, labels), False
        for cluster in distinct(labels[labels >= 0]):
            members = np.flatnonzero(labels == cluster)
            root = self.locations[cluster] if self.holds_centers else members[0]
            for piece in without(pieces[members], [pieces[root]]):
                self._separate(
                    np.flatnonzero(pieces == piece), np.flatnonzero(pieces == pieces[root])
                )
                found = True
        return found

    def _separate(self, stray: Ints, main: Ints) -> None:
        """Add the rows of a minimal separator between two pieces, for every location."""
        is_rim = np.zeros(len(self.joins), np.int64)
        is_rim[self._beside(stray)] = 1
        sides = pieces_of(self.borders, is_rim)
        far_side = np.flatnonzero(sides == sides[main[0]])
        separator = self._beside(far_side)
        if self.holds_centers:
            self._separate_from_centers(stray, separator, far_side)
            return
        for point in stray:
            sites = np.flatnonzero((self.joins[point] >= 0) & (self.joins[main[0]] >= 0))
            each = np.arange(len(sites))
            ends = each, self.joins[[point, main[0]]][:, sites], 1
            crossing = self._terms(separator, sites)
            self.program.require(
                len(sites), ends, crossing, (each, self.opened[sites], -1), upper=0
            )

    def _separate_from_centers(
        self, points: Ints, separator: Ints, far_side: Ints | None = None
    ) -> None:
        """Require a point of the separator in each cluster of the points with a centre beyond it.

        By default all points but these and the separator are beyond.
        """
        if far_side is None:
            far_side = without(np.arange(len(self.joins)), np.append(points, separator))
        is_beyond = np.isin(self.locations, far_side)
        for point in points:
            sites = np.flatnonzero(is_beyond & (self.joins[point] >= 0))
            own = np.arange(len(sites)), self.joins[point, sites], 1
            self.program.require(len(sites), own, self._terms(separator, sites), upper=0)

    def _terms(self, separator: Ints, sites: Ints) -> tuple[Ints, Ints, int]:
        """Return −Σ x(c, i) over the separator, in a row for each of the sites."""
        variables = self.joins[separator][:, sites]
        return np.nonzero(variables >= 0)[1], variables[variables >= 0], -1

    def _beside(self, points: Ints) -> Ints:
        """Return the other points that touch these."""
        return without(self.borders[points].indices, points)
