"""Decides what a column is, once and from all its cells, and reads its values."""

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.model.arrays import Bools, Floats
from distpriv.model.columns import dates
from distpriv.model.columns.cells import (
    FEW_CELLS,
    Cells,
    Doubt,
    as_array,
    as_mask,
    as_numpy,
    as_text,
    is_text,
)
from distpriv.model.columns.column import Column, Kind
from distpriv.model.columns.numbers import Numbers, Numerals, plain_numbers
from distpriv.model.columns.suspects import differ_in_case, likely_codes, likely_day_counts
from distpriv.model.columns.table import Table
from distpriv.model.errors import InvalidInput

DAY = np.timedelta64(1, "D")
# The other columns hint at the decimal mark through so many of their first cells.
HINTING_COLUMNS, HINTING_ROWS = 100, FEW_CELLS


class ColumnReader:
    """Reads a table's columns on demand.

    A column is of the kind that its type declares or, if it is text, that most of its cells are.
    Reading raises InvalidInput, with row, column and value, at the first cell of another kind.
    """

    def __init__(
        self,
        table: Table,
        decimal: str | None = None,
        date_format: str | None = None,
        categorical: Collection[int] = (),
    ) -> None:
        self.table, self.context = table, Context(table, decimal, date_format, categorical)
        self.columns = [RawColumn(self.context, position) for position in range(len(table.names))]

    def __getitem__(self, position: int) -> "RawColumn":
        return self.columns[position]

    def named(self, name: str) -> "RawColumn":
        return self.columns[self.table.position(name)]


@dataclass(frozen=True, eq=False)
class Context:
    """What the caller, and the rest of the table, say about any one column."""

    table: Table
    decimal: str | None
    date_format: str | None
    categorical: Collection[int]

    @cached_property
    def marks_in_use(self) -> set[str]:
        marks: set[str] = set()
        for position, column in enumerate(self.table.columns[:HINTING_COLUMNS]):
            if is_text(column.type) and position not in self.table.stored_numbers:
                numerals = Numerals(Cells.of(column[:HINTING_ROWS]))
                marks.update(numerals.needed_marks if numerals.share > 0.5 else ())
        return marks

    @cached_property
    def has_typed_numbers(self) -> bool:
        return any(_is_number(column.type) for column in self.table.columns)


class RawColumn:
    """One column as it came, and each reading of it that has been tried."""

    def __init__(self, context: Context, position: int) -> None:
        self.context, self.table, self.position = context, context.table, position
        self.name, self.variable = self.table.names[position], self.table.variable(position)

    @cached_property
    def data(self) -> pa.ChunkedArray:
        """The cells, with a null for each code that means "no answer"."""
        return self.variable.blanked(self.table.columns[self.position])

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.data)

    @cached_property
    def kind(self) -> Kind:
        declared = self.data.type
        if self.position in self.context.categorical:
            return "category"
        if pa.types.is_dictionary(declared):
            return "ordered" if declared.ordered else "category"
        if pa.types.is_temporal(declared) and not pa.types.is_interval(declared):
            times: Kind = "time" if pa.types.is_time(declared) else "date"
            return "duration" if pa.types.is_duration(declared) else times
        if not (is_text(declared) or _is_number(declared)):
            return "category"
        if self._is_labelled:
            return "ordered" if self.variable.measure == "ordinal" else "category"
        if self._formatted_dates is not None:
            return "date"
        if self.is_numeral:
            return "category" if self._is_code else "number" if self._compact is None else "date"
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
            return _is_number(self.data.type)
        if self._plain is not None:
            return True
        share = self._numerals.share if self.cells.has_digits else 0
        return share >= 0.5 if self.position in self.table.stored_numbers else share > 0.5

    @cached_property
    def amounts(self) -> Floats | None:
        """Its numbers, NaN where a cell is none; None if they are in doubt. Never raises."""
        try:
            return self._numbers.values if self.is_numeral else None
        except Doubt:
            return None

    @property
    def holds_words(self) -> bool:
        kind = self.data.type
        return is_text(kind.value_type if pa.types.is_dictionary(kind) else kind) and (
            self._plain is None
        )

    def read(self, kind: Kind | None = None) -> Column:
        kind = kind or self.kind
        try:
            if kind == "number":
                return self._number_column()
            if kind in ("category", "ordered"):
                return self._category_column(kind)
            return self._time_column(kind)
        except Doubt as doubt:
            raise self._refusal(doubt) from None

    def coordinate(self) -> Column:
        """As a metric without categories takes it: numbers, or days if it is written 20240131."""
        if self.is_numeral and self.kind == "date":
            return self.read()
        column = self.read("number")
        if (
            self.is_numeral
            and (self._is_code or self._is_labelled)
            and self.table.caller != "problem"
        ):
            way_out = f"Leave it out, or pass {self.table.option('metric', 'gower')}."
            note = self._note(f"looks like codes, but is used as numbers. {way_out}")
            return replace(column, notes=(*column.notes, note))
        return column

    def complete(self, kind: Kind) -> Column:
        """A column that may have no gaps."""
        column = self.read(kind)
        if column.missing.any():
            raise self.missing_error(column, "Fill them in")
        return column

    def missing_error(self, column: Column, way_out: str) -> InvalidInput:
        row, count = int(column.missing.argmax()), int(column.missing.sum())
        cell = self.table.cell(row, self.position)
        return InvalidInput(
            f"{self.table.place(row, self.position)} is missing ({cell!r}); "
            f"the column has {count} such cell(s). {way_out}."
        )

    @cached_property
    def _plain(self) -> Numbers | None:
        if self.context.decimal == "," and self.position not in self.table.stored_numbers:
            return None
        return plain_numbers(as_text(self.data)) if is_text(self.data.type) else None

    @cached_property
    def _numerals(self) -> Numerals:
        return Numerals(self.cells)

    @cached_property
    def _numbers(self) -> Numbers:
        """A code may be written in more ways than `data` knows, as 9,999 is."""
        numbers = self._written_numbers()
        if not self.variable.missing_codes:
            return numbers
        is_code = self.variable.missing_numbers(numbers.values)
        return replace(numbers, values=np.where(is_code, np.nan, numbers.values))

    def _written_numbers(self) -> Numbers:
        data = self.data
        if pa.types.is_dictionary(data.type) and _is_number(data.type.value_type):
            data = pc.cast(data, data.type.value_type)
        if _is_number(data.type) or pa.types.is_boolean(data.type):
            floats = pc.cast(data, pa.float64(), safe=False)
            return Numbers.of(as_numpy(pc.fill_null(floats, np.nan) if data.null_count else floats))
        if self._plain is not None:
            return self._plain
        mark = "." if self.position in self.table.stored_numbers else self.context.decimal
        numerals, delimiter = self._numerals, self.table.delimiter
        return numerals.read(
            mark or numerals.decimal_mark(lambda: self.context.marks_in_use, delimiter)
        )

    @cached_property
    def _is_labelled(self) -> bool:
        if not self.variable.value_labels or self.amounts is None:
            return False
        return self.variable.names_categories(self.amounts)

    @cached_property
    def _is_code(self) -> bool:
        """Digits with leading zeros, or kept as text by a source that has types for numbers."""
        if not is_text(self.data.type):
            return False
        kept_as_text = (
            self.context.has_typed_numbers
            and self.position not in self.table.stored_numbers
            and not self.variable.has_worded_code(self.table.columns[self.position])
        )
        if self._plain is not None and not kept_as_text:
            values = self._plain.values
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
        # pandas turns whole numbers into floats only for the sake of a gap.
        if self.amounts is None or (
            pa.types.is_floating(self.data.type) and not self.data.null_count
        ):
            return None
        return None if self._numbers.unit else dates.compact_dates(self.amounts)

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
        return dates.read_dates(self.cells)

    @cached_property
    def _clocks(self) -> dates.Times:
        return dates.read_clocks(self.cells)

    def _number_column(self) -> Column:
        numbers = self._numbers
        if numbers.unreadable.any():
            raise Doubt(int(numbers.unreadable.argmax()), self._no_number(numbers))
        notes = list(numbers.notes)
        # To `Problem`, floats are coordinates that somebody has already read.
        given = self.table.caller == "problem" and pa.types.is_floating(self.data.type)
        if not given and (codes := likely_codes(numbers.values)):
            way_out = "Leave such rows out"
            if self.table.caller != "problem":
                way_out = (
                    f"Make them gaps: anonymize takes {self.table.option('missing_codes')}; "
                    "otherwise empty those cells"
                )
            notes.append(
                f'has {" and ".join(map(str, codes))}, likely code(s) for "no answer", '
                f"used here as real values. {way_out}."
            )
        if not given and likely_day_counts(self.name, numbers.values):
            notes.append(
                "may hold dates as a spreadsheet counts them, but is used as numbers. "
                "To get dates back, format the cells as dates."
            )
        column = self._column("number", numbers.values, np.isnan(numbers.values), notes)
        return replace(column, unit=numbers.unit)

    def _no_number(self, numbers: Numbers) -> str:
        gower = f"pass {self.table.option('metric', 'gower')}"
        if not self.is_numeral:
            held = {"date": "dates", "time": "times", "duration": "durations"}.get(self.kind)
            return (
                f"not a number: the column holds {held or 'categories'}, not numbers. "
                f"Leave it out, or {gower}"
            )
        cell = self.table.cell(int(numbers.unreadable.argmax()), self.position)
        if cell.lower().lstrip("+-") in ("inf", "infinity"):
            return "not a finite number. Mend it, or leave the row out"
        on_top = self.table.has_header and not numbers.unreadable[1:].any()
        return (
            "not a number: the column mixes numbers and text. Mend it, leave the column out, "
            f"or {self._as_category} and {gower}"
            + ". If the header has two rows, remove one"
            * (on_top and bool(self.table.delimiter))
        )

    @property
    def _as_category(self) -> str:
        if self.table.caller == "problem":
            return 'give it the type "category"'
        return f"name it in {self.table.option('categorical')}"

    def _category_column(self, kind: Kind) -> Column:
        if pa.types.is_nested(self.data.type):
            raise InvalidInput(f"The column {self.name!r} holds lists or the like. Make them text.")
        labels = _composed(self.cells.distinct)
        values, notes = np.array(labels, object)[self.cells.codes], []
        # A data frame has a way of its own to say "missing", so its empty text is a value.
        missing = np.zeros(len(values), bool)
        if self.data.null_count or pa.types.is_floating(self.data.type):
            missing = as_mask(pc.is_null(self.data, nan_is_null=True))
        if self.table.caller == "command" and "" in labels:
            missing |= values == ""
        if not pa.types.is_dictionary(self.data.type) and differ_in_case(labels):
            notes.append("has categories that differ in letter case only. They count as different.")
        column = self._column(kind, values, missing, notes)
        if kind == "category":
            return column
        if self._is_labelled:
            return replace(column, levels=tuple(sorted(filter(None, set(labels)), key=float)))
        levels = pc.utf8_trim_whitespace(as_text(as_array(self.data).dictionary))
        return replace(column, levels=tuple(dict.fromkeys(_composed(levels))))

    def _time_column(self, kind: Kind) -> Column:
        notes: list[str] = []
        if pa.types.is_temporal(self.data.type):
            values = _typed_times(self.data)
        elif kind == "date" and self._formatted_dates is None and self._compact is not None:
            values = self._compact
            if self._numbers.unreadable.any():
                raise Doubt(int(self._numbers.unreadable.argmax()), "not a date. Mend it")
            notes.append("is read as dates, written like 20240131. Amounts would need decimals.")
        else:
            times = self._written_dates() if kind == "date" else self._clocks
            if times.doubt is not None:
                raise times.doubt
            if (wrong := ~times.readable & ~self.cells.gaps).any():
                reason = f"not a {kind}. Mend it"
                if kind == "date" and self.table.caller != "problem":
                    reason += f", or pass the right {self.table.option('date_format')}"
                raise Doubt(self.cells.first_row(wrong), reason)
            values, notes = times.values[self.cells.codes], list(times.notes)
        if kind == "date" and (values >= np.datetime64(str(dates.OPEN_END))).any():
            notes.append(f'has dates in {dates.OPEN_END}, likely for "no end", used here as real.')
        return self._column(kind, values, np.isnat(values), notes)

    def _written_dates(self) -> dates.Times:
        """A given format may leave columns in ISO form, but no other order of day and month."""
        if self.context.date_format is None:
            return self._dates
        return self._formatted_dates or dates.read_dates(self.cells, year_first_only=True)

    def _column(self, kind: Kind, values: Any, missing: Bools, notes: list[str]) -> Column:
        told = tuple(map(self._note, notes))
        return Column(self.name, self.position, kind, values, missing, notes=told)

    def _note(self, text: str) -> str:
        return f"Column {self.name!r} of {self.table.source} {text}"

    def _refusal(self, doubt: Doubt) -> InvalidInput:
        table, way_out = self.table, ""
        if doubt.option == "categorical":
            way_out = f" If they are categories, {self._as_category}."
        elif doubt.option:
            choices = " or ".join(table.option(doubt.option, choice) for choice in doubt.choices)
            way_out = f" Pass {choices} to say which."
            if table.caller == "problem":
                way_out = " Convert the column to numbers or dates first."
        return InvalidInput(
            f"{table.place(doubt.row, self.position)} is "
            f"{table.cell(doubt.row, self.position)!r:.60}, {doubt.reason}.{way_out}"
        )


def _is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _composed(text: pa.Array) -> list[str]:
    """An accent is the same whether it is part of its letter or, as on macOS, follows it."""
    return [unicodedata.normalize("NFC", cell) for cell in text.to_pylist()]


def _typed_times(data: pa.ChunkedArray) -> Any:
    """In microseconds, which reach far beyond the year 9999."""
    if pa.types.is_time(data.type):
        target, dtype = pa.time64("us"), "m8[us]"
    elif pa.types.is_duration(data.type):
        target, dtype = pa.duration("us"), "m8[us]"
    else:
        target, dtype = pa.timestamp("us", getattr(data.type, "tz", None)), "M8[us]"
    ticks = pc.cast(pc.cast(data, target, safe=False), pa.int64())
    return as_numpy(pc.fill_null(ticks, np.iinfo(np.int64).min)).view(dtype)
