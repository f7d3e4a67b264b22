"""A table from any supported file, with every cell as it was written."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.io import binary
from distpriv.io.decoding import as_utf8, read_bytes
from distpriv.io.delimited import SAMPLE_ROWS, split_text
from distpriv.io.notes import listed, note
from distpriv.io.numbers import as_mask, looks_missing, looks_numeric
from distpriv.model.errors import InvalidInput, suggestion
from distpriv.runs.job import Job

TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|gesamt:?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are text, or keep their types if the file has any. Rows count from 0.

    A table without a header has its columns named by position, from 0.
    """

    source: str
    names: tuple[str, ...]
    columns: tuple[pa.ChunkedArray, ...]
    has_header: bool = True

    def __len__(self) -> int:
        return len(self.columns[0])

    def position(self, name: str) -> int:
        """Find a column, in another letter case too if that is unambiguous."""
        found = [at for at, known in enumerate(self.names) if known == name] or [
            at for at, known in enumerate(self.names) if _folded(known) == _folded(name)
        ]
        if len(found) > 1:
            raise InvalidInput(f"{self.source} has {len(found)} columns {name!r}. Rename one.")
        if not found:
            hint = (
                suggestion(name, self.names)
                if self.has_header
                else " If it has a header, pass --header."
            )
            if self.has_header and name in [str(column[0]).strip() for column in self.columns]:
                hint = " The next row has it: if that is the header, pass --skip-rows 1."
            raise InvalidInput(
                f"{self.source} has no column {name!r}; it has {listed(self.names)}.{hint}"
            )
        return found[0]

    def raw_text(self, position: int) -> pa.ChunkedArray:
        """The cells as written; a null is empty."""
        column = self.columns[position]
        try:
            text = pc.cast(column, pa.string())
        except pa.ArrowException:  # lists, bytes and the like
            cells = [None if cell is None else str(cell) for cell in column.to_pylist()]
            text = pa.chunked_array([cells], pa.string())
        return pc.fill_null(text, "") if text.null_count else text

    def text(self, position: int) -> pa.ChunkedArray:
        """The cells without the spaces around them."""
        return pc.utf8_trim_whitespace(self.raw_text(position))


def read_table(source: str, job: Job) -> Table:
    """Read a file, whose kind is told by its content, under the job's reading keys."""
    data = read_bytes(source)
    if data.startswith(b"PAR1"):
        return typed_table(source, binary.read_parquet(data, source))
    if data.startswith(b"\x93NUMPY"):
        return typed_table(source, binary.read_array(data, source), has_header=False)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput(f"{source} is an old or encrypted workbook. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _from_cells(source, binary.read_workbook(data, source, job), job)
    return _from_cells(source, split_text(as_utf8(data, source, job.encoding), source, job), job)


def typed_table(source: str, table: pa.Table, has_header: bool = True) -> Table:
    if table.num_rows == 0 or table.num_columns == 0:
        raise InvalidInput(f"{source} has no rows.")
    return Table(source, tuple(table.column_names), tuple(table.columns), has_header)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _from_cells(source: str, columns: list[pa.ChunkedArray], job: Job) -> Table:
    columns = _without_blanks(source, columns)
    rows = list(zip(*(column[:SAMPLE_ROWS].to_pylist() for column in columns), strict=True))
    if job.skip_rows is None and job.header is not False and (title := _title_rows(rows)):
        note(f"Skipped {title} row(s) above the header in {source}.")
        columns = _without_blanks(source, [column[title:] for column in columns])
        rows = list(zip(*(column[:SAMPLE_ROWS].to_pylist() for column in columns), strict=True))
    has_header = job.header
    if has_header is None:
        has_header = _has_header(source, rows, job)
        if not has_header:
            note(
                f"{source} has no header; its columns are named 0, 1, ... If it has, pass --header."
            )
    if not has_header:
        return Table(source, tuple(map(str, range(len(columns)))), tuple(columns), False)
    if len(rows) == 1:
        raise InvalidInput(f"{source} has a header, but no rows.")
    last = (column[-1].as_py().strip() for column in columns)
    if total := next((cell for cell in last if TOTAL.fullmatch(cell)), None):
        note(
            f"The last row of {source} says {total!r} and is read as data. Remove it if it is not."
        )
    names = tuple(name.strip() for name in rows[0])
    # Spaces that the header has too belong to the layout, as in "a, b", and not to the cells.
    cells = [
        column[1:] if name == written else pc.utf8_trim_whitespace(column[1:])
        for column, name, written in zip(columns, names, rows[0], strict=True)
    ]
    return Table(source, names, tuple(cells))


def _without_blanks(source: str, columns: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
    """Drop the rows and columns in which every cell is blank."""
    kept, used = [], np.zeros(len(columns[0]) if columns else 0, bool)
    for column in columns:
        lengths = pc.binary_length(pc.utf8_trim_whitespace(column))
        if (filled := as_mask(pc.cast(lengths, pa.bool_()))).any():
            kept.append(column)
            used |= filled
    if not kept:
        raise InvalidInput(f"{source} has no rows.")
    if used.all():
        return kept
    first, last = np.flatnonzero(used)[[0, -1]]
    if inside := np.count_nonzero(~used[first:last]):
        note(f"Skipped {inside} empty row(s) in {source}; they have no row number.")
    return [column.filter(pa.array(used)) for column in kept]


def _title_rows(rows: Sequence[Sequence[str]]) -> int:
    """Rows with only their first cell filled, if a header follows: a spreadsheet's title."""
    count = 0
    while count < len(rows) - 2 and not any(cell.strip() for cell in rows[count][1:]):
        count += 1
    follows = rows[count]
    return (
        count
        if all(map(str.strip, follows[1:]))
        and len(follows) > 1
        and not any(map(looks_numeric, follows))
        else 0
    )


def _has_header(source: str, rows: Sequence[Sequence[str]], job: Job) -> bool:
    """A header has words above numbers. A table of words alone is taken to have one."""
    first, columns = [cell.strip() for cell in rows[0]], list(zip(*rows[1:], strict=True))
    tops = [
        top
        for top, cells in zip(first, columns or [(top,) for top in first], strict=True)
        if 2 * sum(map(looks_numeric, cells)) > sum(not looks_missing(cell) for cell in cells)
    ]
    if not tops or any(not (looks_numeric(top) or looks_missing(top)) for top in tops):
        return True
    positions = {str(position) for position in range(len(first))}
    named: list[Any] = [*(job.columns or ()), *(job.edges or ()), job.colors]
    if any(name in first and name not in positions for name in named):
        return True
    if len(first) > 1 and len(rows) > 1 and _counts_upwards(first[first[0] == "" :]):
        if job.metric == "precomputed" and len(rows) == len(first):
            return first[0] == ""
        if first[0] in ("", "0") and any("." in cell for cells in columns[1:] for cell in cells):
            return True  # as pandas names its columns
        if len(first) > 3 or (first[-1].isdecimal() and 1900 < int(first[-1]) < 2100):
            raise InvalidInput(
                f"The first row of {source}, {listed(first)}, may be names or numbers. "
                "Pass --header or --no-header."
            )
    return False


def _counts_upwards(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(np.diff([float(cell) for cell in cells]) == 1)
