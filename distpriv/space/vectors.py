"""Places given by coordinates."""

import math
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.compiled import read_only
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.caching import cached_property
from distpriv.space import norms
from distpriv.space.norms import Norm
from distpriv.space.places import Places
from distpriv.space.tree import (
    Tree,
    build_tree,
    raw_nearest_by_leaf,
    raw_neighbors,
    scan_balls,
    tree_weights,
)

# Building a tree costs about as much as this many plain scans.
SCANS_PER_TREE = 200
# So few places are scanned in one run, which a tree could hardly beat.
SMALLEST_TREE = 256
# Up to this many places per dimension, comparing with all of them beats a tree.
SCAN_PLACES_PER_AXIS = 100
# Up to this many dimensions, the places of a leaf find their nearest sooner together than alone.
LEAF_AXES = 5
# A category column with more values is embedded in this many dimensions.
MAX_CATEGORY_AXES = 32
# From this many dimensions on, a tree no longer spares a query most of the places.
MANY_AXES = 10
# Neighbours, or members of balls, that one call of a kernel lists, which bounds its buffer.
LISTED_AT_ONCE = 1 << 20


class VectorPlaces(Places):
    """Rows of coordinates under a `Norm`.

    Whether a query uses a tree depends on sizes and on `lasting` alone, never on whether the tree
    exists already, so that ties fall the same way in every process. `lasting` marks a problem's own
    points and locations, whose tree will serve many queries.
    """

    def __init__(
        self, rows: Floats, norm: Norm, categorical: Bools | None = None, lasting: bool = False
    ) -> None:
        rows.setflags(write=False)  # as from Ray's object store, so that kernels compile once
        self.rows, self.norm, self.categorical, self.lasting = rows, norm, categorical, lasting

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rows, self.norm, self.categorical, self.lasting)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, positions: Ints) -> Self:
        positions = np.asarray(positions)
        if positions.dtype == bool:
            positions = np.flatnonzero(positions)
        return type(self)(self.rows.take(positions, axis=0), self.norm, self.categorical)

    @cached_property
    def features(self) -> Floats:
        if self.categorical is None or not self.categorical.any():
            return self.rows
        parts = [self.rows[:, ~self.categorical]]
        parts += [_category_axes(codes) for codes in self.rows[:, self.categorical].T]
        return np.hstack(parts)

    @property
    def axes(self) -> int:
        """The number of coordinates."""
        return int(self.rows.shape[1])

    @property
    def scan_width(self) -> int:
        return self.axes if self.axes >= MANY_AXES else 0

    def at(self, rows: Floats) -> Self:
        """Return other places in the same space, such as means."""
        return type(self)(rows, self.norm, self.categorical)

    def distances(self, other: Self) -> Floats:
        return self._lengths(norms.raw_table(self.norm.kind, self.rows, other._columns))

    def paired(self, other: Self, positions: Ints | None = None) -> Floats:
        rows = np.arange(len(self))
        return self.between(rows, other, rows if positions is None else positions)

    def between(self, rows: Ints, other: Self, positions: Ints) -> Floats:
        return self._lengths(self.raw_between(rows, other, positions))

    def nearest(self, other: Self) -> tuple[Ints, Floats]:
        many = len(other) > SCAN_PLACES_PER_AXIS * self.axes
        by_leaf = self.lasting and self.axes <= LEAF_AXES and len(self) >= 8 * len(other)
        if (many and not by_leaf) or len(self) < 8 < len(other):
            positions, distances = self.neighbors(other, 1)
            return positions.ravel(), distances.ravel()
        # Both ways give the same answer, so this choice may depend on what is cached.
        if many or ("tree" in vars(self) and len(self) * len(other) > 4**self.axes * 100_000):
            positions, raws = raw_nearest_by_leaf(self.norm.kind, self.tree, other.rows)
        else:
            positions, raws = norms.raw_nearest(self.norm.kind, self.rows, other.rows)
        return positions, self._lengths(raws)

    def neighbors(self, other: Self, count: int) -> tuple[Ints, Floats]:
        if not self._heap_pays(other, count):
            return super().neighbors(other, count)
        positions, raws = raw_neighbors(self.norm.kind, self.rows, self._tree_of(other), int(count))
        return positions, self._lengths(raws)

    def kth_distance(self, other: Self, count: int) -> Floats:
        if not self._heap_pays(other, count):
            return super().kth_distance(other, count)
        tree, step = self._tree_of(other), max(1, LISTED_AT_ONCE // count)
        raws = np.empty(len(self))
        for start in range(0, len(self), step):
            rows = self.rows[start : start + step]
            _, nearest = raw_neighbors(self.norm.kind, rows, tree, int(count))
            raws[start : start + step] = nearest[:, -1]
        return self._lengths(raws)

    def within(self, other: Self, radius: float | Floats) -> csr_array:
        tree, limits = self._tree_of(other), self._raw_limits(radius)
        room = min(max(LISTED_AT_ONCE, len(other)), len(self) * len(other)) + 1
        buffer = np.empty(len(other) + room, np.int32)
        counts, parts, row = np.empty(len(self)), [np.empty(0, np.int32)], 0
        while row < len(self):
            start = row
            row = scan_balls(
                self.norm.kind, self.rows, limits, tree, np.empty(0), np.inf, buffer, row, counts
            )
            parts.append(buffer[: int(counts[start:row].sum())].copy())
        members = np.concatenate(parts)
        index_type = np.int32 if len(members) < 2**31 else np.int64
        offsets = np.append(0, np.cumsum(counts)).astype(index_type)
        return csr_array((np.ones(len(members), bool), members, offsets), (len(self), len(other)))

    def count_within(
        self,
        other: Self,
        radius: float | Floats,
        limit: float | None = None,
        weights: Floats | None = None,
    ) -> Floats:
        tree, limits, counts = self._tree_of(other), self._raw_limits(radius), np.empty(len(self))
        layout = np.empty(0) if weights is None else other._tree_weights(tree, weights)
        enough = math.inf if limit is None else float(limit)
        no_list = np.empty(0, np.int32)
        scan_balls(self.norm.kind, self.rows, limits, tree, layout, enough, no_list, 0, counts)
        return counts

    def order(self) -> Ints:
        return self.tree.order.copy()

    @cached_property
    def _columns(self) -> Floats:
        return np.array(self.rows.T, order="C")

    @cached_property
    def tree(self) -> Tree:
        """The k-d tree of these places."""
        return build_tree(self.rows, split=True)

    @cached_property
    def leaf(self) -> Tree:
        """These places as a tree of one leaf, which costs next to nothing to build."""
        return build_tree(self.rows, split=False)

    def raw_between(self, rows: Ints, other: Self, positions: Ints) -> Floats:
        """Return `between` as the raw values of `norms`."""
        firsts, partners = (read_only(np.asarray(x, np.int64)) for x in (rows, positions))
        return norms.raw_pairs(self.norm.kind, self.rows, firsts, other.rows, partners)

    def _tree_weights(self, tree: Tree, weights: Floats) -> Floats:
        """Return `tree_weights`, which is remembered, as one set serves many small queries."""
        last = vars(self).get("_last_weights")
        if last is None or last[0] is not tree or last[1] is not weights:
            last = self._last_weights = tree, weights, tree_weights(tree, weights)
        return np.asarray(last[2])

    def _tree_of(self, other: Self) -> Tree:
        """Return the tree of `other` if building it pays for this query, and else its one leaf."""
        pays = other.lasting or (len(self) >= SCANS_PER_TREE and len(other) > SMALLEST_TREE)
        return other.tree if pays else other.leaf

    def _heap_pays(self, other: Self, count: int) -> bool:
        """Return whether a heap is the quicker way to the `count` nearest of `other`.

        A heap costs far more per neighbour than a scan and a partition do per place.
        """
        return count * 16 <= len(other) or count <= min(len(other), 8)

    def _lengths(self, raws: Floats) -> Floats:
        """Turn raw values into distances, in place, and return them."""
        norms.to_lengths(self.norm, raws.reshape(-1))
        return raws

    def _raw_limits(self, radius: float | Floats) -> Floats:
        """Return, for each place, the largest raw value that is within its radius."""
        limits = self._radii(radius)
        norms.to_raw_limits(self.norm, limits)
        return limits


def _category_axes(codes: Floats) -> Floats:
    """Return a vector for each code, such that any two categories are about 1 apart."""
    values, index = np.unique(codes, return_inverse=True)
    if len(values) <= MAX_CATEGORY_AXES:
        return np.eye(len(values))[index] / math.sqrt(2)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(values), MAX_CATEGORY_AXES))
    return np.asarray(signs[index] / math.sqrt(2 * MAX_CATEGORY_AXES))
