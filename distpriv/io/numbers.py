"""Reads numbers as people write them, and stops where one could be read in two ways."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.model.arrays import Bools, Floats

# In a column of numbers or dates. Among categories only an empty cell is missing: NA is Namibia.
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "?", ".", "-", "nat")


def _pattern(decimal: str, grouping: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping} '’\x{{a0}}\x{{202f}}]\d{{3}})+)"
    return rf"^[-+−]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile(
    "|".join(PATTERNS.values()).replace(r"\x{a0}", "\xa0").replace(r"\x{202f}", "\u202f"), re.ASCII
)


def looks_numeric(cell: str) -> bool:
    return bool(_EITHER.match(cell.strip()))


def looks_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def as_mask(flags: pa.ChunkedArray) -> Bools:
    """Through DLPack, as `to_numpy` would import pandas."""
    return np.from_dlpack(pc.cast(flags, pa.uint8()).combine_chunks()).astype(bool)


def missing_cells(cells: pa.ChunkedArray) -> Bools:
    pattern = "|".join(map(re.escape, MISSING))
    return as_mask(pc.match_substring_regex(cells, f"^({pattern})$", ignore_case=True))


@dataclass(frozen=True, eq=False)
class Reading:
    """A column under one decimal mark. `values` is NaN where a cell is missing or `unreadable`."""

    values: Floats
    unreadable: Bools


def read_numbers(cells: pa.ChunkedArray, decimal: str) -> Reading:
    """`cells` is trimmed text."""
    if decimal == ".":
        try:
            values = _floats(cells)
            return Reading(np.where(np.isinf(values), np.nan, values), np.isinf(values))
        except pa.ArrowInvalid:
            pass
    readable = pc.match_substring_regex(cells, PATTERNS[decimal])
    plain = pc.replace_substring(cells.filter(readable), "−", "-")
    plain = pc.replace_substring_regex(plain, rf"^\+|[^-+\deE{decimal}]", "")
    values, mask = np.full(len(cells), np.nan), as_mask(readable)
    values[mask] = _floats(pc.replace_substring(plain, ",", "."))
    values[np.isinf(values)] = np.nan
    return Reading(values, np.isnan(values) & ~missing_cells(cells))


def _floats(cells: pa.ChunkedArray) -> Floats:
    return np.array(np.from_dlpack(pc.cast(cells, pa.float64()).combine_chunks()))
