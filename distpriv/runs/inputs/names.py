"""Finds the names of a job's points and sites in its tables."""

import numpy as np
import pyarrow as pa

from distpriv.columns.cells import rows_of
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.suspects import is_id_name, words_in
from distpriv.io.notes import note
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput
from distpriv.model.names import Names
from distpriv.runs.inputs.rule_columns import rule_column
from distpriv.runs.job import Job

# Names stand in the first columns of a table, and show in its first rows.
SEARCHED_COLUMNS, SEARCHED_ROWS = 20, 2_000


def names_of(
    job: Job, points: ColumnReader, sites: ColumnReader | None, kept: Ints | None = None
) -> Names:
    """Return the names of the points and the sites: from `job.id`, or from a likely column.

    `kept` are the rows of `points` in use. Without `sites`, they are the sites too.
    """
    column = _likely_name_column(points) if job.id is None else rule_column(points, job, "id")
    of_points = None if column is None else _names_in(column, kept, job.id is not None)
    if sites is None:
        return Names(of_points, of_points, job.id is not None)
    is_shared = job.id is not None and sites.table.has(job.id)
    column = rule_column(sites, job, "id") if is_shared else _likely_name_column(sites)
    if job.id is not None and not is_shared:
        named = "have none" if column is None else f"take theirs from {column.name!r}"
        note(f"{sites.table.source} has no column {job.id!r} of ids, so the sites {named}.")
    of_sites = None if column is None else _names_in(column, None, is_shared)
    return Names(of_points, of_sites, job.id is not None)


def ids_left_out(job: Job, points: ColumnReader, kept: Ints) -> tuple[str, ...]:
    """Return the ids of the rows that are not `kept`, if a file of borders may name them."""
    if job.borders is None or job.id is None:
        return ()
    cells = rule_column(points, job, "id").cells
    return tuple(rows_of(cells.distinct, np.delete(cells.codes, kept)).to_pylist())


def _likely_name_column(reader: ColumnReader) -> RawColumn | None:
    """Return a column of unique cells to name the rows by: of names, else words, else ids."""

    def rank(column: RawColumn) -> int:
        """Return 0 for names, 1 for other words, 2 for ids, and 3 for what names nothing."""
        is_words = column.holds_words and not column.is_numeral and column.kind == "category"
        if is_words:
            return 0 if "name" in words_in(column.name) else 1
        return 2 if is_id_name(column.name) else 3

    head = reader.table.only(np.arange(min(len(reader.table), SEARCHED_ROWS)))
    likely = [
        column for column in ColumnReader(head).columns[:SEARCHED_COLUMNS] if rank(column) < 3
    ]
    for column in sorted(likely, key=rank):
        if len(column.cells.distinct) == len(head) and not column.cells.matching("^$").any():
            return reader[column.position]
    return None


def _names_in(column: RawColumn, kept: Ints | None, are_ids: bool) -> pa.Array:
    """Return the column's text in the rows `kept`. Ids must be filled, and repeats are noted."""
    table = column.table
    rows = np.arange(len(table)) if kept is None else kept
    if not are_ids:
        return rows_of(table.raw_text(column.position), rows)
    cells = column.cells
    codes = cells.codes[rows]
    if (empty := cells.matching("^$")[codes]).any():
        place = table.cell_name(int(rows[empty.argmax()]), column.position)
        raise InvalidInput(f"{place} is empty, but every row needs its id. Fill it in.")
    if repeats := len(codes) - np.count_nonzero(np.bincount(codes)):
        note(
            f"Column {column.name!r} of {table.source} repeats an earlier id in {repeats:,} "
            "row(s). Join the results by row, or choose another --id."
        )
    return rows_of(cells.distinct, codes)
