"""Reads a matrix of distances, which may have labels and may be a triangle."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import as_text
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.io.ids import spelled_as
from distpriv.io.notes import note
from distpriv.model.arrays import Bools, Floats
from distpriv.model.errors import InvalidInput, listed

# What the column of the rows' labels may be called.
CORNER = re.compile(
    r"|(.*[ _])?(id|name|label|code|site|from|origin|source|point|row|index|node|zone)s?"
    r"|.+[/\\].+|unnamed: 0",
    re.IGNORECASE,
)
UNREACHABLE = r"(?i)^\+?(inf|infinity|∞)$"


def read_matrix(
    reader: ColumnReader, positions: list[int], find_labels: bool, ids: RawColumn | None = None
) -> tuple[Floats, list[str]]:
    """Return the distances in the columns at `positions`, and those columns' names.

    `ids` label the rows. With `find_labels`, columns that are no distances are left out, with a
    note.
    """
    table, source = reader.table, reader.table.source
    unreachable = {
        at: cells for at in positions if (cells := unreachable_rows(reader[at])) is not None
    }
    finite = with_stand_ins(reader, unreachable)
    columns = [finite[position] for position in positions]
    if find_labels:
        columns = _distance_columns(reader, columns, unreachable, ids)
    if not columns:
        raise InvalidInput(f"{source} has no column of distances. Check its --delimiter.")
    read = [column.read("number") for column in columns]
    matrix = np.column_stack([column.values for column in read])
    for at, column in enumerate(columns):
        if column.position in unreachable:
            matrix[unreachable[column.position], at] = np.inf
    if len(negative := np.argwhere(matrix < 0)):
        row, at = negative[0]
        raise InvalidInput(
            f"{table.cell_name(row, columns[at].position)} is {matrix[row, at]:g}, but distances "
            "cannot be negative. For an unreachable pair, write inf."
        )
    matrix = _completed(matrix, source)
    if np.isnan(matrix).any():
        at = int(np.isnan(matrix).any(axis=0).argmax())
        way_out = "A matrix needs every cell, or one triangle. For an unreachable pair, write inf"
        raise columns[at].missing_error(read[at], way_out)
    return matrix, [column.name for column in columns]


def _distance_columns(
    reader: ColumnReader,
    columns: list[RawColumn],
    unreachable: dict[int, Bools],
    ids: RawColumn | None,
) -> list[RawColumn]:
    """Return the columns that are no labels, in the order of the rows if labels give one."""
    labels = [column for column in columns if _is_words(column)]
    may_be_numbered = len(columns) > 1 and columns[0].position not in unreachable
    if may_be_numbered and not labels and ids is None and _starts_with_labels(columns):
        labels = columns[:1]
    if labels:
        names = listed([column.name for column in labels])
        note(f"Read {names} of {reader.table.source} as labels, not as distances.")
    elif ids is None:
        return columns
    distances = [column for column in columns if column not in labels]
    return _in_row_order(distances, ids or reader[labels[0].position])


def unreachable_rows(column: RawColumn) -> Bools | None:
    """Return a mask of the rows that say inf, or None if none does."""
    if column.numeric_values is not None and not np.isnan(column.numeric_values).any():
        return None
    infinite = column.cells.matching(UNREACHABLE)
    return infinite[column.cells.codes] if infinite.any() else None


def with_stand_ins(reader: ColumnReader, unreachable: dict[int, Bools]) -> ColumnReader:
    """Return a reader of the table with a 1 in each unreachable cell.

    The reader takes finite numbers only. A 1 suggests no decimal mark and no diagonal.
    """
    if not unreachable:
        return reader
    columns = list(reader.table.columns)
    for position, rows in unreachable.items():
        cells = columns[position]
        cells = cells if pa.types.is_floating(cells.type) else as_text(cells)
        columns[position] = pc.if_else(rows, pa.scalar(1).cast(cells.type), cells)
    table = replace(reader.table, columns=tuple(columns))
    return ColumnReader(table, reader.context.decimal, reader.context.date_format)


def _is_words(column: RawColumn) -> bool:
    """Whether most cells of the column are neither numbers nor inf."""
    if column.is_numeral:
        return False
    cells = column.cells
    return bool(
        cells.share(~cells.gaps & ~cells.matching(r"(?i)^[-+]?(inf|infinity|[\d.,]+)$")) > 0.5
    )


def _starts_with_labels(columns: list[RawColumn]) -> bool:
    """Whether a first column of distinct numbers labels the rows.

    It does if its name says so, or if the rest is square with a zero diagonal.
    """
    first, rest = columns[0], columns[1:]
    table = first.table
    if len(first.cells.distinct) < len(table):
        return False
    alike = sum(bool(CORNER.fullmatch(column.name)) for column in columns)
    if table.has_header and CORNER.fullmatch(first.name) and (alike == 1 or not first.name):
        return True
    if len(rest) != len(table) or len(table) < 3:
        return False
    return all(
        x.numeric_values is not None and not x.numeric_values[at] > 0 for at, x in enumerate(rest)
    )


def _in_row_order(columns: list[RawColumn], labels: RawColumn) -> list[RawColumn]:
    """Return the columns in the order of the rows, if both have the same labels."""
    if len(columns) != len(labels.table) or not labels.table.has_header:
        return columns
    by_name = {x.name: x for x in columns}
    names = spelled_as(labels.read("category").values.tolist(), list(by_name))
    if names == list(by_name) or sorted(names) != sorted(by_name):
        return columns
    note(f"Put the columns of {labels.table.source} in the order of its rows.")
    return [by_name[name] for name in names]


def _completed(matrix: Floats, source: str) -> Floats:
    """Return the matrix with a triangle mirrored, or an empty diagonal set to zero.

    The other half of a triangle may be empty or zero.
    """
    n = len(matrix)
    if matrix.shape != (n, n) or n < 2:
        return matrix
    for half in (matrix, matrix.T):
        if (half[0, 1:] > 0).any() or not (half[1:, 0] > 0).any():
            continue
        upper = np.triu(np.ones((n, n), bool), 1)
        is_empty = np.isnan(half[upper]).all()
        has_diagonal = not (half.diagonal() > 0).any()
        if not (is_empty or (has_diagonal and n > 2 and not half[upper].any())):
            continue
        if not has_diagonal:
            half = np.pad(half, ((1, 0), (0, 1)))
        lower = np.tril(half, -1)
        note(f"{source} is one triangle of a matrix, which is read as symmetric.")
        return lower + lower.T
    if np.isnan(matrix.diagonal()).all():
        np.fill_diagonal(matrix, 0)
    return matrix
