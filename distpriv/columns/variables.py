"""What a survey's codebook, or its user, says about a column."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import Cells, as_numpy
from distpriv.model.arrays import Bools, Floats

PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Variable:
    """A column's entry in a codebook: its label, its values' labels and its missing codes.

    The cells hold codes as they were stored. Those that mean "no answer" are read as gaps.
    """

    label: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    missing_codes: tuple[str, ...] = ()
    missing_ranges: tuple[tuple[float, float], ...] = ()
    measure: str = "unknown"  # or SPSS's "nominal", "ordinal" or "scale"
    display_format: str | None = None

    def missing_numbers(self, numbers: Floats) -> Bools:
        """Return a mask of the numbers that mean "no answer"."""
        codes = [float(code) for code in self.missing_codes if PLAIN_NUMBER.fullmatch(code)]
        missing = np.isin(numbers, codes)
        for low, high in self.missing_ranges:
            missing |= (low <= numbers) & (numbers <= high)
        return missing

    def blanked(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        """Return the column with a null for each missing code."""
        if not (self.missing_codes or self.missing_ranges):
            return column
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            floats = pc.fill_null(pc.cast(column, pa.float64(), safe=False), np.nan)
            missing = self.missing_numbers(as_numpy(floats))
        else:
            missing = _rows_spelling(column, self.missing_codes)
        return (
            column.take(pa.array(np.arange(len(column)), mask=missing)) if missing.any() else column
        )

    def has_worded_code(self, column: pa.ChunkedArray) -> bool:
        """Whether the column holds a missing code that is no number, such as "?".

        That explains why a typed table keeps its numbers as text.
        """
        words = tuple(code for code in self.missing_codes if not PLAIN_NUMBER.fullmatch(code))
        return bool(words and _rows_spelling(column, words).any())

    def names_categories(self, numbers: Floats) -> bool:
        """Whether the labels make the numbers codes. A lone "90 or more" on an age does not."""
        labelled = np.array(
            [code for code in self.value_labels if not isinstance(code, str)], float
        )
        labelled = labelled[~self.missing_numbers(labelled)]
        if len(labelled) > 1 and self.measure in ("nominal", "ordinal"):
            return True
        return bool(len(labelled) and np.isin(numbers[~np.isnan(numbers)], labelled).all())


def _rows_spelling(column: pa.ChunkedArray, codes: tuple[str, ...]) -> Bools:
    """Return a mask of the rows that spell one of the codes.

    999.0 spells 999 too, but 999.000 may be thousands.
    """
    spellings = set(codes)
    for code in filter(re.compile(r"-?\d+").fullmatch, codes):
        spellings.update(code + zeros for zeros in (".0", ".00", ",0", ",00"))
    cells = Cells.of(column)
    found: Bools = np.array([cell in spellings for cell in cells.distinct.to_pylist()], bool)
    return found[cells.codes]
