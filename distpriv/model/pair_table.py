"""Distances that are given for some pairs only, as routing tools write them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from distpriv.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PairTable:
    """A sparse matrix of costs from the points to `width` locations, in compressed rows.

    Point i reaches `columns[offsets[i]:offsets[i + 1]]`, which ascend, and no other location.
    """

    offsets: Ints
    columns: NDArray[np.int32]
    costs: Floats
    width: int

    @classmethod
    def of(cls, rows: Ints, columns: Ints, costs: Floats, shape: tuple[int, int]) -> Self:
        """Build it from finite costs of 0 or more, in any order. A repeated pair has its least."""
        cells = rows.astype(np.int64) * shape[1] + columns
        order = np.argsort(cells, kind="stable")
        cells, costs = cells[order], costs[order]
        if (cells[1:] == cells[:-1]).any():
            firsts = np.flatnonzero(np.diff(cells, prepend=-1))
            cells, costs = cells[firsts], np.minimum.reduceat(costs, firsts)
        offsets = np.searchsorted(cells, np.arange(shape[0] + 1) * shape[1])
        return cls(offsets, (cells % shape[1]).astype(np.int32), costs, shape[1])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    def rows(self) -> NDArray[np.int32]:
        """Return the point of each pair."""
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.offsets))
