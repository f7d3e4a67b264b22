"""Reads the values of a table's columns, with a note or an error for what is in doubt."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns import dates
from distpriv.columns.cells import (
    DoubtfulCell,
    as_array,
    as_mask,
    as_numpy,
    as_text,
    composed,
)
from distpriv.columns.column import Column, Kind
from distpriv.columns.inference import Context, InferredColumn
from distpriv.columns.numbers import Numbers
from distpriv.columns.suspects import differ_in_case, likely_day_counts, likely_missing_codes
from distpriv.columns.table import Table
from distpriv.model.arrays import Bools
from distpriv.model.errors import InvalidInput, QuotingNote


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
        """Return the column of this name. Raises InvalidInput if there is none, or several."""
        return self.columns[self.table.position(name)]


class RawColumn(InferredColumn):
    """A column that can be read as its own kind, or as the one that its use demands."""

    def read(self, kind: Kind | None = None) -> Column:
        """Return the values as `kind`, by default the column's own.

        Raises InvalidInput at the first cell that is not of that kind, or is ambiguous.
        """
        kind = kind or self.kind
        try:
            if kind == "number":
                return self._number_column()
            if kind in ("category", "ordered"):
                return self._category_column(kind)
            return self._time_column(kind)
        except DoubtfulCell as doubt:
            raise self._refusal(doubt) from None

    def coordinate(self) -> Column:
        """Read the column for a metric without categories: as numbers, or dates like 20240131."""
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
        """Read the column as `kind`, and refuse it if any cell is missing."""
        column = self.read(kind)
        if column.missing.any():
            raise self.missing_error(column, "Fill them in")
        return column

    def missing_error(self, column: Column, way_out: str) -> InvalidInput:
        """Return the error that names the first missing cell, and ends in the advice `way_out`."""
        row, count = int(column.missing.argmax()), int(column.missing.sum())
        cell = self.table.cell(row, self.position)
        return InvalidInput(
            f"{self.table.cell_name(row, self.position)} is missing ({cell!r}); "
            f"the column has {count} such cell(s). {way_out}."
        )

    def _number_column(self) -> Column:
        """Read numbers, with notes on those that may be missing codes or dates."""
        numbers = self._numbers
        if numbers.unreadable.any():
            raise DoubtfulCell(int(numbers.unreadable.argmax()), self._why_no_number(numbers))
        notes = list(map(self._note, numbers.notes))
        # To `Problem`, floats are coordinates that somebody has already read.
        given = self.table.caller == "problem" and pa.types.is_floating(self.data.type)
        if not given and (codes := likely_missing_codes(numbers.values)):
            notes.append(self._note_of_codes(codes))
        if not given and likely_day_counts(self.name, numbers.values):
            notes.append(
                self._note(
                    "may hold dates as a spreadsheet counts them, but is used as numbers. "
                    "To get dates back, format the cells as dates."
                )
            )
        column = self._column("number", numbers.values, np.isnan(numbers.values), [])
        return replace(column, unit=numbers.unit, notes=tuple(notes), open_ends=numbers.open_ends)

    def _note_of_codes(self, codes: list[int]) -> str:
        """Return the note on numbers that likely stand for "no answer"."""
        way_out = "Leave such rows out"
        if self.table.caller != "problem":
            way_out = (
                f"Make them gaps: anonymize takes {self.table.option('missing_codes')}; "
                "otherwise empty those cells"
            )
        rest = f'likely code(s) for "no answer", used here as real values. {way_out}.'
        # A suspected code may be the true value of one row.
        return QuotingNote.of(
            self._note(f"has {' and '.join(map(str, codes))}, {rest}"), self._note(f"has {rest}")
        )

    def _why_no_number(self, numbers: Numbers) -> str:
        """Return why the first unreadable cell is no number, and what the user can do."""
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
        reason = (
            "not a number: the column mixes numbers and text. Mend it, leave the column out, "
            f"or {self._category_advice} and {gower}"
        )
        only_on_top = self.table.has_header and not numbers.unreadable[1:].any()
        if only_on_top and self.table.delimiter:
            reason += ". If the header has two rows, remove one"
        return reason

    @property
    def _category_advice(self) -> str:
        """The advice on how this caller declares a column to be categories."""
        if self.table.caller == "problem":
            return 'give it the type "category"'
        return f"name it in {self.table.option('categorical')}"

    def _category_column(self, kind: Kind) -> Column:
        """Read each cell as a category's name. For "ordered", also find the order."""
        if pa.types.is_nested(self.data.type):
            raise InvalidInput(f"The column {self.name!r} holds lists or the like. Make them text.")
        labels = composed(self.cells.distinct)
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
        return replace(column, levels=tuple(dict.fromkeys(composed(levels))))

    def _time_column(self, kind: Kind) -> Column:
        """Read dates, times of day or durations."""
        notes: list[str] = []
        if pa.types.is_temporal(self.data.type):
            values = _typed_times(self.data)
        elif kind == "date" and self._formatted_dates is None and self._compact is not None:
            values = self._compact
            if self._numbers.unreadable.any():
                raise DoubtfulCell(int(self._numbers.unreadable.argmax()), "not a date. Mend it")
            notes.append("is read as dates, written like 20240131. Amounts would need decimals.")
        else:
            times = self._written_dates() if kind == "date" else self._clocks
            if times.doubt is not None:
                raise times.doubt
            if (wrong := ~times.readable & ~self.cells.gaps).any():
                reason = f"not a {kind}. Mend it"
                if kind == "date" and self.table.caller != "problem":
                    reason += f", or pass the right {self.table.option('date_format')}"
                raise DoubtfulCell(self.cells.first_row(wrong), reason)
            values, notes = times.values[self.cells.codes], list(times.notes)
        if kind == "date" and (values >= np.datetime64(str(dates.OPEN_END))).any():
            notes.append(f'has dates in {dates.OPEN_END}, likely for "no end", used here as real.')
        return self._column(kind, values, np.isnat(values), notes)

    def _written_dates(self) -> dates.Times:
        """Read the text as dates.

        A given format may leave columns in ISO form, but no other order of day and month.
        """
        if self.context.date_format is None:
            return self._dates
        return self._formatted_dates or dates.read_dates(self.cells, year_first_only=True)

    def _column(self, kind: Kind, values: Any, missing: Bools, notes: list[str]) -> Column:
        """Return the `Column` of these values, with its name put before each note."""
        told = tuple(map(self._note, notes))
        return Column(self.name, self.position, kind, values, missing, notes=told)

    def _note(self, text: str) -> str:
        """Return a note that begins with the column's name and goes on with `text`."""
        return f"Column {self.name!r} of {self.table.source} {text}"

    def _refusal(self, doubt: DoubtfulCell) -> InvalidInput:
        """Return the error for a doubtful cell, with the options that would settle it."""
        table, way_out = self.table, ""
        if doubt.option == "categorical":
            way_out = f" If they are categories, {self._category_advice}."
        elif doubt.option:
            choices = " or ".join(table.option(doubt.option, choice) for choice in doubt.choices)
            way_out = f" Pass {choices} to say which."
            if table.caller == "problem":
                way_out = " Convert the column to numbers or dates first."
        return InvalidInput(
            f"{table.cell_name(doubt.row, self.position)} is "
            f"{table.cell(doubt.row, self.position)!r:.60}, {doubt.reason}.{way_out}"
        )


def _typed_times(data: pa.ChunkedArray) -> Any:
    """Return Arrow's dates or times as NumPy's, with NaT for a null.

    They are in microseconds, which reach far beyond the year 9999.
    """
    if pa.types.is_time(data.type):
        target, dtype = pa.time64("us"), "m8[us]"
    elif pa.types.is_duration(data.type):
        target, dtype = pa.duration("us"), "m8[us]"
    else:
        target, dtype = pa.timestamp("us", getattr(data.type, "tz", None)), "M8[us]"
    ticks = pc.cast(pc.cast(data, target, safe=False), pa.int64())
    return as_numpy(pc.fill_null(ticks, np.iinfo(np.int64).min)).view(dtype)
