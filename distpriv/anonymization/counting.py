"""Counts rows and values by group."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distpriv.model.arrays import Ints


def combination_codes(columns: Sequence[Ints]) -> Ints:
    """Number the distinct rows of these columns from 0, in order of appearance.

    On the key columns of a table, these are its equivalence classes. No code may be below -1.
    """
    combined = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        combined = pd.factorize(combined * (int(codes.max()) + 2) + codes + 1)[0]
    return combined


def distinct_counts(groups: Ints, codes: Ints, n_groups: int = 0) -> Ints:
    """Return how many distinct codes each group has. A negative group or code does not count."""
    counted, width = (groups >= 0) & (codes >= 0), max(int(codes.max()) + 1, 1)
    pairs = pd.unique(groups[counted].astype(np.int64) * width + codes[counted])
    return np.bincount(pairs // width, minlength=max(n_groups, int(groups.max()) + 1))


def first_rows(codes: Ints) -> Ints:
    """Return the row in which each of the codes 0, 1, … first occurs."""
    return np.unique(codes, return_index=True)[1]


def members_of(codes: Ints, n_codes: int = 0) -> list[Ints]:
    """Return the rows that have each of the codes 0, 1, …."""
    ends = np.cumsum(np.bincount(codes, minlength=n_codes))
    return np.split(np.argsort(codes, kind="stable"), ends[:-1])
