"""Distances from a table that the user supplied."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distpriv.backends.compiled import kernel, read_only
from distpriv.model.arrays import SLACK, Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.model.problem import Problem
from distpriv.space.places import Places

# The share of SLACK that one use of the triangle inequality may consume; proofs chain several.
TRIANGLE_TOLERANCE = SLACK / 100
# Two-step paths are remembered if all of one side's are at most so many: 400 MB.
REMEMBERED = 50_000_000


@dataclass(frozen=True, eq=False)
class Matrix:
    """A table of points by locations. If `square`, row i and column i are the same place."""

    cells: Floats
    square: bool
    longest_reachable: float

    def between(self, row_side: bool, rows: Ints, other_row_side: bool, columns: Ints) -> Floats:
        """Return the table of distances from the places `rows` to the places `columns`.

        `row_side` says whether the former are rows of the matrix, and `other_row_side` the latter.
        """
        if row_side and (self.square or not other_row_side):
            return _gathered(self.cells, read_only(rows), read_only(columns))
        if other_row_side != row_side:
            return _gathered(self.transposed, read_only(rows), read_only(columns))
        if len(rows) > len(columns):
            return self.between(row_side, columns, row_side, rows).T
        # No distance is given between two places of one side: take the shortest two-step path.
        side, back = (self.cells, self.transposed) if row_side else (self.transposed, self.cells)
        known = self._paths[row_side]
        if len(side) ** 2 > REMEMBERED:
            known.clear()
        fresh = np.setdiff1d(rows, list(known)).astype(np.int64)
        known.update(zip(fresh.tolist(), _two_step_paths(side[fresh], back), strict=True))
        table = np.array([known[row][columns] for row in rows.tolist()])
        return table.reshape(len(rows), len(columns))

    @cached_property
    def transposed(self) -> Floats:
        return read_only(self.cells.T)

    @cached_property
    def _paths(self) -> tuple[dict[int, Floats], dict[int, Floats]]:
        """The two-step paths from each place that was asked for: of columns, and of rows."""
        return {}, {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cells, self.square, self.longest_reachable)

    @cached_property
    def is_metric(self) -> bool:
        """Whether the triangle inequality holds, up to rounding. Takes cubic time."""
        if self.square:
            return _has_no_shortcut(self.cells, self.cells)
        narrow = np.array(min(self.cells, self.cells.T, key=len), order="C")
        return _has_no_shortcut(_two_step_paths(narrow, read_only(narrow.T)), narrow)


class MatrixPlaces(Places):
    """Some rows, or some columns, of a `Matrix`."""

    def __init__(self, matrix: Matrix, indices: Ints, row_side: bool) -> None:
        self.matrix, self.indices, self.row_side = matrix, indices, row_side

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, positions: Ints) -> Self:
        return type(self)(self.matrix, self.indices[positions], self.row_side)

    @property
    def is_metric(self) -> bool:
        return self.matrix.is_metric

    @property
    def is_surely_metric(self) -> bool:
        return False

    @property
    def longest_reachable(self) -> float:
        return self.matrix.longest_reachable

    def distances(self, other: Self) -> Floats:
        return self.matrix.between(self.row_side, self.indices, other.row_side, other.indices)

    def paired(self, other: Self, positions: Ints | None = None) -> Floats:
        cells = self.matrix.cells
        partners = other.indices if positions is None else other.indices[positions]
        if self.matrix.square or self.row_side != other.row_side:
            return (cells if self.row_side else cells.T)[self.indices, partners]
        side = cells if self.row_side else self.matrix.transposed
        return _shortest_sums(side, read_only(self.indices), read_only(partners))


def matrix_places(problem: Problem) -> tuple[Places, Places]:
    """Return the points and the locations of a matrix of distances.

    A matrix that is not exactly symmetric with a zero diagonal counts as points by locations.

    Unreachable pairs get a distance beyond all others, which no valid clustering may use. Then
    every search and proof works with finite numbers.
    """
    cells, longest = problem.points, np.inf
    if cells.max() == np.inf:
        longest = float(cells.max(where=np.isfinite(cells), initial=0.0))
        cells = np.minimum(cells, 2 * longest or 1.0)
    square = np.array_equal(cells, cells.T) and not cells.diagonal().any()
    matrix = Matrix(read_only(cells), square, longest)
    points = MatrixPlaces(matrix, np.arange(len(cells)), row_side=True)
    if square and problem.locations is None:
        return points, points
    columns = np.arange(cells.shape[1]) if problem.locations is None else problem.locations
    return points, MatrixPlaces(matrix, columns, row_side=square)


@kernel
def _shortest_sums(side: Floats, firsts: Ints, seconds: Ints) -> Floats:
    """Return the shortest two-step path between each pair of rows of `side`."""
    lengths = np.full(len(firsts), np.inf)
    for i in range(len(firsts)):
        for via in range(side.shape[1]):
            lengths[i] = min(lengths[i], side[firsts[i], via] + side[seconds[i], via])
    return lengths


@kernel
def _gathered(cells: Floats, rows: Ints, columns: Ints) -> Floats:
    """Return the table of these rows and columns."""
    table = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            table[i, j] = cells[rows[i], columns[j]]
    return table


@kernel
def _two_step_paths(out: Floats, back: Floats) -> Floats:
    """Return the shortest paths by one step of `out` and one of `back`: a min-plus product."""
    lengths = np.full((len(out), back.shape[1]), np.inf)
    for a in range(len(out)):
        for via in range(len(back)):
            first, onward, shortest = out[a, via], back[via], lengths[a]
            for b in range(np.uint64(len(onward))):
                length = first + onward[b]
                shortest[b] = length if length < shortest[b] else shortest[b]
    return lengths


@kernel
def _has_no_shortcut(steps: Floats, cells: Floats) -> bool:
    """Whether no row of `cells` is undercut by a step to another row plus that row's distances."""
    for a in range(len(cells)):
        for b in range(a):
            step, shortcuts = steps[a, b], 0
            for end in range(cells.shape[1]):
                far, near = max(cells[a, end], cells[b, end]), min(cells[a, end], cells[b, end])
                shortcuts += far > (step + near) * (1 + TRIANGLE_TOLERANCE)
            if shortcuts:
                return False
    return True
