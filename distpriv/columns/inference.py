"""Decides what a column is, once and from all its cells."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns import dates
from distpriv.columns.cells import (
    FEW_CELLS,
    Cells,
    DoubtfulCell,
    as_mask,
    as_numpy,
    as_text,
    is_numeric,
    is_text,
)
from distpriv.columns.column import Kind
from distpriv.columns.numbers import TOO_LONG, Numbers, Numerals, plain_numbers
from distpriv.columns.table import Table
from distpriv.model.arrays import Floats

DAY = np.timedelta64(1, "D")
# The other columns hint at the decimal mark. Only so many of them, and of their first cells, are
# asked, so that a wide table is not read whole for the sake of one column.
HINTING_COLUMNS, HINTING_ROWS = 100, FEW_CELLS


@dataclass(frozen=True, eq=False)
class Context:
    """What the caller, and the rest of the table, say about any one column."""

    table: Table
    decimal: str | None
    date_format: str | None
    categorical: Collection[int]

    @cached_property
    def marks_in_use(self) -> set[str]:
        """The decimal marks that the table's columns of numbers clearly use."""
        marks: set[str] = set()
        for position, column in enumerate(self.table.columns[:HINTING_COLUMNS]):
            if is_text(column.type) and position not in self.table.stored_numbers:
                numerals = Numerals(Cells.of(column[:HINTING_ROWS]))
                marks.update(numerals.needed_marks if numerals.share > 0.5 else ())
        return marks

    @cached_property
    def has_typed_numbers(self) -> bool:
        """Whether any column has a numeric type, so that digits in text were meant as text."""
        return any(is_numeric(column.type) for column in self.table.columns)


class InferredColumn:
    """One column as it came, each reading of it that has been tried, and the kind they show."""

    def __init__(self, context: Context, position: int) -> None:
        self.context, self.table, self.position = context, context.table, position
        self.name, self.variable = self.table.names[position], self.table.variable(position)

    @cached_property
    def data(self) -> pa.ChunkedArray:
        """The cells, with a null for each code that means "no answer"."""
        return self.variable.blanked(self.table.columns[self.position])

    @cached_property
    def cells(self) -> Cells:
        """The column's distinct texts."""
        return Cells.of(self.data)

    @cached_property
    def kind(self) -> Kind:
        """What the column is: as the caller, its type, its codebook or most of its cells say."""
        declared = self.data.type
        if self.position in self.context.categorical:
            return "category"
        if pa.types.is_dictionary(declared):
            return "ordered" if declared.ordered else "category"
        if pa.types.is_temporal(declared) and not pa.types.is_interval(declared):
            times: Kind = "time" if pa.types.is_time(declared) else "date"
            return "duration" if pa.types.is_duration(declared) else times
        if not (is_text(declared) or is_numeric(declared)):
            return "category"
        if self._is_labelled:
            return "ordered" if self.variable.measure == "ordinal" else "category"
        if self._formatted_dates is not None:
            return "date"
        if self.is_numeral:
            if self._is_code:
                return "category"
            return "number" if self._compact is None else "date"
        if not self.cells.has_digits:
            return "category"
        if self.cells.share(self._dates.readable) > 0.5:
            return "date"
        if self.cells.share(self._clocks.readable) > 0.5:
            return "duration" if (self._clocks.values > DAY).any() else "time"
        return "category"

    @cached_property
    def is_numeral(self) -> bool:
        """Whether it is written as numbers, as codes and 20240131 are too."""
        if not is_text(self.data.type):
            return is_numeric(self.data.type)
        if self._plain_numbers is not None:
            return True
        share = self._numerals.share if self.cells.has_digits else 0
        return share >= 0.5 if self.position in self.table.stored_numbers else share > 0.5

    @cached_property
    def numeric_values(self) -> Floats | None:
        """Each row's number, NaN where a cell is none. Never raises.

        None if the column is not written as numbers, or they are in doubt.
        """
        try:
            return self._numbers.values if self.is_numeral else None
        except DoubtfulCell:
            return None

    @property
    def exact_values(self) -> Floats | None:
        """`numeric_values`, unless floats cannot stand for the cells, as for ids or many digits."""
        if (
            self.numeric_values is None
            or self.kind == "category"
            or self.cells.matching(TOO_LONG).any()
        ):
            return None
        return self.numeric_values

    @property
    def holds_words(self) -> bool:
        """Whether it is text, other than plain numbers."""
        arrow_type = self.data.type
        return is_text(
            arrow_type.value_type if pa.types.is_dictionary(arrow_type) else arrow_type
        ) and (self._plain_numbers is None)

    @cached_property
    def _plain_numbers(self) -> Numbers | None:
        """Its numbers, if it is text that needs no more than Arrow's own conversion."""
        if self.context.decimal == "," and self.position not in self.table.stored_numbers:
            return None
        return plain_numbers(as_text(self.data)) if is_text(self.data.type) else None

    @cached_property
    def _numerals(self) -> Numerals:
        """Which of its cells are numbers, under either decimal mark."""
        return Numerals(self.cells)

    @cached_property
    def _numbers(self) -> Numbers:
        """Its numbers, with NaN for missing codes. Raises `DoubtfulCell` if they are ambiguous.

        A code may be written in more ways than `data` knows, as 9,999 is.
        """
        numbers = self._written_numbers()
        if not self.variable.missing_codes:
            return numbers
        is_code = self.variable.missing_numbers(numbers.values)
        return replace(numbers, values=np.where(is_code, np.nan, numbers.values))

    def _written_numbers(self) -> Numbers:
        """Return the numbers that the cells hold or spell, missing codes among them."""
        data = self.data
        if pa.types.is_dictionary(data.type) and is_numeric(data.type.value_type):
            data = pc.cast(data, data.type.value_type)
        if is_numeric(data.type) or pa.types.is_boolean(data.type):
            floats = pc.cast(data, pa.float64(), safe=False)
            return Numbers.of(as_numpy(pc.fill_null(floats, np.nan) if data.null_count else floats))
        if self._plain_numbers is not None:
            return self._plain_numbers
        mark = "." if self.position in self.table.stored_numbers else self.context.decimal
        numerals, delimiter = self._numerals, self.table.delimiter
        return numerals.read(
            mark or numerals.decimal_mark(lambda: self.context.marks_in_use, delimiter)
        )

    @cached_property
    def _is_labelled(self) -> bool:
        """Whether the codebook's value labels make its numbers categories."""
        if not self.variable.value_labels or self.numeric_values is None:
            return False
        return self.variable.names_categories(self.numeric_values)

    @cached_property
    def _is_code(self) -> bool:
        """Whether its digits are identifiers, such as postcodes, and not quantities.

        They are if they have leading zeros, or a source with types for numbers kept them as text.
        """
        if not is_text(self.data.type):
            return False
        kept_as_text = (
            self.context.has_typed_numbers
            and self.position not in self.table.stored_numbers
            and not self.variable.has_worded_code(self.table.columns[self.position])
        )
        if self._plain_numbers is not None and not kept_as_text:
            values = self._plain_numbers.values
            if (values != np.rint(values)).any():
                return False
            text = pc.utf8_ltrim_whitespace(as_text(self.data))
            if not (as_mask(pc.starts_with(text, "0")) & (values >= 1)).any():
                return False
        cells = self.cells
        if (self._numerals.readable & ~cells.matching(r"^\d+$")).any():
            return False
        return bool(cells.matching(r"^0\d+$").any()) or (kept_as_text and self._compact is None)

    @cached_property
    def _compact(self) -> Any | None:
        """Its dates, if all its numbers are written like 20240131."""
        # pandas turns whole numbers into floats only for the sake of a gap.
        if self.numeric_values is None or (
            pa.types.is_floating(self.data.type) and not self.data.null_count
        ):
            return None
        return None if self._numbers.unit else dates.compact_dates(self.numeric_values)

    @cached_property
    def _formatted_dates(self) -> dates.Times | None:
        """The dates under the given format, if most cells have it."""
        pattern = self.context.date_format
        if pattern is None or pa.types.is_floating(self.data.type):
            return None
        first = Cells.of(self.data[:FEW_CELLS])
        if not (first.gaps.all() or dates.read_formatted(first.distinct, pattern).readable.any()):
            return None
        times = dates.read_formatted(self.cells.distinct, pattern)
        only_years = (self.cells.matching("^.{4}$") | self.cells.gaps).all()
        return times if self.cells.share(times.readable) > 0.5 and not only_years else None

    @cached_property
    def _dates(self) -> dates.Times:
        """Its distinct cells, read as dates."""
        return dates.read_dates(self.cells)

    @cached_property
    def _clocks(self) -> dates.Times:
        """Its distinct cells, read as times of day or durations."""
        return dates.read_clocks(self.cells)
