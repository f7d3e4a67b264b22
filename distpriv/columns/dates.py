"""Reads dates and times of day, and stops where day and month could be either way round."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import Cells, DoubtfulCell, as_numpy, clock_text, rows_of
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
# The groups a, b and c are the day, month and year in the order in which they are written.
DATE = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<a>\d{{4}}|\d\d?|{_NAME})(?P<separator>{_BETWEEN})(?P<b>\d\d?|{_NAME}){_BETWEEN}"
    rf"(?P<c>\d{{4}}|\d\d?)日?(?:(?:,? |t){_CLOCK}{_ZONE})?$"
)
_DATE_OR_CLOCK = re.compile(f"{DATE}|^\\d{{1,4}}:[0-5]\\d(?::|$| ?[ap]m)", re.ASCII)
NO_DATE = np.datetime64("NaT", "us")
# The year that databases use for "no end".
OPEN_END = 9999
# Two-digit years that come more than so many years before all the others lie ahead instead, as
# those of expiry dates do.
LONGEST_YEAR_GAP = 60


def looks_like_time(cell: str) -> bool:
    """Whether a cell looks like a date or a time of day."""
    return bool(_DATE_OR_CLOCK.match(cell.strip()))


@dataclass(frozen=True, eq=False)
class Times:
    """What a column's distinct cells are as dates or times.

    Each value is a datetime64 or timedelta64, or NaT. Zones have become UTC.
    """

    values: Any
    notes: tuple[str, ...] = ()
    doubt: DoubtfulCell | None = None

    @property
    def readable(self) -> Bools:
        """Which distinct cells could be read."""
        readable: Bools = ~np.isnat(self.values)
        return readable


class _RegexGroups:
    """The named groups of a pattern, in the distinct cells that match it, which are `chosen`."""

    def __init__(self, cells: Cells, pattern: str) -> None:
        self.chosen = np.flatnonzero(cells.matching(pattern))
        if len(self.chosen):
            self._groups = pc.extract_regex(rows_of(cells.distinct, self.chosen), pattern)

    def each(self, name: str, meaning: Any) -> Any:
        """Return `meaning` of the group's text in small letters, for each cell."""
        coded = pc.dictionary_encode(self._groups.field(name))
        meanings = [meaning(text.lower()) for text in coded.dictionary.to_pylist()]
        return np.array(meanings)[as_numpy(coded.indices)]

    def number(self, name: str) -> Any:
        """Return the group's number, or that of the month which it names; else 0."""
        return self.each(name, lambda x: int(x) if x.isdecimal() else MONTH_NUMBERS.get(x, 0))

    def digits(self, name: str) -> Any:
        """Return how many digits the group has; 0 if it is a name or empty."""
        return self.each(name, lambda text: len(text) if text.isdecimal() else 0)

    def clock(self) -> Any:
        """Return the time since midnight; NaT for one such as 13:00 pm."""
        hour, half = self.number("hour"), self.each("half", str)
        wrong = (half != "") & (hour > 12)
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
        seconds = 3600 * hour + 60 * self.number("minute") + self.number("second")
        micros = self.each("fraction", lambda text: int(text[1:7].ljust(6, "0")))
        clock = (10**6 * seconds + micros).astype("m8[us]")
        return np.where(wrong, np.timedelta64("NaT", "us"), clock)


def read_clocks(cells: Cells) -> Times:
    """Read each distinct cell as a time of day or a duration, such as 9:30 pm or 36:00."""
    parts, values = _RegexGroups(cells, CLOCK), np.full(len(cells.distinct), "NaT", "m8[us]")
    if len(parts.chosen):
        values[parts.chosen] = parts.clock()
    return Times(values)


def read_dates(cells: Cells, year_first_only: bool = False) -> Times:
    """Read each distinct cell as a date, perhaps with a time of day and a zone.

    Of day first and month first, the order that reads more cells wins. If they tie and disagree,
    the result carries a `doubt`. `year_first_only` takes only dates such as 2024-01-31.
    """
    parts, values = _RegexGroups(cells, DATE), np.full(len(cells.distinct), NO_DATE)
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


def _in_both_orders(parts: _RegexGroups, year: Ints, year_first: Bools) -> tuple[Any, Any]:
    """Return the dates if the day comes first, and if the month does. NaT where there is none."""
    a, b, c = map(parts.number, "abc")
    month_first = _dates_from(year, np.where(year_first, b, a), np.where(year_first, c, b))
    day_first = np.where(year_first, month_first, _dates_from(year, b, a))
    # A month's name settles the order, and so do dots: no country writes 03.15.2024.
    day_first = np.where(parts.digits("a") == 0, month_first, day_first)
    is_day_first = (parts.digits("b") == 0) | (parts.each("separator", str) == ".")
    month_first = np.where(is_day_first, day_first, month_first)
    return day_first, np.where(year_first, _dates_from(year, b, c), month_first)


def _order_in_doubt(
    cells: Cells, parts: _RegexGroups, cell: int, has_short_year: bool
) -> DoubtfulCell:
    """Return the doubt about a cell such as 03/04/2024, with the two formats that settle it."""
    separator = parts.each("separator", str)[cell]
    rest = ("%y" if has_short_year else "%Y") + _clock_format(parts, cell)
    choices = (separator.join(["%d", "%m", rest]), separator.join(["%m", "%d", rest]))
    row = int((cells.codes == parts.chosen[cell]).argmax())
    return DoubtfulCell(row, "which can be read in two ways", "date_format", choices)


def _utc_offsets(parts: _RegexGroups) -> Any:
    """Return how far each cell's time zone is ahead of UTC; zero if it names none."""
    minutes = 60 * parts.number("zone_hour") + parts.number("zone_minute")
    return np.where(parts.each("west", str) == "-", -minutes, minutes).astype("m8[m]")


def _clock_format(parts: _RegexGroups, cell: int) -> str:
    """Return the strptime format of a cell's time of day, or "" if it has none."""
    if not parts.digits("hour")[cell]:
        return ""
    seconds = ":%S" if parts.digits("second")[cell] else ""
    return f" %I:%M{seconds} %p" if parts.each("half", bool)[cell] else f" %H:%M{seconds}"


def read_formatted(text: pa.Array, date_format: str) -> Times:
    """Read each text as a date in the given strptime format."""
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
    """Return the numbers as dates if every one is written like 20240131, and else None."""
    if not 19000101 <= np.fmin.reduce(numbers) < np.fmax.reduce(numbers) <= 99991231:
        return None
    whole = np.nan_to_num(numbers).astype(np.int64)
    year = whole // 10_000
    days = _dates_from(year, whole // 100 % 100, whole % 100)
    fits = (whole == numbers) & ~np.isnat(days) & ((year < 2100) | (year == OPEN_END))
    return days if np.all(fits | np.isnan(numbers)) else None


def _dates_from(year: Ints, month: Ints, day: Ints) -> Any:
    """Return the dates, with NaT for those that are not in the calendar."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months + (day - 1).astype("m8[D]")
    valid = (year > 0) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(valid, days.astype("M8[us]"), NO_DATE)


def _with_century(years: Ints, short: Bools) -> tuple[Ints, tuple[str, ...]]:
    """Return the years with the `short` ones in full, and a note on the century chosen.

    Records are mostly of the past, so a two-digit year is the last that has begun.
    """
    if not short.any():
        return years, ()
    last = datetime.date.today().year
    past = np.unique(last - (last - years[short]) % 100)
    if len(past) > 1 and np.diff(past).max() > LONGEST_YEAR_GAP:
        last = int(past[np.diff(past).argmax()]) + 100
    note = (
        f"has years of two digits, read in the century from {last - 99} to {last}. "
        "If that is wrong, write the years in full."
    )
    return np.where(short, last - (last - years) % 100, years), (note,)


def clock_texts(values: Any) -> list[str]:
    """Return times of day or durations as HH:MM, or all as HH:MM:SS if any has seconds."""
    seconds = values.astype("m8[s]").astype(np.int64)
    length = None if (seconds % 60).any() else -3
    return [clock_text(x)[:length] for x in seconds.tolist()]
