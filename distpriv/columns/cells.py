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
DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def looks_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def as_array(values: Any) -> pa.Array:
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def as_numpy(values: Any) -> Any:
    """Numbers without nulls. Through DLPack, as `to_numpy` would import pandas."""
    return np.from_dlpack(as_array(values))


def as_mask(flags: Any) -> Bools:
    mask: Bools = as_numpy(pc.cast(flags, pa.uint8())).astype(bool)
    return mask


def rows_of(values: Any, rows: Ints) -> Any:
    """`take`, without the import of pandas that its conversion of `rows` would cause."""
    buffer = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return values.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, buffer]))


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_numeric(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def without_view(kind: pa.DataType) -> pa.DataType:
    """Polars hands over views of strings, which few of Arrow's functions take."""
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind


def composed(text: pa.Array) -> list[str]:
    """An accent is the same whether it is part of its letter or, as on macOS, follows it."""
    return [unicodedata.normalize("NFC", cell) for cell in text.to_pylist()]


def as_text(column: Any) -> Any:
    """The cells as written; a null is empty."""
    if pa.types.is_duration(column.type):  # Arrow would give the ticks, without their unit
        ticks, digits = column.cast(pa.int64()).to_pylist(), DECIMALS[column.type.unit]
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
    """Hours, minutes and seconds. A tick is the last of a second's `decimals`."""
    seconds, fraction = divmod(abs(ticks), 10**decimals)
    sign = "-" if ticks < 0 else ""
    whole = f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{whole}.{fraction:0{decimals}}".rstrip("0") if fraction else whole


def matching(text: pa.Array, pattern: str) -> Bools:
    """The pattern must mean the same to Python and to RE2."""
    if len(text) <= FEW_CELLS:
        cells = text.to_pylist()
        # RE2's digits are ASCII, but its letter case is Unicode's. Python has one flag for both.
        if "(?i)" not in pattern or all(map(str.isascii, cells)):
            search = re.compile(pattern, re.ASCII).search
            return np.array([search(cell) is not None for cell in cells], bool)
    return as_mask(pc.match_substring_regex(text, pattern))


@dataclass(frozen=True, eq=False)
class Cells:
    """Row i holds `distinct[codes[i]]`, without the spaces around it. Masks cover `distinct`."""

    distinct: pa.Array
    codes: Ints

    @classmethod
    def of(cls, column: Any) -> Self:
        coded = as_array(pc.dictionary_encode(as_text(column)))
        return cls(pc.utf8_trim_whitespace(coded.dictionary), as_numpy(coded.indices))

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.distinct))

    @cached_property
    def gaps(self) -> Bools:
        return self.matching(GAP)

    @cached_property
    def has_digits(self) -> bool:
        return bool(self.matching("[0-9０-９]").any())

    def matching(self, pattern: str) -> Bools:
        return matching(self.distinct, pattern)

    def share(self, chosen: Bools) -> float:
        """Of the cells that are not missing."""
        return int(self.counts[chosen].sum()) / max(int(self.counts[~self.gaps].sum()), 1)

    def first_row(self, chosen: Bools) -> int:
        return int(chosen[self.codes].argmax())


class Doubt(Exception):
    """A cell that cannot be read in one way only. Each of `choices` for `option` settles it."""

    def __init__(self, row: int, reason: str, option: str = "", choices: tuple[str, ...] = ()):
        super().__init__(row, reason, option, choices)
        self.row, self.reason, self.option, self.choices = row, reason, option, choices
