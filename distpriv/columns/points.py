"""The points and locations of a `Problem`, where they are data frames."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpriv.columns.column import Column
from distpriv.columns.frames import frame_table
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.suspects import is_id_name, likely_ids
from distpriv.columns.totals import find_totals
from distpriv.model.arguments import check_same_width
from distpriv.model.arrays import Bools, Floats
from distpriv.model.errors import DistprivWarning, InvalidInput


@dataclass(frozen=True, eq=False)
class FramePoints:
    """Points and locations as tables of floats, NaN where a cell is missing."""

    names: tuple[str, ...]
    points: Floats
    locations: Floats | None
    categorical: Bools | None


def read_points(
    points: Any, locations: Any, mixed: bool, by_name: bool, source: str = "points"
) -> FramePoints:
    """Read data frames of points and locations into floats on one scale.

    With `mixed`, times become seconds, and categories codes that both frames share. `by_name`
    matches the locations' columns to the points' by name, and not by position.
    """
    reader = ColumnReader(frame_table(points, source, "problem"))
    columns = [raw.read() if mixed else raw.coordinate() for raw in reader.columns]
    parts = [[column] for column in columns]
    if locations is not None:
        for part, raw in zip(parts, _matching_columns(locations, reader, by_name), strict=True):
            part.append(read_like(raw, part[0]))
    for note in _notes_on(reader, columns, source):
        warnings.warn(note, DistprivWarning, stacklevel=6)
    table = np.column_stack([_as_floats(part, "s" if mixed else "D") for part in parts])
    n = len(reader.table)
    return FramePoints(
        reader.table.names,
        table[:n],
        None if locations is None else table[n:],
        np.array([column.kind == "category" for column in columns]) if mixed else None,
    )


def _notes_on(reader: ColumnReader, columns: list[Column], source: str) -> list[str]:
    """Return the columns' own notes, and notes on ids and totals that would be clustered."""
    notes = [note for column in columns for note in column.notes]
    notes += [
        f"Column {column.name!r} of {source} looks like ids, but is clustered on. Leave it out."
        for column in columns
        if column.kind == "number"
        and is_id_name(column.name)
        and likely_ids(column.name, column.values)
    ]
    if len(totals := find_totals(reader, []).certain):
        notes.append(f"Row {totals[-1]} of {source} looks like totals, but counts as a point.")
    return notes


def read_like(raw: RawColumn, like: Column) -> Column:
    """Read a column of locations as the kind, and on the scale, of the points' column."""
    if like.kind != "ordered":
        return raw.read(like.kind)
    column = replace(raw.read("category"), kind="ordered", levels=like.levels)
    if (unknown := np.isnan(column.measures()) & ~column.missing).any():
        row = int(unknown.argmax())
        raise InvalidInput(
            f"{raw.table.cell_name(row, raw.position)} is {column.values[row]!r:.60}, which has no "
            "place in the order of the points' categories. Add it there."
        )
    return column


def _matching_columns(locations: Any, points: ColumnReader, by_name: bool) -> list[RawColumn]:
    """Return the locations' column for each column of the points."""
    sites, names = ColumnReader(frame_table(locations, "locations", "problem")), points.table.names
    if by_name and sites.table.names != names:
        if absent := [name for name in names if name not in sites.table.names]:
            raise InvalidInput(
                f"locations lacks the column {absent[0]!r} of the points. "
                "Rename its columns, or pass a plain array in the points' column order."
            )
        return [sites.named(name) for name in names]
    check_same_width(len(names), len(sites.columns))
    return sites.columns


def _as_floats(part: list[Column], time_unit: str) -> Floats:
    """Return the points' and then the locations' values of one column as floats."""
    if part[0].kind != "category":
        return np.concatenate([column.measures(time_unit) for column in part])
    code_of: dict[str, int] = {}
    codes = [code_of.setdefault(x, len(code_of)) for column in part for x in column.values.tolist()]
    return np.where(np.concatenate([column.missing for column in part]), np.nan, codes)
