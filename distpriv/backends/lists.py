"""Rows of a sparse table, and sets of small numbers, in the form that the kernels read."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import Stream, inner, random_below
from distpriv.model.arrays import Ints

# A set. Row ITEMS lists its numbers and ends with their count; row POSITIONS has each number's
# place in that list, or -1. It is one array, as every array in a kernel's state adds compile time.
Bag: TypeAlias = Ints
ITEMS, POSITIONS = range(2)


@by_reference
class Lists(NamedTuple):
    """A list of numbers for each row: row i has `items[offsets[i] : offsets[i + 1]]`."""

    offsets: Ints
    items: NDArray[np.uint32]  # unsigned, so that indexing by them needs no wrap-around


def lists_of(table: csr_array) -> Lists:
    """Return the columns of each row of a sparse table."""
    return Lists(table.indptr.astype(np.int64), table.indices.astype(np.uint32))


@inner
def span(lists: Lists, row: int) -> slice:
    """Return the slice of `lists.items` that holds a row."""
    return slice(lists.offsets[row], lists.offsets[row + 1])


@inner
def random_item(lists: Lists, row: int, stream: Stream) -> int:
    """Return a random item of the row, or -1 if it is empty."""
    start, length = lists.offsets[row], lists.offsets[row + 1] - lists.offsets[row]
    return int(np.int64(lists.items[start + random_below(stream, length)])) if length else -1


def bag_of(limit: int, items: Ints) -> Bag:
    """Return a set that can hold the numbers below `limit`, and holds `items`."""
    bag = np.full((2, limit + 1), -1)
    bag[ITEMS, : len(items)], bag[ITEMS, -1] = items, len(items)
    bag[POSITIONS, items] = np.arange(len(items))
    return bag


@inner
def put(bag: Bag, item: int, inside: bool) -> None:
    """Add an item to the set if `inside`, and else remove it. It may be so already."""
    position = bag[POSITIONS, item]
    if inside and position < 0:
        bag[ITEMS, bag[ITEMS, -1]], bag[POSITIONS, item] = item, bag[ITEMS, -1]
        bag[ITEMS, -1] += 1
    elif not inside and position >= 0:
        bag[ITEMS, -1] -= 1
        last = bag[ITEMS, bag[ITEMS, -1]]
        bag[ITEMS, position], bag[POSITIONS, last] = last, position
        bag[POSITIONS, item] = -1


@inner
def is_empty(bag: Bag) -> bool:
    return bool(bag[ITEMS, -1] == 0)


@inner
def clear(bag: Bag) -> None:
    for position in range(bag[ITEMS, -1]):
        bag[POSITIONS, bag[ITEMS, position]] = -1
    bag[ITEMS, -1] = 0


@inner
def pick(bag: Bag, stream: Stream) -> int:
    """Return a random item of the set, or -1 if it is empty."""
    return int(bag[ITEMS, random_below(stream, bag[ITEMS, -1])]) if bag[ITEMS, -1] else -1
