"""Reads the columns that give a rule its value for each point or site."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distpriv.columns.column import Column
from distpriv.columns.numbers import Numerals
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.io.notes import note
from distpriv.model.arguments import LARGEST_AMOUNT
from distpriv.model.arrays import Bools
from distpriv.model.errors import InvalidInput
from distpriv.model.spelling import JOINED_COLORS, first_spellings, id_key
from distpriv.runs.job import FEWEST_POINTS, Job, key_of

# pandas writes a column of 1 and 0 as floats if it has ever had a gap.
YES, NO = ("yes", "true", "1", "1.0"), ("no", "false", "0", "0.0")


def read_rules(reader: ColumnReader, job: Job, keys: Iterable[str]) -> dict[str, Column]:
    """Read the columns that these keys name, and return them by key. They may have gaps."""
    return {key: _read_rule(rule_column(reader, job, key), key, job) for key in job.named_by(keys)}


def rule_column(reader: ColumnReader, job: Job, key: str) -> RawColumn:
    """Return the unread column that a key names.

    A mistyped number is taken for a name, so the error says which key gave it.
    """
    try:
        return reader.named(job.named_by([key_of(key)])[key])
    except InvalidInput as error:
        raise InvalidInput(f"{reader.table.option(key_of(key))}: {error}") from None


def read_rules_without_gaps(
    reader: ColumnReader, job: Job, keys: Iterable[str]
) -> dict[str, Column]:
    """Do as `read_rules` does, but refuse gaps: for a table of which no row may be left out."""
    columns = read_rules(reader, job, keys)
    for column in columns.values():
        if column.missing.any():
            raise reader[column.position].missing_error(column, "Fill them in")
        note(*column.notes)
    return columns


def rule_arguments(columns: Mapping[str, Column]) -> dict[str, Any]:
    """Return the columns as keyword arguments of `Problem`."""
    arguments = {
        key: np.flatnonzero(column.values) if key == "fixed_centers" else column.values
        for key, column in columns.items()
    }
    if len(strata := [key for key in columns if key_of(key) == "strata"]) > 1:
        arguments["strata"] = np.column_stack([arguments.pop(key) for key in strata])
    return arguments


def _read_rule(raw: RawColumn, key: str, job: Job) -> Column:
    """Read a column as its key takes it: as labels, as yes and no, or as amounts."""
    if key_of(key) == "strata":
        return raw.read("category")
    if key == "colors":
        return _colors(raw)
    return _read_booleans(raw, key) if key == "fixed_centers" else _read_amounts(raw, key, job)


def _colors(raw: RawColumn) -> Column:
    """Read colours, with those that look the same all spelled as the first of them."""
    column = raw.read("category")
    spelling_of = first_spellings(column.values[~column.missing].tolist())
    if raw.table.caller == "command":  # in a file, a cell that looks empty is a gap
        for blank in (text for text in spelling_of if not id_key(text)):
            column = replace(column, missing=column.missing | (column.values == blank))
    if all(text == first for text, first in spelling_of.items()):
        return column
    values = np.array([spelling_of.get(text, text) for text in column.values.tolist()], object)
    return replace(column, values=values, notes=(*column.notes, JOINED_COLORS))


def _read_booleans(raw: RawColumn, key: str) -> Column:
    """Read a column of yes and no as booleans."""
    column = raw.read("category")
    words = np.char.lower(column.values.astype(str))
    _refuse_cells(
        raw, ~np.isin(words, YES + NO) & ~column.missing, key, "yes/no, true/false or 1/0"
    )
    return replace(column, values=np.isin(words, YES), notes=())


def _read_amounts(raw: RawColumn, key: str, job: Job) -> Column:
    """Read a column of numbers of at least 0, which must be whole where they count points."""
    if not raw.is_numeral:  # the reader would advise another metric, which is no help here
        cells = raw.cells
        _refuse_cells(raw, ~(cells.gaps | Numerals(cells).readable)[cells.codes], key, "numbers")
    column = raw.read("number")
    _refuse_cells(raw, column.values < 0, key, "numbers of at least 0")
    if key in FEWEST_POINTS and job.point_weights is None:
        wanted = f"whole numbers, unless there is {raw.table.option('point_weights')}"
        _refuse_cells(raw, column.values % 1 > 0, key, wanted)
    else:
        _refuse_cells(
            raw, column.values >= LARGEST_AMOUNT, key, f"numbers below {LARGEST_AMOUNT:g}"
        )
    return column


def _refuse_cells(raw: RawColumn, wrong: Bools, key: str, wanted: str) -> None:
    """Raise InvalidInput for the first `wrong` cell, if any, saying what is `wanted`."""
    if wrong.any():
        row, table = int(wrong.argmax()), raw.table
        raise InvalidInput(
            f"{table.cell_name(row, raw.position)} is {table.cell(row, raw.position)!r:.60}, "
            f"but {table.option(key)} takes {wanted}."
        )
