"""Gives a table's columns their types: numbers, dates or categories."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.io.dates import looks_like_date, read_dates
from distpriv.io.numbers import (
    PATTERNS,
    Reading,
    as_mask,
    looks_missing,
    looks_numeric,
    missing_cells,
    read_numbers,
)
from distpriv.io.table import Table
from distpriv.model.arrays import Bools, Floats
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import Job

Kind = Literal["number", "date", "category"]
# A column's kind is told from this many cells, spread over its length. Any other cell that does
# not fit is then an error.
SAMPLE = 500


@dataclass(frozen=True, eq=False)
class Column:
    """`values` holds floats, datetime64 or trimmed text, and anything where `missing`."""

    name: str
    kind: Kind
    values: Any
    missing: Bools


def kind_of(table: Table, position: int, job: Job) -> Kind:
    """What most cells are."""
    if position in map(table.position, job.categorical or ()):
        return "category"
    if _is_typed_number(table.columns[position]):
        return "number"
    cells = _sample(table, position)
    if job.date_format and cells:
        dates = read_dates(list(cells), table.source, job.date_format)
        if 2 * dates.count() > len(cells) and not all(len(cell) == 4 for cell in cells):
            return "date"
    if 2 * sum(map(looks_numeric, cells)) > len(cells):
        return "number"
    return "date" if 2 * sum(map(looks_like_date, cells)) > len(cells) else "category"


def read_column(table: Table, position: int, kind: Kind, job: Job) -> Column:
    """Raises InvalidInput, with row, column and value, at the first cell of another kind."""
    name = table.names[position]
    if kind == "number":
        values = _numbers(table, position, job)
        return Column(name, kind, values, np.isnan(values))
    text = table.text(position)
    if kind == "category":
        missing = ~as_mask(pc.cast(pc.binary_length(text), pa.bool_()))
        return Column(name, kind, np.array(text.to_pylist(), object), missing)
    missing = missing_cells(text)
    cells = [None if gap else cell for cell, gap in zip(text.to_pylist(), missing, strict=True)]
    dates = read_dates(cells, f"Column {name!r} of {table.source}", job.date_format).to_numpy()
    _refuse(table, position, np.isnat(dates) & ~missing, "a date. Mend it, or pass --date-format")
    return Column(name, kind, dates, missing)


def missing_error(table: Table, column: Column, way_out: str) -> InvalidInput:
    row, count = int(column.missing.argmax()), int(column.missing.sum())
    cell = table.text(table.names.index(column.name))[row].as_py()
    return InvalidInput(
        f"Row {row}, column {column.name!r} of {table.source} is missing ({cell!r}); "
        f"the column has {count} such cell(s). {way_out}."
    )


def _is_typed_number(column: pa.ChunkedArray) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(test(column.type) for test in tests)


def _sample(table: Table, position: int) -> list[str]:
    """Cells that are not missing, from all over the column."""
    column = table.columns[position]
    starts = range(0, len(column), max(len(column) // 10, SAMPLE // 10))
    chunks = [chunk for start in starts for chunk in column[start : start + SAMPLE // 10].chunks]
    part = Table(table.source, ("",), (pa.chunked_array(chunks, column.type),))
    cells = [cell for cell in part.text(0).to_pylist() if not looks_missing(cell)]
    if cells or len(part) == len(column):
        return cells
    text = table.text(position)  # a column that is nearly all gaps
    return list(text.filter(pa.array(~missing_cells(text)))[:SAMPLE].to_pylist())


def _numbers(table: Table, position: int, job: Job) -> Floats:
    column = table.columns[position]
    if _is_typed_number(column):
        values = np.array(pc.cast(column, pa.float64(), safe=False).to_numpy())
        reading = Reading(values, np.isinf(values))
    else:
        text = table.text(position)
        reading = read_numbers(text, job.decimal or _decimal_mark(table, position, text))
    way_out = (
        "name it in --categorical" if job.metric == "gower" else "use --metric gower for categories"
    )
    what = f"a number. Mend it, leave the column out with --columns, or {way_out}"
    _refuse(table, position, reading.unreadable, "a number. Mend it" if job.edges else what)
    return reading.values


def _decimal_mark(table: Table, position: int, text: pa.ChunkedArray) -> str:
    """The column's own cells decide, then the other columns'. 1.234 alone has a decimal point."""
    commas = pc.match_substring(text, ",")
    has_commas = pc.any(commas).as_py()
    only = _cells_that_need(text if has_commas else text[:SAMPLE])
    if not any(only.values()):
        others = [
            at for at in range(min(len(table.names), 100)) if table.columns[at].type == pa.string()
        ]
        counts = [
            _cells_that_need(pc.utf8_trim_whitespace(table.columns[at][:SAMPLE])) for at in others
        ]
        only = {mark: any(count[mark] for count in counts) for mark in PATTERNS}
    doubtful = (
        pc.match_substring_regex(text, r"^[-+−]?\d+[.,]\d+$") if has_commas or only[","] else None
    )
    if only["."] == only[","] and doubtful is not None and pc.any(doubtful).as_py():
        row = int(as_mask(doubtful).argmax())
        raise InvalidInput(
            f"Row {row}, column {table.names[position]!r} of {table.source} is "
            f"{text[row].as_py()!r}, where the mark may be decimal or group thousands. "
            "Pass --decimal , or --decimal . to say which mark is the decimal one."
        )
    return "," if only[","] > only["."] else "."


def _cells_that_need(text: pa.ChunkedArray) -> dict[str, int]:
    """For each decimal mark, how many cells are numbers with it and not with the other."""
    point, comma = (as_mask(pc.match_substring_regex(text, PATTERNS[mark])) for mark in ".,")
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def _refuse(table: Table, position: int, wrong: Bools, what: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        alone_on_top = row == 0 and table.has_header and not wrong[1:].any()
        hint = " If the header has two rows, remove one." if alone_on_top else ""
        raise InvalidInput(
            f"Row {row}, column {table.names[position]!r} of {table.source} is "
            f"{table.text(position)[row].as_py()!r:.60}, not {what}.{hint}"
        )
