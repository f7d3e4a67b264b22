"""Chooses the types in which untouched columns are written, so that their cells stay exact.

The types are chosen on the input as it was read, since a replaced column would change what the
others seem to be. A column whose cells would not come back stays text.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import as_numpy, is_text
from distpriv.columns.numbers import BARE_NUMBER
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.table import Table
from distpriv.io.surveys.times import is_stata_format
from distpriv.io.tables.writing import keeps_labels, keeps_types
from distpriv.model.arrays import Floats

# A float holds every number of 15 digits, and a cell with more is longer than that.
LONG_CELL = ".{16}"
CLOCK = re.compile(r"(-?)(\d+):(\d\d):(\d\d(?:\.\d+)?)")


def with_stored_types(
    table: Table, positions: Collection[int], out: Path, decimal: str | None
) -> Table:
    """Return the table with the columns at `positions` in the types to write to `out`.

    Among those that stay text, `stored_numbers` has the ones whose numbers are to be numbers.
    """
    suffix = out.suffix.lower()
    if suffix != ".xlsx" and not keeps_types(out):
        return table
    reader = ColumnReader(replace(table, variables={}), decimal)
    columns, variables, mixed = list(table.columns), dict(table.variables), set()
    for at in positions:
        if stored := table.stored_times.get(at):
            cells, variable = stored
            is_stata = is_stata_format(variable.display_format)
            # The stored cells fit only a table that has the rows of its file.
            if keeps_labels(out) and is_stata == (suffix == ".dta") and len(cells) == len(table):
                columns[at], variables[table.names[at]] = cells, variable
                if is_text(cells.type):  # for Stata's .a to .z
                    mixed.add(at)
        elif (typed := _in_exact_type(reader[at], suffix)) is not None:
            columns[at] = pa.chunked_array([typed])
        elif suffix == ".xlsx" and (spelled := _with_plain_numbers(reader[at])) is not None:
            columns[at] = pa.chunked_array([spelled])
            mixed.add(at)
        elif at in table.stored_numbers and table.cell_types.get(at) != pa.string():
            mixed.add(at)
    stored_numbers = table.stored_numbers.difference(positions).union(mixed)
    return replace(
        table, columns=tuple(columns), variables=variables, stored_numbers=stored_numbers
    )


def _in_exact_type(raw: RawColumn, suffix: str) -> pa.Array | None:
    """Return the column in the type that its cells had or spell, or None to leave it."""
    arrow_type = raw.table.cell_types.get(raw.position)
    if arrow_type is not None and arrow_type not in (pa.string(), pa.int64(), pa.float64()):
        return _parse_workbook_cells(raw, arrow_type)
    if suffix == ".parquet" and arrow_type is None:
        return None
    if (exact := _exact_numbers(raw)) is None:
        return None
    # SPSS and Stata have gaps of their own for NA. "None" may be an answer.
    gaps = raw.cells.matching("^$")
    if suffix not in (".xlsx", ".parquet"):
        gaps = raw.cells.gaps & ~raw.cells.matching("(?i)^none$")
    if (np.isnan(exact) & ~gaps[raw.cells.codes]).any():
        return None
    numbers = pa.array(exact, from_pandas=True)
    return numbers.cast(arrow_type, safe=False) if arrow_type else numbers


def _with_plain_numbers(raw: RawColumn) -> pa.Array | None:
    """Return a column of numbers and words with its numbers as Python writes them."""
    if raw.position in raw.table.stored_numbers or (exact := _exact_numbers(raw)) is None:
        return None
    numbers = pa.array(exact, from_pandas=True).cast(pa.large_string())
    return pc.coalesce(numbers, raw.table.raw_text(raw.position).combine_chunks())


def _exact_numbers(raw: RawColumn) -> Floats | None:
    """Return per row the number that says all that its cell says, or NaN; None for no numbers."""
    table, cells = raw.table, raw.cells
    is_number = table.cell_types.get(raw.position) in (pa.int64(), pa.float64())
    # Only delimited text has no way to say that digits are meant as text.
    spells_numbers = is_text(raw.data.type) and table.delimiter is not None
    if not (is_number or spells_numbers or pa.types.is_decimal(raw.data.type)):
        return None
    if (exact := raw.exact_values) is None:
        return None
    values = np.full(len(cells.distinct), np.nan)
    values[cells.codes] = exact
    # A unit, a limit or the plus of a telephone number would be lost.
    values[~cells.matching(BARE_NUMBER) | cells.matching(r"^\+")] = np.nan
    for at in np.flatnonzero(cells.matching(LONG_CELL) & ~np.isnan(values)):
        if not _has_digits_of(values[at], cells.distinct[at].as_py()):
            return None
    # 250.0 and 250.00 in one column are two codes.
    spellings = as_numpy(pc.dictionary_encode(cells.distinct).indices)[~np.isnan(values)]
    known = values[~np.isnan(values)]
    if len(np.unique(known.view(np.int64))) < len(np.unique(spellings)):
        return None
    return values[cells.codes]


def _has_digits_of(number: float, cell: str) -> bool:
    """Whether the float, written with as many digits as the cell has, gives the cell's."""
    if cell == str(number):
        return True
    digits = _significant_digits(cell)
    return digits in (
        _significant_digits(str(number)),
        _significant_digits(f"{number:.{max(len(digits) - 1, 0)}e}"),
    )


def _significant_digits(number: str) -> str:
    """Return a number's significant digits."""
    return re.sub(r"[eE].*|\D", "", number).strip("0")


def _parse_workbook_cells(raw: RawColumn, arrow_type: pa.DataType) -> pa.Array | None:
    """Return a workbook's dates, times or truth values from their text; None among other text."""
    texts = [cell or None for cell in raw.cells.distinct.to_pylist()]
    with suppress(ValueError):
        if pa.types.is_time(arrow_type) or pa.types.is_duration(arrow_type):
            values = pa.array([cell and _microseconds(cell) for cell in texts], pa.int64())
        else:
            values = pa.array(texts, pa.string())
        return values.cast(arrow_type).take(raw.cells.codes)
    return None


def _microseconds(clock: str) -> int:
    """Return the microseconds in a time written as HH:MM:SS. Raises ValueError for other text."""
    if not (match := CLOCK.fullmatch(clock)):
        raise ValueError("not a time")
    sign, hours, minutes, seconds = match.groups()
    ticks = (int(hours) * 60 + int(minutes)) * 60 * 10**6 + round(float(seconds) * 10**6)
    return -ticks if sign else ticks
