"""Grouped reductions, and the merging of rows that a flow network cannot tell apart."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.backends.compiled import inner, kernel, read_only
from distpriv.model.arrays import Bools, Floats, Ints


def merge_rows(rows: csr_array, keys: Ints) -> tuple[Ints, Ints]:
    """Group the rows that have the same key and the same columns, in linear time.

    Returns each row's group and each group's first row.
    """
    offsets, columns = (
        np.array(rows.indptr, np.int64),
        np.require(rows.indices, np.int32, ["C", "W"]),
    )
    salts = np.random.default_rng(0).integers(0, 2**62, rows.shape[1] + 1)
    return _merge(offsets, columns, np.array(keys, np.int64), salts)


@kernel
def _merge(offsets: Ints, columns: NDArray[np.int32], keys: Ints, salts: Ints) -> tuple[Ints, Ints]:
    """Return each row's group and each group's first row, by a hash table with linear probing.

    A row's digest is the sum of its columns' `salts`, so their order does not matter.
    """
    n = len(keys)
    mask = 15
    while mask < 2 * n:
        mask = 2 * mask + 1
    table = np.zeros(mask + 1, np.int32)  # a group plus one, or 0 where empty
    groups, firsts, n_groups = np.empty(n, np.int64), np.empty(n, np.int64), 0
    seen_in = np.zeros(len(salts), np.int64)
    for row in range(n):
        digest = keys[row] * salts[-1]
        for entry in range(offsets[row], offsets[row + 1]):
            digest += salts[columns[entry]]
            seen_in[columns[entry]] = row + 1
        cell = (digest >> 16) & mask
        while table[cell]:
            # Proofs rest on the groups, so the digest only proposes and the columns decide.
            first = firsts[table[cell] - 1]
            if keys[first] == keys[row] and _has_columns_of(offsets, columns, first, row, seen_in):
                break
            cell = (cell + 1) & mask
        if not table[cell]:
            firsts[n_groups] = row
            n_groups += 1
            table[cell] = n_groups
        groups[row] = table[cell] - 1
    return groups, firsts[:n_groups]


@inner
def _has_columns_of(
    offsets: Ints, columns: NDArray[np.int32], other: int, row: int, seen_in: Ints
) -> bool:
    """Whether two rows have the same columns. `seen_in` is `row + 1` at those of `row`."""
    if offsets[other + 1] - offsets[other] != offsets[row + 1] - offsets[row]:
        return False
    shared = 0
    for entry in range(offsets[other], offsets[other + 1]):
        shared += seen_in[columns[entry]] == row + 1
    return bool(shared == offsets[row + 1] - offsets[row])


@kernel
def largest_by_group(values: Floats, groups: Ints, n_groups: int) -> tuple[Ints, Floats]:
    """Each group's largest value and its position, which is -1 for an empty group."""
    positions, largest = np.empty(n_groups, np.int64), np.empty(n_groups)
    for group in range(n_groups):
        positions[group], largest[group] = -1, -np.inf
    for i in range(len(values)):
        if groups[i] >= 0 and values[i] > largest[groups[i]]:
            positions[groups[i]], largest[groups[i]] = i, values[i]
    return positions, largest


def row_of_each_entry(table: csr_array) -> Ints:
    """Return the row of each stored entry, in the order of `table.indices`."""
    return np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))


def with_values(table: csr_array, values: Floats) -> csr_array:
    """Return the table with the same entries and other values.

    SciPy's `abs` and `astype` would sort every row first.
    """
    return type(table)((values, table.indices, table.indptr), table.shape)


def kept_entries(table: csr_array, keep: Bools) -> csr_array:
    """Return the boolean table of those stored entries that `keep` marks."""
    offsets = np.append(0, np.cumsum(keep))[table.indptr].astype(table.indptr.dtype)
    return csr_array((np.ones(offsets[-1], bool), table.indices[keep], offsets), table.shape)


@kernel
def _add_rows(rows: Floats, weights: Floats, groups: Ints, sums: Floats) -> None:
    """Add each row, times its weight, to the sum of its group."""
    for i in range(len(rows)):
        if groups[i] >= 0:
            for axis in range(rows.shape[1]):
                sums[groups[i], axis] += weights[i] * rows[i, axis]


def group_means(rows: Floats, weights: Floats, groups: Ints, n_groups: int) -> Floats:
    """Return each group's weighted mean; 0 if it has no weight. Group -1 is left out."""
    sums = np.zeros((n_groups, rows.shape[1]))
    _add_rows(read_only(rows), read_only(weights), read_only(groups), sums)
    totals = group_sums(weights, groups, n_groups)
    return sums / np.where(totals > 0, totals, 1.0)[:, None]


def group_sums(values: Floats, groups: Ints, n_groups: int) -> Floats:
    """Return each group's sum. Values in group -1 are left out."""
    return np.bincount(groups + 1, values, n_groups + 1)[1:].astype(np.float64, copy=False)


def members_by_group(groups: Ints, n_groups: int) -> list[Ints]:
    """Return the ascending positions of each group from 0 to `n_groups` - 1; -1 is in none."""
    # NumPy sorts the smallest integers by radix.
    order = np.argsort((groups + 1).astype(np.min_scalar_type(n_groups)), kind="stable")
    ends = np.cumsum(np.bincount(groups + 1, minlength=n_groups + 1))
    return np.split(order, ends[:-1])[1:]
