"""Reads dates and times of day, and stops where day and month could be either way round."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import Cells, Doubt, as_numpy, clock_text, rows_of
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.errors import InvalidInput

SECONDS_PER_DAY = 86_400
DAY_MICROSECONDS = SECONDS_PER_DAY * 10**6
# In English, German, French and Spanish. Any beginning of three letters or more will do.
MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_NAME, _BETWEEN = "[a-zäéû]{3,10}", "(?:st|nd|rd|th)?[-./, 年月]{1,2}"
_CLOCK = (
    r"(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?P<fraction>\.\d+)?)?"
    "[ \u202f]?(?:(?P<half>[ap])\\.?m\\.?)?"
)
_ZONE = r" ?(?:z|utc|gmt)?(?:(?P<west>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
CLOCK = f"(?i)^{_CLOCK}$"
DATE = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<a>\d{{4}}|\d\d?|{_NAME})(?P<separator>{_BETWEEN})(?P<b>\d\d?|{_NAME}){_BETWEEN}"
    rf"(?P<c>\d{{4}}|\d\d?)日?(?:(?:,? |t){_CLOCK}{_ZONE})?$"
)
_EITHER = re.compile(f"{DATE}|^\\d{{1,4}}:[0-5]\\d(?::|$| ?[ap]m)", re.ASCII)
NO_DATE = np.datetime64("NaT", "us")
OPEN_END = 9999
# Two-digit years this far before all the others lie ahead, as those of expiry dates do.
LONGEST_LULL = 60


def looks_like_time(cell: str) -> bool:
    return bool(_EITHER.match(cell.strip()))


@dataclass(frozen=True, eq=False)
class Times:
    """For each distinct cell, a datetime64 or timedelta64, or NaT. Zones have become UTC."""

    values: Any
    notes: tuple[str, ...] = ()
    doubt: Doubt | None = None

    @property
    def readable(self) -> Bools:
        readable: Bools = ~np.isnat(self.values)
        return readable


class _Parts:
    """The named groups of a pattern, in the cells that have it."""

    def __init__(self, cells: Cells, pattern: str) -> None:
        self.chosen = np.flatnonzero(cells.matching(pattern))
        if len(self.chosen):
            self._groups = pc.extract_regex(rows_of(cells.distinct, self.chosen), pattern)

    def each(self, name: str, meaning: Any) -> Any:
        coded = pc.dictionary_encode(self._groups.field(name))
        meanings = [meaning(text.lower()) for text in coded.dictionary.to_pylist()]
        return np.array(meanings)[as_numpy(coded.indices)]

    def number(self, name: str) -> Any:
        return self.each(name, lambda x: int(x) if x.isdecimal() else MONTH_NUMBERS.get(x, 0))

    def digits(self, name: str) -> Any:
        return self.each(name, lambda text: len(text) if text.isdecimal() else 0)

    def clock(self) -> Any:
        hour, half = self.number("hour"), self.each("half", str)
        wrong = (half != "") & (hour > 12)
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
        seconds = 3600 * hour + 60 * self.number("minute") + self.number("second")
        micros = self.each("fraction", lambda text: int(text[1:7].ljust(6, "0")))
        clock = (10**6 * seconds + micros).astype("m8[us]")
        return np.where(wrong, np.timedelta64("NaT", "us"), clock)


def read_clocks(cells: Cells) -> Times:
    parts, values = _Parts(cells, CLOCK), np.full(len(cells.distinct), "NaT", "m8[us]")
    if len(parts.chosen):
        values[parts.chosen] = parts.clock()
    return Times(values)


def read_dates(cells: Cells, year_first_only: bool = False) -> Times:
    """Read each distinct cell as a date, perhaps with a time of day and a zone.

    Of day first and month first, the order that reads more cells wins. If they tie and disagree,
    the result carries a `doubt`. `year_first_only` takes only dates such as 2024-01-31.
    """
    parts, values = _Parts(cells, DATE), np.full(len(cells.distinct), NO_DATE)
    if not len(parts.chosen):
        return Times(values)
    year_first = parts.digits("a") == 4
    short_year = ~year_first & (parts.digits("c") == 2)
    year_at_end = np.where(parts.digits("c") > 1, parts.number("c"), 0)
    year, notes = _with_century(np.where(year_first, parts.number("a"), year_at_end), short_year)
    day_first, month_first = _in_both_orders(parts, year, year_first)

    unread = [np.count_nonzero(np.isnat(days)) for days in (day_first, month_first)]
    days, doubt = month_first if unread[1] < unread[0] else day_first, None
    differ = day_first.view(np.int64) != month_first.view(np.int64)
    if unread[0] == unread[1] and differ.any() and not year_first_only:
        first = int(differ.argmax())
        doubt = _order_in_doubt(cells, parts, first, short_year[first])
    wrong = (parts.number("hour") > 24) | (year_first_only & ~year_first)
    values[parts.chosen] = np.where(wrong, NO_DATE, days + parts.clock() - _utc_offsets(parts))
    return Times(values, notes, doubt)


def _in_both_orders(parts: _Parts, year: Ints, year_first: Bools) -> tuple[Any, Any]:
    """Return the dates if the day comes first, and if the month does. NaT where there is none."""
    a, b, c = map(parts.number, "abc")
    month_first = _days(year, np.where(year_first, b, a), np.where(year_first, c, b))
    day_first = np.where(year_first, month_first, _days(year, b, a))
    # A month's name settles the order, and so do dots: no country writes 03.15.2024.
    day_first = np.where(parts.digits("a") == 0, month_first, day_first)
    is_day_first = (parts.digits("b") == 0) | (parts.each("separator", str) == ".")
    month_first = np.where(is_day_first, day_first, month_first)
    return day_first, np.where(year_first, _days(year, b, c), month_first)


def _order_in_doubt(cells: Cells, parts: _Parts, cell: int, has_short_year: bool) -> Doubt:
    """Return the doubt about a cell such as 03/04/2024, with the two formats that settle it."""
    separator = parts.each("separator", str)[cell]
    rest = ("%y" if has_short_year else "%Y") + _clock_format(parts, cell)
    choices = (separator.join(["%d", "%m", rest]), separator.join(["%m", "%d", rest]))
    row = int((cells.codes == parts.chosen[cell]).argmax())
    return Doubt(row, "which can be read in two ways", "date_format", choices)


def _utc_offsets(parts: _Parts) -> Any:
    """Return how far each cell's time zone is ahead of UTC; zero if it names none."""
    minutes = 60 * parts.number("zone_hour") + parts.number("zone_minute")
    return np.where(parts.each("west", str) == "-", -minutes, minutes).astype("m8[m]")


def _clock_format(parts: _Parts, cell: int) -> str:
    if not parts.digits("hour")[cell]:
        return ""
    seconds = ":%S" if parts.digits("second")[cell] else ""
    return f" %I:%M{seconds} %p" if parts.each("half", bool)[cell] else f" %H:%M{seconds}"


def read_formatted(text: pa.Array, date_format: str) -> Times:
    import pandas as pd

    try:
        read = pd.to_datetime(text.to_pylist(), format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InvalidInput(f"date_format {date_format!r} cannot be used: {error}") from None
    values = read.tz_localize(None).to_numpy().astype("M8[us]")
    if "%y" not in date_format:
        return Times(values)
    months = values.astype("M8[M]")
    years = months.astype(np.int64) // 12 + 1970
    full, notes = _with_century(years % 100, ~np.isnat(values))
    return Times(months + (12 * (full - years)).astype("m8[M]") + (values - months), notes)


def compact_dates(numbers: Floats) -> Any | None:
    """The dates of a column in which every number is one, written as 20240131."""
    if not 19000101 <= np.fmin.reduce(numbers) < np.fmax.reduce(numbers) <= 99991231:
        return None
    whole = np.nan_to_num(numbers).astype(np.int64)
    year = whole // 10_000
    days = _days(year, whole // 100 % 100, whole % 100)
    fits = (whole == numbers) & ~np.isnat(days) & ((year < 2100) | (year == OPEN_END))
    return days if np.all(fits | np.isnan(numbers)) else None


def _days(year: Ints, month: Ints, day: Ints) -> Any:
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months + (day - 1).astype("m8[D]")
    valid = (year > 0) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(valid, days.astype("M8[us]"), NO_DATE)


def _with_century(years: Ints, short: Bools) -> tuple[Ints, tuple[str, ...]]:
    """Records are mostly of the past, so a two-digit year is the last that has begun."""
    if not short.any():
        return years, ()
    last = datetime.date.today().year
    past = np.unique(last - (last - years[short]) % 100)
    if len(past) > 1 and np.diff(past).max() > LONGEST_LULL:
        last = int(past[np.diff(past).argmax()]) + 100
    note = (
        f"has years of two digits, read in the century from {last - 99} to {last}. "
        "If that is wrong, write the years in full."
    )
    return np.where(short, last - (last - years) % 100, years), (note,)


def clock_texts(values: Any) -> list[str]:
    """Times of day or durations, with seconds if any has some."""
    seconds = values.astype("m8[s]").astype(np.int64)
    length = None if (seconds % 60).any() else -3
    return [clock_text(x)[:length] for x in seconds.tolist()]
