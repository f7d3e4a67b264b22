"""A column's text, with each distinct cell looked at once."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.model.arrays import Bools, Ints

# In a column of numbers or dates. Among categories only an empty cell is missing: NA is Namibia.
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "?", ".", "-", "nat")
GAP = f"(?i)^({'|'.join(map(re.escape, MISSING))})$"
# Arrow compiles a pattern anew for every call, which costs more than Python takes for so few.
FEW_CELLS = 300
# The decimals of a second in each of Arrow's units of time.
DECIMALS_OF_UNIT = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def looks_missing(cell: str) -> bool:
    """Whether a cell is empty, or a usual way to write a gap among numbers, such as NA."""
    return cell.strip().lower() in MISSING


def as_array(values: Any) -> pa.Array:
    """Return an Arrow column as one contiguous array."""
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def as_numpy(values: Any) -> Any:
    """Return Arrow's numbers, which must have no nulls, as a NumPy array.

    It goes through DLPack, as `to_numpy` would import pandas.
    """
    return np.from_dlpack(as_array(values))


def as_mask(flags: Any) -> Bools:
    """Return Arrow's booleans, which must have no nulls, as a NumPy array."""
    mask: Bools = as_numpy(pc.cast(flags, pa.uint8())).astype(bool)
    return mask


def rows_of(values: Any, rows: Ints) -> Any:
    """Return these rows of an Arrow column.

    Plain `take` would import pandas to convert `rows`.
    """
    buffer = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return values.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, buffer]))


def is_text(arrow_type: pa.DataType) -> bool:
    return bool(pa.types.is_string(arrow_type) or pa.types.is_large_string(arrow_type))


def is_numeric(arrow_type: pa.DataType) -> bool:
    """Whether the type is an integer, a float or a decimal."""
    return bool(
        pa.types.is_integer(arrow_type)
        or pa.types.is_floating(arrow_type)
        or pa.types.is_decimal(arrow_type)
    )


def without_view(arrow_type: pa.DataType) -> pa.DataType:
    """Return the plain type for a view of strings or bytes, and any other type as it is.

    Polars hands over views of strings, which few of Arrow's functions take.
    """
    if pa.types.is_string_view(arrow_type):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(arrow_type) else arrow_type


def composed(text: pa.Array) -> list[str]:
    """Return the texts in Unicode's composed form, NFC.

    An accent is the same whether it is part of its letter or, as on macOS, follows it.
    """
    return [unicodedata.normalize("NFC", cell) for cell in text.to_pylist()]


def as_text(column: Any) -> Any:
    """Return a column of any type as text. A null becomes empty."""
    if pa.types.is_duration(column.type):  # Arrow would give the ticks, without their unit
        ticks, digits = column.cast(pa.int64()).to_pylist(), DECIMALS_OF_UNIT[column.type.unit]
        cells = [None if x is None else clock_text(x, digits) for x in ticks]
        column = pa.chunked_array([cells], pa.large_string())
    elif not is_text(column.type):
        try:
            column = pc.cast(column, pa.large_string())
        except pa.ArrowException:  # lists, bytes and the like
            cells = [None if cell is None else str(cell) for cell in column.to_pylist()]
            column = pa.chunked_array([cells], pa.large_string())
    return pc.fill_null(column, "") if column.null_count else column


def clock_text(ticks: int, decimals: int = 0) -> str:
    """Return a duration as HH:MM:SS, with any fraction. A tick is 10^-decimals seconds."""
    seconds, fraction = divmod(abs(ticks), 10**decimals)
    sign = "-" if ticks < 0 else ""
    whole = f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{whole}.{fraction:0{decimals}}".rstrip("0") if fraction else whole


def matching(text: pa.Array, pattern: str) -> Bools:
    """Return a mask of the texts in which the pattern is found.

    The pattern must mean the same to Python and to RE2.
    """
    if len(text) <= FEW_CELLS:
        cells = text.to_pylist()
        # RE2's digits are ASCII, but its letter case is Unicode's. Python has one flag for both.
        if "(?i)" not in pattern or all(map(str.isascii, cells)):
            search = re.compile(pattern, re.ASCII).search
            return np.array([search(cell) is not None for cell in cells], bool)
    return as_mask(pc.match_substring_regex(text, pattern))


@dataclass(frozen=True, eq=False)
class Cells:
    """A column as its distinct texts, so that each is examined only once.

    Row i holds `distinct[codes[i]]`, without the spaces around it. Masks cover `distinct`.
    """

    distinct: pa.Array
    codes: Ints

    @classmethod
    def of(cls, column: Any) -> Self:
        """Return the cells of an Arrow column of any type."""
        coded = as_array(pc.dictionary_encode(as_text(column)))
        return cls(pc.utf8_trim_whitespace(coded.dictionary), as_numpy(coded.indices))

    @cached_property
    def counts(self) -> Ints:
        """How many rows hold each distinct cell."""
        return np.bincount(self.codes, minlength=len(self.distinct))

    @cached_property
    def gaps(self) -> Bools:
        """Which distinct cells look missing."""
        return self.matching(GAP)

    @cached_property
    def has_digits(self) -> bool:
        """Whether any cell has a digit."""
        return bool(self.matching("[0-9０-９]").any())

    def matching(self, pattern: str) -> Bools:
        """Return a mask of the distinct cells in which the pattern is found."""
        return matching(self.distinct, pattern)

    def share(self, chosen: Bools) -> float:
        """Return the rows that hold a `chosen` cell, as a share of those that are not missing."""
        return int(self.counts[chosen].sum()) / max(int(self.counts[~self.gaps].sum()), 1)

    def first_row(self, chosen: Bools) -> int:
        """Return the first row that holds a `chosen` cell."""
        return int(chosen[self.codes].argmax())


class DoubtfulCell(Exception):
    """A cell that cannot be read, or can be in several ways. The reader makes an error of it.

    `reason` continues the sentence "Row 3 is 'x', ...". Each of `choices` for `option` settles it.
    """

    def __init__(self, row: int, reason: str, option: str = "", choices: tuple[str, ...] = ()):
        super().__init__(row, reason, option, choices)
        self.row, self.reason, self.option, self.choices = row, reason, option, choices
