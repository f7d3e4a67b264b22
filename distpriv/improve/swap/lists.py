"""Rows of a sparse table, in the form that the kernels read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.backends.compiled import inner, random_below
from distpriv.model.arrays import Ints


class Lists(NamedTuple):
    offsets: Ints
    items: NDArray[np.uint32]  # unsigned, so that indexing by them needs no wrap-around


def lists_of(table: csr_array) -> Lists:
    return Lists(table.indptr.astype(np.int64), table.indices.astype(np.uint32))


@inner
def span(lists: Lists, row: int) -> slice:
    return slice(lists.offsets[row], lists.offsets[row + 1])


@inner
def random_item(lists: Lists, row: int, stream: NDArray[np.uint64]) -> int:
    """An item of the row, or -1 if it is empty."""
    start, length = lists.offsets[row], lists.offsets[row + 1] - lists.offsets[row]
    return int(np.int64(lists.items[start + random_below(stream, length)])) if length else -1
