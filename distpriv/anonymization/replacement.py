"""Gives each row the value of its group in one column, or a gap."""

from dataclasses import dataclass, replace

import numpy as np

from distpriv.anonymization.aggregate import (
    ReleasedColumn,
    RowGroups,
    release_categories,
    release_numbers,
    release_ordered,
    release_times,
)
from distpriv.anonymization.recipe import Recipe
from distpriv.columns.column import Column
from distpriv.model.arrays import Ints

# A person's vote is split among their rows, so a tie need not add up to exactly 0.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Replacement:
    """The new values of one column, and which of them each row gets.

    `released` knows only the cells that had a value and still have one.
    """

    released: ReleasedColumn
    value_indices: Ints  # per row: its index in `released.values`, or -1 for a gap
    sources: Ints | None  # for a category: per value, a row that has it
    filled: int  # how many gaps get a value
    blanked: int  # how many values become a gap

    def column(self) -> Column:
        """Return the rows' new values as a column. A range counts as its midpoint."""
        values, upper = self.released.values, self.released.upper
        if upper is not None:
            values = values + (upper - values) / 2
        if not len(values):
            values = np.zeros(1, values.dtype)
        original, missing = self.released.original, self.value_indices < 0
        return replace(original, values=values[self.value_indices], missing=missing, open_ends=None)


def replacement_of(
    column: Column, labels: Ints, recipe: Recipe, is_longitude: bool, owners: Ints | None = None
) -> Replacement:
    """Aggregate a column by the groups in `labels`, giving some groups a gap.

    A group has a value if most of its people do; `owners` says whose each row is. A tie is a gap,
    or a pair would publish the exact answer of the one who gave it.
    """
    votes = np.ones(len(labels)) if owners is None else 1 / np.bincount(owners)[owners]
    has_value = np.bincount(labels, np.where(column.missing, -votes, votes)) > ROUNDING
    value_indices = np.where(has_value, np.cumsum(has_value) - 1, -1)[labels]
    kept = np.flatnonzero(~column.missing & (value_indices >= 0))
    released = _aggregated(column.only(kept), RowGroups(value_indices[kept]), recipe, is_longitude)
    return Replacement(
        released,
        value_indices,
        None if released.source_rows is None else kept[released.source_rows],
        filled=int(np.count_nonzero(column.missing & (value_indices >= 0))),
        blanked=int(np.count_nonzero(~column.missing & (value_indices < 0))),
    )


def _aggregated(
    column: Column, groups: RowGroups, recipe: Recipe, is_longitude: bool
) -> ReleasedColumn:
    """Aggregate a column without gaps in the way that suits its kind."""
    if not len(column.values):
        source_rows = groups.labels if column.kind in ("category", "ordered") else None
        return ReleasedColumn(column, column.values, None, None, 0.0, 0, source_rows)
    if column.kind == "number":
        return release_numbers(column, groups, recipe.aggregate, recipe.decimals, is_longitude)
    if column.kind == "category":
        return release_categories(column, groups)
    if column.kind == "ordered":
        return release_ordered(column, groups)
    return release_times(column, groups, recipe.aggregate)
