"""The dates and times of SPSS and Stata: numbers that only their display format tells apart.

pyreadstat's own conversion knows only some of the formats, and reads 30 hours as 06:00.
"""

import re
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from distpriv.columns.dates import DAY_MICROSECONDS as DAY
from distpriv.model.arrays import Floats

# In microseconds, and counted from 1970.
SECOND = 10**6
SPSS_EPOCH, STATA_EPOCH = -141_428 * DAY, -3_653 * DAY
# The years 1 to 9999, which Python can hold.
EARLIEST, LATEST = -719_162 * DAY, 2_932_897 * DAY


class TimeFormat(NamedTuple):
    """How a number stands for a time: it counts `unit` microseconds each, from `epoch`."""

    kind: Literal["date", "timestamp", "time of day", "interval"]
    unit: int
    epoch: int = 0


SPSS_TIMES = {
    r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*": TimeFormat("date", SECOND, SPSS_EPOCH),
    r"(DATETIME|YMDHMS)[\d.]*": TimeFormat("timestamp", SECOND, SPSS_EPOCH),
    r"[DM]?TIME[\d.]*": TimeFormat("interval", SECOND),
}
# The first that fits counts. Stata's weeks, months and quarters stay the counts that they are.
STATA_TIMES = {
    r"%-?t?d.*": TimeFormat("date", DAY, STATA_EPOCH),
    r"%-?tcHH:MM(:SS)?": TimeFormat("time of day", SECOND // 1000, STATA_EPOCH),
    r"%-?t[cC].*": TimeFormat("timestamp", SECOND // 1000, STATA_EPOCH),
}


def time_format(display_format: str | None) -> TimeFormat | None:
    """Return how a column of this display format stores times, or None if it holds none."""
    formats = (SPSS_TIMES | STATA_TIMES).items()
    return next((x for pattern, x in formats if re.fullmatch(pattern, display_format or "")), None)


def is_stata_format(display_format: str | None) -> bool:
    return (display_format or "").startswith("%")


def as_times(numbers: Floats, stored: TimeFormat) -> pa.Array:
    """Return the dates or times that the numbers stand for. NaN is a gap.

    Intervals that all lie within a day are times of day. Where the format hides a part of the
    value, as a date's hour or a time's day, the column is of timestamps.

    Raises OverflowError if a number is beyond the calendar.
    """
    gaps = np.isnan(numbers)
    numbers = np.where(gaps, 0, numbers)
    roughly = numbers * stored.unit + stored.epoch
    if (outside := (roughly < EARLIEST) | (roughly >= LATEST)).any():
        raise OverflowError(f"the date or time in row {outside.argmax()} is out of range")
    # Apart, as one float cannot hold the microseconds since 1582.
    whole, fraction = np.divmod(numbers, 1)
    ticks = whole.astype(np.int64) * stored.unit + np.rint(fraction * stored.unit).astype(np.int64)
    if stored.kind in ("interval", "time of day") and not (ticks // DAY).any():
        return pa.array(ticks, pa.time64("us"), mask=gaps)
    if stored.kind == "interval":
        return pa.array(ticks, pa.duration("us"), mask=gaps)
    ticks += stored.epoch
    if stored.kind == "date" and not (ticks % DAY).any():
        return pa.array((ticks // DAY).astype(np.int32), pa.date32(), mask=gaps)
    return pa.array(ticks, pa.timestamp("us"), mask=gaps)
