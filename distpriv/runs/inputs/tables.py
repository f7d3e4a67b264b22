"""The tables that a job names, read under its keys."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from distpriv.columns.reader import ColumnReader
from distpriv.columns.table import Table
from distpriv.columns.totals import find_totals
from distpriv.io.notes import note
from distpriv.io.options import ReadOptions
from distpriv.io.tables.reading import read_table
from distpriv.model.arrays import Ints
from distpriv.runs.job import PER_POINT, PER_SITE, Job

# A note names so many rows and counts the rest, to stay short.
LISTED_ROWS = 5


def read_options(job: Job, also_named: Collection[str] = (), release: bool = False) -> ReadOptions:
    """Return how to read the job's files. `also_named` are columns in use beyond its keys."""
    by_keys = job.named_by(("id", *PER_POINT, *PER_SITE)).values()
    lists = (job.columns, job.edges, job.pairs, job.categorical, by_keys, also_named)
    return ReadOptions(
        job.encoding,
        job.delimiter,
        job.decimal,
        job.header,
        job.skip_rows,
        job.sheet,
        named=tuple(name for names in lists for name in names or ()),
        is_matrix=job.metric == "precomputed" and job.pairs is None,
        by_attributes=job.columns is not None,
        for_release=release,
    )


def side_options(job: Job) -> ReadOptions:
    """Return how to read a table of points or sites that goes with edges or pairs.

    Column numbers among the job's names are left out, as they refer to the edges or pairs.
    """
    options = read_options(job)
    named = tuple(name for name in options.named if not name.isdecimal())
    return replace(options, named=named, is_list=True)


def input_table(job: Job, options: ReadOptions | None = None) -> Table:
    """Read the job's input file, or the result of its query."""
    if job.query is None:
        return read_table(job.input, options or read_options(job))
    from distpriv.columns.frames import frame_table
    from distpriv.io.database import read_query

    return frame_table(read_query(job.input, job.query), "the query's result", "command")


def reader_of(table: Table, job: Job, categorical: Collection[int] = ()) -> ColumnReader:
    """Return a reader of the table's columns, with the job's decimal mark and date format."""
    return ColumnReader(table, job.decimal, job.date_format, categorical)


def without_totals(reader: ColumnReader, in_use: list[int]) -> ColumnReader:
    """Return a reader without the rows that are certainly totals, and note those in doubt.

    The other rows keep their numbers. A feature of a layer is always a record.
    """
    if reader.table.layer is not None:
        return reader
    table, totals = reader.table, find_totals(reader, in_use)
    if len(totals.suspected):
        note(
            f"{_rows_in_words(table, totals.suspected)} may hold totals, but count(s) as a record. "
            "Remove what is no record."
        )
    return leave_out_totals(reader, totals.certain)


def leave_out_totals(reader: ColumnReader, rows: Ints) -> ColumnReader:
    """Return a reader without these rows, which a note calls totals."""
    if not len(rows):
        return reader
    table = reader.table
    note(f"{_rows_in_words(table, rows)}: left out as totals of the other rows.")
    records = table.only(np.delete(np.arange(len(table)), rows))
    told = reader.context
    return ColumnReader(records, told.decimal, told.date_format, told.categorical)


def _rows_in_words(table: Table, rows: Ints) -> str:
    """Return a phrase such as "Rows 3, 7 of towns.csv"."""
    noun = "Rows" if len(rows) > 1 else "Row"
    numbers = ", ".join(str(table.row_number(row)) for row in rows[:LISTED_ROWS])
    if len(rows) > LISTED_ROWS:
        numbers += f" and {len(rows) - LISTED_ROWS:,} more"
    return f"{noun} {numbers} of {table.source}"
