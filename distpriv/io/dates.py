"""Reads dates, and stops where day and month could be either way round."""

import re
from typing import Any

from distpriv.model.errors import InvalidInput

CLOCKS = ("", " %H:%M", " %H:%M:%S")
DAY_FORMATS = (
    *("%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%b %d, %Y"),
)
DATE = re.compile(
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-./]\d\d?[-./]\d{2,4}|\d\d?[- ][A-Za-z]{3}[- ]\d{2,4}"
    r"|[A-Za-z]{3} \d\d?, \d{4})([ T]\d\d?:\d\d.*)?"
)


def looks_like_date(cell: str) -> bool:
    return bool(DATE.fullmatch(cell))


def read_dates(cells: list[str | None], where: str, date_format: str | None) -> Any:
    """A pandas Series of times, NaT where a cell is None or unreadable. Zones become UTC."""
    import pandas as pd

    def read(values: Any, pattern: str) -> Any:
        try:
            return pd.to_datetime(values, format=pattern, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise InvalidInput(f"date_format {pattern!r} cannot be used: {error}") from None

    column = pd.Series(cells, dtype=object)
    distinct = pd.Series(column.dropna().unique()[:5000])
    formats = [date_format] if date_format else [d + c for d in DAY_FORMATS for c in CLOCKS]
    readings = {pattern: read(distinct, pattern) for pattern in [*formats, "ISO8601"]}
    most = max(reading.count() for reading in readings.values())
    best, *rivals = [pattern for pattern, reading in readings.items() if reading.count() == most]
    for rival in rivals if not date_format else ():
        if not readings[rival].equals(readings[best]):
            raise InvalidInput(
                f"{where} has dates such as {distinct[0]!r}, which can be read in two ways. "
                f"Pass --date-format '{best}' or --date-format '{rival}'."
            )
    return read(column, best).dt.tz_localize(None)
