"""Reads numbers as people write them, and stops where one could be read in two ways."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import Cells, DoubtfulCell, as_mask, as_numpy, matching, rows_of
from distpriv.model.arrays import Bools, Floats, Ints

SPACE = "[ \xa0\u202f\u2009]"
SIGN = "[-+−–]"
CURRENCY = (
    r"(?:(?:US|R|A|C|HK|NZ)?\$|[€£¥₹₩₽₺₪]|zł|Kč|kr"
    "|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR)"
)
MEASURE = r"(?:%|[kcm]?m|[km]?g|m?l|mi|ft|lbs?|min|h|kWh?|°[CF]?|years|months|days|hours)"
UNIT = rf"({CURRENCY})|({MEASURE})[-+)]?$"
# Numbers that only bound a value, as 90+ and <5 do.
LOWER_LIMIT, UPPER_LIMIT = r"^[>≥]|\+$", "^[<≤]"
LIMIT = f"{LOWER_LIMIT}|{UPPER_LIMIT}"
NEGATIVE = r"^[^\d]*[-−–(]|-$"
# Floats, and so spreadsheets and survey files, hold whole numbers of no more than 15 digits.
TOO_LONG = rf"^{SIGN}?\d{{16,}}$"


def _digits_pattern(decimal: str) -> str:
    """Return the pattern of an unsigned number with this decimal mark, perhaps in groups."""
    grouping = "," if decimal == "." else "."
    thousands = rf"[1-9]\d{{0,2}}(?:(?:[{grouping}'’]|{SPACE})\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    whole = rf"(?:\d+|{thousands}{lakhs})"
    return rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


def _numeral_pattern(decimal: str) -> str:
    """Return the pattern of a cell that is a number, with any sign, unit, brackets or limit."""
    before, after = f"(?:{CURRENCY}{SPACE}?)", f"(?:{SPACE}?(?:{CURRENCY}|{MEASURE}))"
    amount = f"{before}?{_digits_pattern(decimal)}{after}?"
    signed = f"{SIGN}?{amount}|{before}{SIGN}{_digits_pattern(decimal)}|{amount}[-+]"
    return rf"^(?:[<>≤≥]=? ?)?(?:{signed}|{before}?\({amount}\){after}?)$"


# By decimal mark, the pattern of a whole cell that is a number.
NUMERALS = {mark: _numeral_pattern(mark) for mark in ".,"}
BARE_NUMBER = f"^[-+−]?(?:{_digits_pattern('.')}|{_digits_pattern(',')})$"
_BARE = re.compile(BARE_NUMBER, re.ASCII)
_ANY = re.compile("|".join(NUMERALS.values()))
# With a point that no thousands mark could be.
_DECIMAL_POINT = re.compile(r"-?(?:0?|\d{4,})\.\d+|-?\d+\.(?:\d{1,2}|\d{4,})", re.ASCII)
# So many cells show, in most columns, whether the quick reading is worth a try.
FIRST_CELLS = 32


def is_bare_number(cell: str) -> bool:
    """Whether a cell is a number without a unit, brackets or a limit."""
    return bool(_BARE.fullmatch(cell.strip()))


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit, brackets or a limit."""
    return bool(_ANY.match(cell.strip()))


def has_unit(numeral: str) -> bool:
    """Whether a number is written with a currency or a unit of measure."""
    return bool(re.search(UNIT, numeral))


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column's numbers, by row. `values` is NaN where a cell is missing or `unreadable`."""

    values: Floats
    unreadable: Bools
    unit: str = ""
    notes: tuple[str, ...] = ()
    open_ends: Ints | None = None  # as in `Column`

    @classmethod
    def of(cls, values: Floats) -> "Numbers":
        """Return floats as `Numbers`, in which the infinite ones are unreadable."""
        infinite = np.isinf(values)
        return cls(np.where(infinite, np.nan, values) if infinite.any() else values, infinite)


def plain_numbers(text: pa.ChunkedArray) -> Numbers | None:
    """Read a column as programs write numbers, which is quick.

    Returns None if a cell is no such number, or if the points may group thousands, as in 1.250.
    """
    first = text[:FIRST_CELLS].to_pylist()
    try:
        for cell in first:
            float(cell)
        if any(cell != cell.strip() for cell in first):
            text = pc.utf8_trim_whitespace(text)
        values = as_numpy(pc.cast(text, pa.float64()))
    except ValueError:
        return None
    if not any(_DECIMAL_POINT.fullmatch(cell.strip()) for cell in first):
        pointed = values[as_mask(pc.match_substring(text, "."))]
        if len(pointed) and np.all((np.abs(pointed) >= 1) & (np.abs(pointed) < 1000)):
            return None
    return Numbers.of(values)


class Numerals:
    """Reads a column's distinct cells as numbers, under either decimal mark.

    `fits` has, by mark, a mask of the cells that are numbers under it; `readable` is their union.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells, self.text = cells, cells.distinct
        if not pc.all(pc.string_is_ascii(self.text)).as_py():
            wide = pc.match_substring_regex(self.text, "[０-９]")
            self.text = pc.if_else(wide, pc.utf8_normalize(self.text, "NFKC"), self.text)
        self.fits = {mark: matching(self.text, NUMERALS[mark]) for mark in ".,"}
        self.readable = self.fits["."] | self.fits[","]

    @cached_property
    def share(self) -> float:
        """The share of the cells that are numbers.

        It is 0 for a column of limits alone, as "<5" and ">5", which holds categories.
        """
        exact = self.readable.any() and (self.readable & ~self._numbers_matching(LIMIT)).any()
        return self.cells.share(self.readable) if exact else 0

    @cached_property
    def needed_marks(self) -> dict[str, Bools]:
        """The cells that are numbers under one mark only, by that mark."""
        only = {".": self.fits["."] & ~self.fits[","], ",": self.fits[","] & ~self.fits["."]}
        return {mark: cells for mark, cells in only.items() if cells.any()}

    def _numbers_matching(self, pattern: str) -> Bools:
        """Return a mask of the numbers in which the pattern is found."""
        return self.readable & matching(self.text, pattern)

    def decimal_mark(self, elsewhere: Callable[[], set[str]], delimiter: str | None) -> str:
        """Return the column's decimal mark, or raise `DoubtfulCell`.

        The column's own cells decide, then the marks in use `elsewhere` in the table, then the
        signs of a locale.
        """
        own = self.needed_marks
        if len(own) == 2:
            rarer = min(own.values(), key=self.cells.share)
            reason = "but other cells have the other decimal mark. Write them all alike"
            raise DoubtfulCell(self.cells.first_row(rarer), reason)
        doubtful = self.fits["."] & self.fits[","] & self._numbers_matching("[.,]")
        if own:
            (mark,) = own
            doubtful = self._with_other_mark(doubtful, mark)
        else:
            mark = "."
            if doubtful.any() and len(others := elsewhere()) == 1:
                return min(others)
            if doubtful.any() and not others and self._suggests_point(doubtful, delimiter):
                return mark
        if doubtful.any():
            reason = "where the mark may be decimal or group thousands"
            raise DoubtfulCell(self.cells.first_row(doubtful), reason, "decimal", (",", "."))
        return mark

    def _with_other_mark(self, doubtful: Bools, mark: str) -> Bools:
        """Return a mask of the `doubtful` cells that seem to use the other decimal mark.

        Beside 1,5, the cell 1.250 is of the others' size only if its point is decimal too.
        """
        grouping = "[,]" if mark == "." else "[.]"
        grouped = doubtful & self._numbers_matching(grouping)
        if not grouped.any() or (self.needed_marks[mark] & self._numbers_matching(grouping)).any():
            return np.zeros_like(grouped)
        sizes = np.abs(self._values(mark))
        # Halfway, by ratio, between the two readings, which are a factor of 1000 apart.
        far: Bools = sizes > 1000**0.5 * np.nanmax(sizes[self.readable & ~grouped])
        return grouped & far

    def _suggests_point(self, doubtful: Bools, delimiter: str | None) -> bool:
        """Whether currencies, the delimiter or the style of digits show that a point is decimal."""
        if self._numbers_matching(r"(?:^|[^R])\$|[£¥₹]|USD|GBP").any():
            return True
        if self._numbers_matching(",|€|EUR").any() or delimiter == ";":
            return False
        whole = self.readable & ~doubtful
        if (whole & self._numbers_matching(r"\d{4}")).any():
            return True
        # No program writes both 950 and 1.050 for fractions: it pads all of them or none.
        padded = self._numbers_matching(r"\.\d\d0")
        if (whole & self._numbers_matching("[1-9]")).any():
            return not padded.any()
        return delimiter == "," or not padded[doubtful].all()

    def read(self, mark: str) -> Numbers:
        """Return each row's number under this decimal mark, with the unit and any notes."""
        values, notes, unit = self._values(mark), [], ""
        rows, open_ends = self.cells.codes, None
        if self._numbers_matching(r"[^-\d.,eE]|.-$").any():
            unit = self._unit(values)
            if count := self.cells.counts[self._numbers_matching(LIMIT)].sum():
                notes.append(f"has {count:,} limit(s), as in <5; each is read as the limit itself.")
                sides = self._numbers_matching(LOWER_LIMIT).astype(int) - self._numbers_matching(
                    UPPER_LIMIT
                )
                open_ends = sides[rows]
            if self._numbers_matching(r"\(").any():
                notes.append("has numbers in brackets, which are read as negative.")
        unreadable = np.isnan(values) & ~self.cells.gaps
        return Numbers(values[rows], unreadable[rows], unit, tuple(notes), open_ends)

    def _values(self, mark: str) -> Floats:
        """Return each distinct cell's number under this decimal mark, or NaN."""
        chosen, values = np.flatnonzero(self.fits[mark]), np.full(len(self.text), np.nan)
        text = rows_of(self.text, chosen)
        digits = pc.replace_substring(text, "," if mark == "." else ".", "")
        digits = pc.replace_substring(digits, ",", ".")
        if not matching(digits, r"[^-\d.eE]|-$").any():
            values[chosen] = as_numpy(pc.cast(digits, pa.float64()))
        else:
            digits = pc.replace_substring_regex(digits, rf"^[^\d.]+|[^\d.]+$|['’]|{SPACE}", "")
            signs = np.where(matching(text, NEGATIVE), -1, 1)
            values[chosen] = signs * as_numpy(pc.cast(digits, pa.float64()))
        values[np.isinf(values)] = np.nan
        return values

    def _unit(self, values: Floats) -> str:
        """Return the column's one unit, or "". Raises `DoubtfulCell` if the cells differ in it.

        A currency may be left off, but beside 10%, 0.5 may be 50% or 0.5%.
        """
        marked = self._numbers_matching(UNIT)
        if not marked.any():
            return ""
        currency, measure = re.findall(UNIT, self.text[int(marked.argmax())].as_py())[0]
        unit = str(currency or measure)
        alike = self._numbers_matching(rf"(?:^|[^A-Za-z]){re.escape(unit)}(?:$|[^A-Za-z])")
        if measure and self.cells.share(alike) < 0.5 and not (marked & ~alike).any():
            raise DoubtfulCell(self.cells.first_row(alike), "not a number like the others. Mend it")
        if (others := (self.readable if measure else marked) & (values != 0) & ~alike).any():
            reason = f"but other cells are in {unit}. Write them all in one unit"
            raise DoubtfulCell(self.cells.first_row(others), reason, "categorical")
        return unit
