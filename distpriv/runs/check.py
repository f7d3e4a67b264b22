"""Verifies a run directory as it is on disk, so that an edit to any of its files is caught."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distpriv.columns.reader import ColumnReader
from distpriv.columns.table import Table
from distpriv.io.options import ReadOptions
from distpriv.io.tables.csv_writing import escape_formula
from distpriv.io.tables.reading import read_table
from distpriv.model.arrays import EXACT_BELOW, Ints
from distpriv.model.errors import InvalidInput, VerificationFailed
from distpriv.runs.directory import CENTERS, LABELS, SUMMARY, Columns, Run, read_run, tables_of
from distpriv.runs.numbering import numbered_as_input
from distpriv.verification import verify

# How a run's own tables are read: with no guess about their layout.
AS_WRITTEN = ReadOptions(header=True, delimiter=",", skip_rows=0, verbatim=True)


def verify_run(folder: Path) -> Run:
    """Check a run's solution against its problem and its files, and return the run.

    Raises VerificationFailed, naming the violated constraint or else the changed entry.
    """
    run = read_run(folder)
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        labels = _read_run_table(folder / LABELS, len(run.rows))
        # The labels come first, as a broken constraint matters more than which cell changed.
        edited = replace(run.solution, labels=_labels_in(labels))
        with numbered_as_input(run.rows, run.problem):
            verify(run.problem, edited)
        tables = tables_of(run)
        _compare_cells(labels, tables[LABELS])
        compare_table(folder / CENTERS, tables[CENTERS])
    except (InvalidInput, OSError, ValueError) as error:
        raise VerificationFailed(f"The run's files are damaged. {error}") from None
    compare_summary(summary, run.summary)
    return run


def compare_table(path: Path, columns: Columns) -> None:
    """Raise VerificationFailed unless the file holds these columns. An empty one is not read."""
    if count := len(columns[0][1]):
        _compare_cells(_read_run_table(path, count), columns)


def compare_summary(summary: Any, stored: dict[str, Any]) -> None:
    """Raise VerificationFailed unless `summary` has every entry of the `stored` one."""
    for name, value in stored.items():
        stated = summary.get(name, "nothing") if isinstance(summary, dict) else "nothing"
        if stated != value:
            raise VerificationFailed(f"{SUMMARY} gives {name} as {stated}, but it is {value}.")


def _read_run_table(path: Path, rows: int) -> Table:
    """Read one of a run's tables, which must have so many rows."""
    table = read_table(str(path), AS_WRITTEN)
    if len(table) != rows:
        raise VerificationFailed(f"{path.name} has {len(table)} rows, and should have {rows}.")
    return table


def _labels_in(table: Table) -> Ints:
    """Return the column of clusters, with the invalid label -2 for a gap or a huge number."""
    values = ColumnReader(table, ".").named("cluster").read("number").values
    whole: Ints = np.where(np.abs(values) < EXACT_BELOW, values, -2).astype(np.int64)
    return whole


def _compare_cells(table: Table, columns: Columns) -> None:
    """Raise VerificationFailed at the first heading or cell that differs from `columns`."""
    if table.names != tuple(escape_formula(name).strip() for name, _ in columns):
        raise VerificationFailed(f"The columns of {table.source} have been changed.")
    for position, (name, values) in enumerate(columns):
        if np.asarray(values).dtype.kind in "if":
            found = ColumnReader(table, ".")[position].read("number").values
            wrong = ~np.isclose(found, values, rtol=1e-12, atol=0)
        else:
            found = np.array(table.raw_text(position).to_pylist(), object)
            wrong = found != np.array([escape_formula(value) for value in values], object)
        if wrong.any():
            row = int(wrong.argmax())
            raise VerificationFailed(
                f"Row {row} of {table.source} gives {name} as {found[row]}, "
                f"but it is {values[row]}."
            )
