"""Checks a release as it goes out, and warns of what its other columns give away."""

from typing import Any

import numpy as np
import pandas as pd

from distpriv.anonymization.release import Release
from distpriv.io.notes import note
from distpriv.model.arrays import Ints
from distpriv.model.columns.cells import Cells
from distpriv.model.columns.table import Table
from distpriv.model.errors import VerificationFailed, listed

# A column is nearly unique if this share of its filled cells have a value of their own.
NEARLY_UNIQUE = 0.8
# With fewer rows to each value, two columns may pair off by chance.
ROWS_PER_VALUE = 3


def audited_summary(
    release: Release,
    written: list[Any],
    untouched: list[tuple[str, Any]],
    dropped: list[str],
    table: Table,
) -> dict[str, Any]:
    """`written` and `untouched` are Arrow columns. The groups' labels are not consulted."""
    combination = _combinations([Cells.of(column).codes for column in written])
    rarest = int(np.bincount(combination).min())
    if rarest < (min_size := release.summary["min_size"]):
        raise VerificationFailed(
            f"A released combination occurs {rarest} time(s), not {min_size}. Nothing is released."
        )
    _check_colors(release, combination)
    others = [(name, Cells.of(column)) for name, column in untouched]
    unique = [name for name, cells in others if _is_nearly_unique(cells)]
    if unique:
        note(
            f"Released untouched, but different in nearly every row: {listed(unique, len(unique))}"
            f". Such a column identifies people. Remove it with {table.option('drop')}, or add it "
            f"to {table.option('columns')}."
        )
    _warn_of_twins(release, [entry for entry in others if entry[0] not in unique], table)
    return release.summary | {
        "rarest_combination": rarest,
        "untouched_columns": [name for name, _ in untouched],
        "nearly_unique_columns": unique,
        "dropped_columns": dropped,
    }


def _combinations(columns: list[Ints]) -> Ints:
    """A number for each distinct row."""
    combined = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        combined = pd.factorize(combined * (int(codes.max()) + 1) + codes)[0]
    return combined


def _check_colors(release: Release, combination: Ints) -> None:
    for color, least in release.least_colors.items():
        if least and (fewest := np.bincount(combination, release.colors == color).min()) < least:
            raise VerificationFailed(
                f"A released group has {fewest:.0f} row(s) of one colour, not {least}. "
                "Nothing is released."
            )


def _is_nearly_unique(cells: Cells) -> bool:
    counts = cells.counts[~cells.gaps]
    return bool(counts.sum() > 2 and np.count_nonzero(counts == 1) >= NEARLY_UNIQUE * counts.sum())


def _warn_of_twins(release: Release, untouched: list[tuple[str, Cells]], table: Table) -> None:
    """A column that pairs off with a replaced one, as a code does with its label, restores it."""
    for column in release.columns.values() if untouched else ():
        codes, values = pd.factorize(column.original.values)
        if not column.changed_rows or len(values) * ROWS_PER_VALUE > len(codes):
            continue
        for name, cells in untouched:
            if len(cells.distinct) == len(values) == _combinations([codes, cells.codes]).max() + 1:
                note(
                    f"The untouched column {name!r:.40} tells each row's original "
                    f"{column.original.name!r:.40}. Remove it with {table.option('drop')}."
                )
