"""Writes CSV files that a spreadsheet can open without running anything."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from distpriv.io.files import atomic_write
from distpriv.io.numbers import looks_numeric

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """Put an apostrophe before what would be a formula. Numbers, negative ones too, stay."""
    starts = cell.startswith(FORMULA_STARTS) or cell.lstrip().startswith(FORMULA_STARTS)
    return (
        f"'{cell}"
        if starts and not looks_numeric(cell) and cell.strip() not in ("", "-", "+")
        else cell
    )


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows([as_text(x) if isinstance(x, str) else x for x in row] for row in rows)
        text.detach()
