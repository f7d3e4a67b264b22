"""Reads the columns that say whose a row is, where it belongs and what it must not give away."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from distpriv.anonymization.recipe import Recipe
from distpriv.columns.column import Column
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.table import Table
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput
from distpriv.model.spelling import id_key

# The code of a missing value.
GAP = -1


def role_positions(table: Table, recipe: Recipe, dropped: Collection[str]) -> dict[str, int]:
    """Return the position of each role's column. No column may have two roles."""
    positions: dict[str, int] = {}
    for role, name in recipe.roles.items():
        try:
            position = table.position(name)
        except InvalidInput as error:
            raise InvalidInput(f"{table.option(role)}: {error}") from None
        if position in positions.values():
            raise InvalidInput(f"{table.option(role)} names {name!r}, which has another role too.")
        if role == "sensitive":
            check_not_dropped([table.names[position]], role, dropped)
        positions[role] = position
    return positions


def check_not_dropped(names: Iterable[str], used_as: str, dropped: Collection[str]) -> None:
    """Refuse to drop a column that is in use. `used_as` says as what, for the message."""
    if both := [name for name in names if name in dropped]:
        raise InvalidInput(f"The column {both[0]!r} is both {used_as} and dropped. Name it once.")


def with_missing_codes(table: Table, recipe: Recipe) -> Table:
    """Return the table with the recipe's missing codes declared for all columns but `person`.

    A household may well have the number 999.
    """
    if not recipe.missing_codes:
        return table
    variables = dict(table.variables)
    person = None if recipe.person is None else table.position(recipe.person)
    for position, name in enumerate(table.names):
        if position != person:
            known = table.variable(position)
            variables[name] = replace(
                known, missing_codes=known.missing_codes + recipe.missing_codes
            )
    return replace(table, variables=variables)


def read_roles(reader: ColumnReader, positions: dict[str, int]) -> dict[str, Column]:
    """Return the column of each role: person, strata or sensitive."""
    return {role: read_role(reader[position], role) for role, position in positions.items()}


def read_role(raw: RawColumn, role: str) -> Column:
    """Read the column of a role as categories.

    For people and sensitive values, cells that differ only in case, spacing or the spelling of a
    number count as one, which only makes groups safer.
    """
    column = raw.read("category")
    if raw.is_numeral:
        column = replace(column, missing=column.missing | raw.cells.gaps[raw.cells.codes])
    if role == "strata":
        return column
    codes, texts = pd.factorize(column.values)
    values = np.array([_normalized(text) for text in texts], object)[codes]
    if role == "sensitive" and raw.numeric_values is not None and raw.kind == "number":
        values = np.where(np.isnan(raw.numeric_values), values, raw.numeric_values.astype(object))
    return replace(column, values=values, missing=column.missing | (column.values == ""), notes=())


def _normalized(text: str) -> str:
    """Return text in lower case, with single spaces and without a final ".0"."""
    return " ".join(id_key(text).casefold().split()).removesuffix(".0")


def codes_of(column: Column) -> Ints:
    """Number a column's distinct values from 0, in order of appearance, with `GAP` for a gap."""
    codes = np.full(len(column.missing), GAP)
    codes[~column.missing] = pd.factorize(column.values[~column.missing])[0]
    return codes
