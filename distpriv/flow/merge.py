"""Finds the units that a network cannot tell apart, so that one node can stand for them all."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from distpriv.backends.compiled import kernel
from distpriv.model.arrays import Ints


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
            length = offsets[first + 1] - offsets[first]
            if keys[first] == keys[row] and length == offsets[row + 1] - offsets[row]:
                for entry in range(offsets[first], offsets[first + 1]):
                    length -= seen_in[columns[entry]] == row + 1
                if length == 0:
                    break
            cell = (cell + 1) & mask
        if not table[cell]:
            firsts[n_groups] = row
            n_groups += 1
            table[cell] = n_groups
        groups[row] = table[cell] - 1
    return groups, firsts[:n_groups]
