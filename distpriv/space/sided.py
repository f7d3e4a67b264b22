"""Distances that are given only from points to locations: one-way streets, and lists of pairs."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from distpriv.model.arrays import Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.model.graph_input import addable_lengths, length_matrix, longest_path
from distpriv.model.problem import Problem, vertices_of
from distpriv.space.graph import GraphPlaces
from distpriv.space.graph_search import Graph
from distpriv.space.places import Places


@dataclass(frozen=True, eq=False)
class Side:
    """All points, or all locations.

    `across` measures to the other side, and says inf for a pair that is unreachable. No other pair
    is farther apart than `longest`. `guide` has the same places in a connected metric space that
    holds both sides. It answers for two places of one side, and so only steers heuristics.
    """

    across: Places
    guide: Places
    has_points: bool
    longest: float


class SidedPlaces(Places):
    """Some places of a `Side`. As in a matrix, a finite distance stands in for "unreachable"."""

    def __init__(self, side: Side, indices: Ints | None = None) -> None:
        self.side, self.indices = side, indices

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.side, self.indices)

    def __len__(self) -> int:
        return len(self.side.across if self.indices is None else self.indices)

    def __getitem__(self, positions: Ints) -> Self:
        every = np.arange(len(self)) if self.indices is None else self.indices
        return type(self)(self.side, every[positions])

    @property
    def is_metric(self) -> bool:
        return False

    @property
    def is_surely_metric(self) -> bool:
        return False

    @property
    def longest_reachable(self) -> float:
        return self.side.longest

    @cached_property
    def across(self) -> Places:
        """These places, as they measure to the other side."""
        return self.side.across if self.indices is None else self.side.across[self.indices]

    @cached_property
    def guide(self) -> Places:
        """These places, as they measure to their own side."""
        return self.side.guide if self.indices is None else self.side.guide[self.indices]

    def distances(self, other: Self) -> Floats:
        if self._is_same_side(other):
            return self.guide.distances(other.guide)
        return self._finite(self.across.distances(other.across))

    def paired(self, other: Self, positions: Ints | None = None) -> Floats:
        if self._is_same_side(other):
            return self.guide.paired(other.guide, positions)
        return self._finite(self.across.paired(other.across, positions))

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        if self._is_same_side(other):
            return self.guide.nearest(other.guide)
        positions, distances = self.across.nearest(other.across)
        # All are equally far from a place that reaches none, so the guide may choose.
        if len(lost := np.flatnonzero(np.isinf(distances))):
            positions[lost] = self.guide[lost].nearest(other.guide)[0]
        return positions, self._finite(distances)

    def neighbors(self, other: Self, count: int) -> tuple[Ints, Floats]:
        if self._is_same_side(other):
            return self.guide.neighbors(other.guide, count)
        positions, distances = self.across.neighbors(other.across, count)
        return positions, self._finite(distances)

    def kth_distance(self, other: Self, count: int) -> Floats:
        if self._is_same_side(other) or count > len(other):
            return self.guide.kth_distance(other.guide, count)
        return self._finite(self.across.kth_distance(other.across, count))

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        if self._is_same_side(other):
            return self.guide.within(other.guide, radius)
        if (self._radii(radius) >= self._unreachable).any():
            return super().within(other, radius)
        return self.across.within(other.across, radius)

    def count_within(
        self,
        other: Self,
        radius: float | Floats,
        limit: float | None = None,
        weights: Floats | None = None,
    ) -> Floats:
        if self._is_same_side(other):
            return self.guide.count_within(other.guide, radius, limit, weights)
        counts = self.across.count_within(other.across, radius, limit, weights)
        if self._unreachable < np.inf:
            everything = len(other) if weights is None else weights.sum()
            counts[self._radii(radius) >= self._unreachable] = everything
        return counts

    def order(self) -> Ints:
        return self.guide.order()

    @property
    def _unreachable(self) -> float:
        """The finite distance that stands in for "unreachable"; inf if no pair is."""
        return 2 * self.side.longest or 1.0

    def _finite(self, distances: Floats) -> Floats:
        """Replace inf by `_unreachable`, in place, and return the distances."""
        return np.minimum(distances, self._unreachable, out=distances)

    def _is_same_side(self, other: Self) -> bool:
        return self.side.has_points == other.side.has_points


def sided_places(
    across: tuple[Places, Places], guides: tuple[Places, Places], longest: float
) -> tuple[Places, Places]:
    """Return the points and the locations, from a pair of each part of a `Side`.

    `longest` is inf if every pair is reachable.
    """
    points = Side(across[0], guides[0], has_points=True, longest=longest)
    locations = Side(across[1], guides[1], has_points=False, longest=longest)
    return SidedPlaces(points), SidedPlaces(locations)


def one_way_places(problem: Problem) -> tuple[Places, Places]:
    """Return the points and locations of a directed graph.

    A distance runs from a point to a location, so points search along the arcs, and locations
    against them.
    """
    matrix = length_matrix(problem.points, addable_lengths(problem.points))
    points, locations = vertices_of(problem)
    across = (
        GraphPlaces(Graph.of(matrix), points),
        GraphPlaces(Graph.of(matrix.T.tocsr()), locations),
    )
    arcs = matrix.tocoo()
    guide = Graph.guiding(arcs.row, arcs.col, arcs.data, matrix.shape[0])
    strong = np.array(problem.points.connected_components("strong").membership)
    all_reach = np.ptp(strong[np.append(points, locations)]) == 0
    longest = np.inf if all_reach else longest_path(matrix, directed=True)
    guides = GraphPlaces(guide, points), GraphPlaces(guide, locations)
    return sided_places(across, guides, longest)
