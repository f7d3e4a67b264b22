"""The labels that may go out with a release."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from distpriv.anonymization.aggregate import ReleasedColumn
from distpriv.columns.cells import Cells
from distpriv.columns.table import Table
from distpriv.columns.variables import PLAIN_NUMBER, Variable
from distpriv.io.notes import note
from distpriv.model.errors import listed


def without_clashing_codes(table: Table, averages: Iterable[ReleasedColumn]) -> Table:
    """A mean that happens to equal a missing code would be read as a gap."""
    variables = dict(table.variables)
    for column in averages:
        name = column.original.name
        if name in variables and variables[name].missing_numbers(column.values).any():
            variables[name] = replace(variables[name], value_labels={}, missing_ranges=())
            note(f"A released value of {name!r} equals a missing code, so it now declares none.")
    return replace(table, variables=variables)


def without_unused_labels(table: Table) -> Table:
    """A label may name a person or a rare job whose rows are gone. Those of gaps name nobody."""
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
            shortened += [name] * (len(labels) < len(variable.value_labels))
    if shortened:
        note(f"Labels of values that no released row has are left out of {listed(shortened)}.")
    return replace(table, variables=variables) if table.variables else table


def _means_gap(variable: Variable, value: float | str) -> bool:
    if isinstance(value, str):
        return value in variable.missing_codes
    return bool(variable.missing_numbers(np.array([value], float))[0])
