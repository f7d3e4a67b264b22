"""A column that has been read."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from distpriv.model.arrays import Bools, Floats

Kind = Literal["number", "date", "time", "duration", "ordered", "category"]


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one column, read as one kind.

    `values` holds floats, datetime64, timedelta64 or text, and anything where `missing`.
    """

    name: str
    position: int
    kind: Kind
    values: Any
    missing: Bools
    unit: str = ""
    levels: tuple[str, ...] = ()  # of an ordered category
    notes: tuple[str, ...] = ()  # for whoever uses the column to pass on
    # Per number: 1 if it is only a lower limit, as in 90+; -1 if an upper one; else 0.
    open_ends: Any = None

    def only(self, rows: Any) -> "Column":
        """Return the column with just these rows."""
        ends = None if self.open_ends is None else self.open_ends[rows]
        return replace(self, values=self.values[rows], missing=self.missing[rows], open_ends=ends)

    def measures(self, time_unit: str = "s") -> Floats:
        """Return the values as floats, NaN where missing.

        Times count `time_unit`s, dates do so from 1970, and an ordered category gives its rank.
        Categories without an order have no measures.
        """
        values = self.values
        if self.kind == "ordered":
            rank_of = {level: rank for rank, level in enumerate(self.levels)}
            values = np.array([rank_of.get(value, np.nan) for value in values], float)
        elif self.kind != "number":
            since = values - np.datetime64(0, "us") if self.kind == "date" else values
            values = since / np.timedelta64(1, time_unit)  # type: ignore[call-overload]
        measures: Floats = values
        return measures
