"""Reads the value labels of survey files, and chooses those that may go out with a release."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from distpriv.anonymization.aggregate import ReleasedColumn
from distpriv.columns.cells import Cells
from distpriv.columns.column import Column
from distpriv.columns.table import Table
from distpriv.columns.variables import PLAIN_NUMBER, Variable
from distpriv.io.notes import note
from distpriv.model.errors import listed

# How the labels of a survey say that a code stands for everything beyond it.
ABOVE = re.compile(
    r"^(>|≥|over\b|above\b|more than\b|at least\b)|\d ?\+"
    r"|\b(or|and) (more|over|above|older|higher|greater|up)\b|top.?cod",
    re.IGNORECASE,
)
BELOW = re.compile(
    r"^(<|≤|under\b|below\b|less than\b|at most\b|up to\b)"
    r"|\b(or|and) (less|fewer|under|below|younger|lower)\b|bottom.?cod",
    re.IGNORECASE,
)


def without_clashing_codes(table: Table, averages: Iterable[ReleasedColumn]) -> Table:
    """Return the table without the missing codes of columns where a released value equals one.

    A mean that happens to equal a missing code would be read as a gap.
    """
    variables = dict(table.variables)
    for column in averages:
        name = column.original.name
        if name in variables and variables[name].missing_numbers(column.values).any():
            variables[name] = replace(variables[name], value_labels={}, missing_ranges=())
            note(f"A released value of {name!r} equals a missing code, so it now declares none.")
    return replace(table, variables=variables)


def without_unused_labels(table: Table) -> Table:
    """Return the table without the labels of values that no row has.

    A label may name a person or a rare job whose rows are gone. Those of gaps name nobody.
    """
    variables, shortened = {}, []
    for position, name in enumerate(table.names):
        variable = variables[name] = table.variable(position)
        if variable.value_labels:
            cells = set(Cells.of(table.columns[position]).distinct.to_pylist())
            used = cells | {float(cell) for cell in cells if PLAIN_NUMBER.fullmatch(cell)}
            labels = {
                value: label
                for value, label in variable.value_labels.items()
                if value in used or _means_gap(variable, value)
            }
            variables[name] = replace(variable, value_labels=labels)
            if len(labels) < len(variable.value_labels):
                shortened.append(name)
    if shortened:
        note(f"Labels of values that no released row has are left out of {listed(shortened)}.")
    return replace(table, variables=variables) if table.variables else table


def _means_gap(variable: Variable, value: float | str) -> bool:
    """Whether the variable declares this value to be missing."""
    if isinstance(value, str):
        return value in variable.missing_codes
    return bool(variable.missing_numbers(np.array([value], float))[0])


def with_labelled_limits(column: Column, table: Table) -> Column:
    """Return the column with the numbers marked that stand for everything above or below them.

    Their labels say so, as in "90 or more". The marks are the column's `open_ends`.
    """
    labels = table.variable(column.position).value_labels
    if column.kind != "number" or not labels:
        return column
    ends = np.zeros(len(column.values), np.int8) if column.open_ends is None else column.open_ends
    for side, pattern in ((1, ABOVE), (-1, BELOW)):
        limits = [x for x, text in labels.items() if pattern.search(text) and type(x) is not str]
        ends = np.where(np.isin(column.values, limits), side, ends)
    return replace(column, open_ends=ends)
