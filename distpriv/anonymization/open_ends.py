"""Finds the cells that give a limit and no value, as 90+ and <5 do."""

import re
from dataclasses import replace

import numpy as np

from distpriv.columns.column import Column
from distpriv.columns.table import Table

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


def with_labelled_limits(column: Column, table: Table) -> Column:
    """Return the column with an open end for each number labelled like "90 or more"."""
    labels = table.variable(column.position).value_labels
    if column.kind != "number" or not labels:
        return column
    ends = np.zeros(len(column.values), np.int8) if column.open_ends is None else column.open_ends
    for side, pattern in ((1, ABOVE), (-1, BELOW)):
        limits = [x for x, text in labels.items() if pattern.search(text) and type(x) is not str]
        ends = np.where(np.isin(column.values, limits), side, ends)
    return replace(column, open_ends=ends)
