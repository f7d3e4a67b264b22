"""Distances taken straight from a problem's own data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem

EARTH_RADIUS_KM = 6371.0088
WIDEST_ANGLE = math.pi - 1e-6  # by the metric's definition
# Coordinates handled at once; so few stay in the processor's cache.
CHUNK_CELLS = 1 << 16


class Ruler(ABC):
    """Measures from points to locations. A solver's rounding may differ by `tolerance`."""

    relative_error = 1e-9
    absolute_error = 0.0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def tolerance(self, distance: float) -> float:
        """Return by how much a solver's figure for this distance may differ from ours."""
        return self.relative_error * abs(distance) + self.absolute_error

    @abstractmethod
    def paired(self, points: Ints, locations: Ints) -> Floats:
        """Return the distance from each of these points to the location in the same position."""

    def locations_near(self, points: Ints, radius: float) -> Iterator[Ints]:
        """Yield, for each point, the locations within `radius`."""
        every = np.arange(self.problem.n_locations)
        for point in points:
            yield every[self.paired(np.full(len(every), point), every) <= radius]

    def count_near(self, locations: Ints, radius: float, weights: Floats) -> Floats:
        """Return, for each location, the weight of the points within `radius`."""
        points = np.flatnonzero(weights)
        balls = (self.paired(points, np.full(len(points), at)) <= radius for at in locations)
        return np.array([weights[points[ball]].sum() for ball in balls])


class MatrixRuler(Ruler):
    """Looks distances up in a matrix."""

    def paired(self, points: Ints, locations: Ints) -> Floats:
        chosen = self.problem.locations
        columns = locations if chosen is None else chosen[locations]
        return np.asarray(self.problem.points[points, columns])


class PairRuler(Ruler):
    """Looks distances up in a table of pairs. A pair that it lacks is infinitely far apart."""

    def paired(self, points: Ints, locations: Ints) -> Floats:
        table = self.problem.points
        low, stops = table.offsets[points], table.offsets[points + 1]
        high, distances = stops.copy(), np.full(len(points), np.inf)
        while len(unsettled := np.flatnonzero(low < high)):  # a bisection in every row at once
            middle = (low[unsettled] + high[unsettled]) // 2
            before = table.columns[middle] < locations[unsettled]
            low[unsettled[before]], high[unsettled[~before]] = middle[before] + 1, middle[~before]
        listed = np.flatnonzero(low < stops)
        listed = listed[table.columns[low[listed]] == locations[listed]]
        distances[listed] = table.costs[low[listed]]
        return distances

    def locations_near(self, points: Ints, radius: float) -> Iterator[Ints]:
        table = self.problem.points
        for point in points:
            pairs = slice(table.offsets[point], table.offsets[point + 1])
            yield table.columns[pairs][table.costs[pairs] <= radius].astype(np.int64)

    def count_near(self, locations: Ints, radius: float, weights: Floats) -> Floats:
        table = self.problem.points
        near = np.flatnonzero(table.costs <= radius)
        owners = np.searchsorted(table.offsets, near, "right") - 1
        totals = np.bincount(table.columns[near], weights[owners], table.width)
        return totals[locations].astype(np.float64)


class CoordinateRuler(Ruler):
    """Computes distances from rows of coordinates."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.points: Floats = problem.points
        self.locations: Floats = problem.points if problem.locations is None else problem.locations

    def paired(self, points: Ints, locations: Ints) -> Floats:
        distances, step = np.empty(len(points)), max(1, CHUNK_CELLS // self.points.shape[1])
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            ends = self.points.take(points[rows], 0), self.locations.take(locations[rows], 0)
            distances[rows] = self._between(*ends)
        return distances

    @abstractmethod
    def _between(self, first: Floats, second: Floats) -> Floats:
        """Return the distance between each row of `first` and the same row of `second`."""


class GowerRuler(CoordinateRuler):
    """Gower's distance: the mean over the columns of a mismatch, or of a gap over the range."""

    def tolerance(self, distance: float) -> float:
        """Return the allowance for rounding, which is never as much as the distance itself.

        Scaling a column to its range costs 1e-16 or so, which must not hide a whole distance.
        """
        return self.relative_error * distance + min(1e-13, 1e-6 * distance)

    def locations_near(self, points: Ints, radius: float) -> Iterator[Ints]:
        return self._balls(self.points[points], self.locations, radius)

    def count_near(self, locations: Ints, radius: float, weights: Floats) -> Floats:
        counted = weights[weights > 0]
        balls = self._balls(self.locations[locations], self.points[weights > 0], radius)
        return np.array([counted[ball].sum() for ball in balls])

    def _balls(self, rows: Floats, others: Floats, radius: float) -> Iterator[Ints]:
        """Yield, for each of the rows, which of the others are within `radius`.

        Column by column, categories first, drop the others that are surely too far already.
        """
        categorical, columns = self.problem.categorical, np.ascontiguousarray(others.T)
        assert categorical is not None
        allowed = radius * len(categorical) * (1 + 1e-6)
        for row in rows:
            near, sums = np.arange(len(others)), np.zeros(len(others))
            for axis in np.argsort(~categorical, kind="stable"):
                values = columns[axis] if len(near) == len(others) else columns[axis][near]
                if categorical[axis]:
                    sums += values != row[axis]
                else:
                    sums += np.abs(values - row[axis]) / self._ranges[axis]
                if not (possible := sums <= allowed).all():
                    near, sums = near[possible], sums[possible]
            yield near[self._between(row[None], others[near]) <= radius]

    @cached_property
    def _ranges(self) -> Floats:
        """The range of each column over points and locations; 1 where all values are equal."""
        top = np.maximum(self.points.max(axis=0), self.locations.max(axis=0))
        ranges = top - np.minimum(self.points.min(axis=0), self.locations.min(axis=0))
        return np.where(ranges > 0, ranges, 1.0)

    def _between(self, first: Floats, second: Floats) -> Floats:
        categorical = self.problem.categorical
        assert categorical is not None
        terms = np.where(categorical, first != second, np.abs(first - second) / self._ranges)
        return np.asarray(terms.mean(axis=1))


class TreeRuler(CoordinateRuler):
    """A ruler whose balls are those of a p-norm in some embedding, where a k-d tree finds them."""

    power = 2.0

    @abstractmethod
    def _embedded(self, rows: Floats) -> Floats:
        """Return the rows' coordinates in the tree."""

    @abstractmethod
    def _embedded_radius(self, radius: float) -> float:
        """Return the radius in the tree of a ball of this radius."""

    def locations_near(self, points: Ints, radius: float) -> Iterator[Ints]:
        tree, reach = self._tree(self.locations), self._embedded_radius(radius)
        for row in self._embedded(self.points[points]):
            yield np.array(tree.query_ball_point(row, reach, self.power), np.int64)

    def count_near(self, locations: Ints, radius: float, weights: Floats) -> Floats:
        tree, reach = self._tree(self.points[weights > 0]), self._embedded_radius(radius)
        rows = self._embedded(self.locations[locations])
        if ((weights := weights[weights > 0]) == 1).all():
            return np.asarray(tree.query_ball_point(rows, reach, self.power, return_length=True))
        return np.array(
            [weights[tree.query_ball_point(row, reach, self.power)].sum() for row in rows]
        )

    def _tree(self, rows: Floats) -> Any:
        """Return a k-d tree of the rows."""
        from scipy.spatial import cKDTree

        return cKDTree(self._embedded(rows), leafsize=64, balanced_tree=False)


class NormRuler(TreeRuler):
    """Euclidean, Manhattan or Chebyshev distance."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.power = {"manhattan": 1.0, "euclidean": 2.0, "chebyshev": math.inf}[problem.metric]
        tables = [self.points] if problem.locations is None else [self.points, self.locations]
        largest = max(max(table.max(), -table.min()) for table in tables)
        # For the tree alone. A power of two divides exactly, and the squares just stay finite.
        self.unit = 2.0 ** max(math.frexp(largest)[1] - 480, -1000)

    def _between(self, first: Floats, second: Floats) -> Floats:
        gaps = first - second
        if self.power != 2:
            return np.asarray(np.linalg.norm(gaps, self.power, axis=1))
        with np.errstate(over="ignore"):
            lengths = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        doubtful = (lengths < 1e-140) | (lengths > 1e140)  # squares may have vanished or overflowed
        lengths[doubtful] = np.hypot.reduce(np.abs(gaps[doubtful]), axis=1)
        return np.asarray(lengths)

    def _embedded(self, rows: Floats) -> Floats:
        return rows / self.unit

    def _embedded_radius(self, radius: float) -> float:
        return radius / self.unit


class SphereRuler(TreeRuler):
    """Great-circle distance in kilometres, by the haversine formula."""

    relative_error = 1e-7  # the arcsine loses half its digits between antipodes
    absolute_error = 1e-9

    def _between(self, first: Floats, second: Floats) -> Floats:
        north, east = np.sin(np.radians(first - second) / 2).T ** 2
        shrink = np.cos(np.radians(first[:, 0])) * np.cos(np.radians(second[:, 0]))
        half_chord = np.sqrt(np.clip(north + shrink * east, 0, 1))
        return np.asarray(EARTH_RADIUS_KM * np.minimum(2 * np.arcsin(half_chord), WIDEST_ANGLE))

    def _embedded(self, rows: Floats) -> Floats:
        north, east = np.radians(rows).T
        flat = np.cos(north) * np.array([np.cos(east), np.sin(east)])
        return np.column_stack([*flat, np.sin(north)])

    def _embedded_radius(self, radius: float) -> float:
        half_angle = radius / (2 * EARTH_RADIUS_KM)
        return 2 * math.sin(half_angle) if half_angle < WIDEST_ANGLE / 2 else math.inf
