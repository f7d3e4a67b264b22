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

LISTED_ROWS = 5


def read_options(job: Job, also_named: Collection[str] = (), release: bool = False) -> ReadOptions:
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
    """For a table beside edges or pairs. Positions among the job's names are columns of those."""
    options = read_options(job)
    named = tuple(name for name in options.named if not name.isdecimal())
    return replace(options, named=named, is_list=True)


def input_table(job: Job, options: ReadOptions | None = None) -> Table:
    """The job's input file, or the result of its query."""
    if job.query is None:
        return read_table(job.input, options or read_options(job))
    from distpriv.columns.frames import frame_table
    from distpriv.io.database import read_query

    return frame_table(read_query(job.input, job.query), "the query's result", "command")


def reader_of(table: Table, job: Job, categorical: Collection[int] = ()) -> ColumnReader:
    return ColumnReader(table, job.decimal, job.date_format, categorical)


def without_totals(reader: ColumnReader, in_use: list[int]) -> ColumnReader:
    """The other rows keep their numbers. A feature of a layer is always a record."""
    if reader.table.layer is not None:
        return reader
    table, totals = reader.table, find_totals(reader, in_use)
    if len(totals.suspected):
        note(
            f"{_rows(table, totals.suspected)} may hold totals, but count(s) as a record. "
            "Remove what is no record."
        )
    return leave_out_totals(reader, totals.certain)


def leave_out_totals(reader: ColumnReader, rows: Ints) -> ColumnReader:
    """Return a reader without these rows, which a note calls totals."""
    if not len(rows):
        return reader
    table = reader.table
    note(f"{_rows(table, rows)}: left out as totals of the other rows.")
    records = table.only(np.delete(np.arange(len(table)), rows))
    told = reader.context
    return ColumnReader(records, told.decimal, told.date_format, told.categorical)


def _rows(table: Table, rows: Ints) -> str:
    numbers = ", ".join(str(table.row_number(row)) for row in rows[:LISTED_ROWS])
    more = f" and {len(rows) - LISTED_ROWS:,} more" * (len(rows) > LISTED_ROWS)
    return f"Row{'s' * (len(rows) > 1)} {numbers}{more} of {table.source}"
