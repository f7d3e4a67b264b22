"""Aggregates one column to a value per group, and measures what that changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distpriv.columns.column import Column
from distpriv.columns.dates import SECONDS_PER_DAY, clock_texts
from distpriv.model.arrays import Bools, Floats, Ints

# Every decimal of this many digits survives as a float, and spreadsheets keep no more.
SIGNIFICANT_DIGITS = 15


@dataclass(frozen=True, eq=False)
class RowGroups:
    """The group of each released row, with statistics per group. No group is empty."""

    labels: Ints

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.labels)

    @cached_property
    def _order(self) -> Ints:
        """The rows, sorted by group."""
        return np.argsort(self.labels, kind="stable")

    @cached_property
    def _starts(self) -> Ints:
        """Where each group begins among the sorted rows."""
        return np.cumsum(self.sizes) - self.sizes

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each group's minimum and maximum."""
        grouped, starts = values[self._order], self._starts
        return np.minimum.reduceat(grouped, starts), np.maximum.reduceat(grouped, starts)

    def means(self, values: Floats, lows: Floats) -> Floats:
        """Return each group's mean, given its minimum in `lows`.

        Values are summed above the minimum, so that equal values give exactly that value.
        """
        means: Floats = lows + np.bincount(self.labels, values - lows[self.labels]) / self.sizes
        return means

    def medians(self, values: Floats) -> Floats:
        """Return each group's median of the values."""
        ranked = values[np.lexsort((values, self.labels))]
        lower, upper = self._starts + (self.sizes - 1) // 2, self._starts + self.sizes // 2
        medians: Floats = (ranked[lower] + ranked[upper]) / 2
        return medians

    def commonest(self, codes: Ints) -> Ints:
        """Return, for each group, a row that has the group's commonest code.

        A tie goes to the code that is commonest overall, then to the lowest. It never goes by the
        order of the rows, which would tell a reader that the first one's value is its own.
        """
        pairs = self.labels * (int(codes.max()) + 1) + codes
        _, pair_of, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        keys = (codes, -np.bincount(codes)[codes], -counts[pair_of], self.labels)
        return np.lexsort(keys)[self._starts]

    def middle_rows(self, values: Floats) -> Ints:
        """Return, for each group, the row with the median value, or the lower of two."""
        rows: Ints = np.lexsort((values, self.labels))[self._starts + (self.sizes - 1) // 2]
        return rows


@dataclass(frozen=True, eq=False)
class ReleasedColumn:
    """A column aggregated to a value per group, or to the range from `values` to `upper`."""

    original: Column
    values: Any
    upper: Any
    loss: float | None  # SSE/SST; None for a constant column
    largest_change: float
    changed_rows: int
    source_rows: Ints | None = None  # for a category: per group, a released row that has its value
    # For ranges: per group, whether a member may lie anywhere below, and anywhere above.
    open_sides: tuple[Bools, Bools] | None = None

    @property
    def is_text(self) -> bool:
        """Whether the values must be written as text, as ranges and percentages must."""
        return self.upper is not None or self.original.unit == "%"

    def texts(self, date_format: str | None = None) -> list[str]:
        """Return each group's value or range as text."""
        kind = self.original.kind
        cells = self.values if self.upper is None else np.concatenate([self.values, self.upper])
        texts: list[str] = cells.tolist()
        if kind == "number":
            percent = "%" if self.original.unit == "%" else ""
            texts = [repr(value).removesuffix(".0") + percent for value in cells.tolist()]
        elif kind == "date":
            texts = _date_texts(cells, date_format)
        elif kind in ("time", "duration"):
            texts = clock_texts(cells)
        if self.upper is not None:
            texts = self._range_texts(texts[: len(self.upper)], texts[len(self.upper) :])
        return texts

    def _range_texts(self, lows: list[str], highs: list[str]) -> list[str]:
        """Return intervals such as "[20, 24]", or "[85, inf)" where a side is open."""
        below, above = self.open_sides or np.zeros((2, len(lows)), bool)
        starts = ("(-inf" if is_open else f"[{x}" for x, is_open in zip(lows, below, strict=True))
        ends = ("inf)" if is_open else f"{x}]" for x, is_open in zip(highs, above, strict=True))
        return [f"{start}, {end}" for start, end in zip(starts, ends, strict=True)]


def _date_texts(dates: Any, date_format: str | None) -> list[str]:
    """Format dates as asked, or else in ISO form, with the time only if some date has one."""
    if date_format:
        return [date.strftime(date_format) for date in dates.tolist()]
    unit: Any = "D" if (dates == dates.astype("M8[D]")).all() else "s"
    return [text.replace("T", " ") for text in np.datetime_as_string(dates, unit).tolist()]


def release_categories(column: Column, groups: RowGroups) -> ReleasedColumn:
    """Give each group its commonest category.

    The loss is the number of changed cells, relative to giving every row the commonest category of
    all.
    """
    code_of = {value: code for code, value in enumerate(sorted(set(column.values)))}
    codes = np.array([code_of[value] for value in column.values])
    rows = groups.commonest(codes)
    changed = int(np.count_nonzero(codes != codes[rows][groups.labels]))
    changed_at_worst = len(codes) - int(np.bincount(codes).max())
    loss = changed / changed_at_worst if changed_at_worst else None
    return ReleasedColumn(
        column, column.values[rows], None, loss, float(changed > 0), changed, rows
    )


def release_ordered(column: Column, groups: RowGroups) -> ReleasedColumn:
    """Give each group its median level, or the lower of two. Changes are counted in levels."""
    ranks = column.measures()
    rows = groups.middle_rows(ranks)
    distortion = _distortion(ranks, ranks, [ranks[rows]], groups)
    return ReleasedColumn(column, column.values[rows], None, *distortion, rows)


def release_numbers(
    column: Column, groups: RowGroups, aggregate: str, decimals: int | None, is_longitude: bool
) -> ReleasedColumn:
    """Give each group the mean, median or range of its numbers, rounded to `decimals`."""
    values = column.values
    unwrapped = _unwrapped(values, groups) if is_longitude else values
    ends = _aggregates(unwrapped, groups, aggregate, decimals)
    distortion = _distortion(values, unwrapped, ends, groups)
    if is_longitude:
        west = 0 if values.max() > 180 else -180
        ends = [
            np.where(end < west, _rounded(_without_float_noise(end + 360), decimals), end)
            for end in ends
        ]
    low, *high = (end + 0.0 for end in ends)  # without -0.0
    open_sides = None
    if high and column.open_ends is not None:
        least, most = groups.extremes(column.open_ends)
        open_sides = least < 0, most > 0
    upper = high[0] if high else None
    return ReleasedColumn(column, low, upper, *distortion, open_sides=open_sides)


def release_times(column: Column, groups: RowGroups, aggregate: str) -> ReleasedColumn:
    """Give each group the mean, median or range of its dates, times of day or durations.

    Whole days stay whole, as do the minutes of times of day; the rest become whole seconds. Changes
    are counted in days.
    """
    origin = column.values.min().astype(f"{column.values.dtype.kind}8[s]")
    seconds = (column.values - origin) / np.timedelta64(1, "s")
    step = 60 if column.kind == "time" else SECONDS_PER_DAY
    step = 1 if (seconds % step).any() else step
    ends = [end * step for end in _aggregates(seconds / step, groups, aggregate, 0)]
    loss, largest, changed = _distortion(seconds, seconds, ends, groups)
    low, *high = ((origin + end.astype("m8[s]")).astype(column.values.dtype) for end in ends)
    days = largest / SECONDS_PER_DAY
    return ReleasedColumn(column, low, high[0] if high else None, loss, days, changed)


def _aggregates(
    values: Floats, groups: RowGroups, aggregate: str, decimals: int | None
) -> list[Floats]:
    """Return one array of means or medians, or for ranges two arrays, rounded outwards."""
    lows, highs = groups.extremes(values)
    if aggregate != "range":
        middle = groups.means(values, lows) if aggregate == "mean" else groups.medians(values)
        return [_rounded(_without_float_noise(middle).clip(lows, highs), decimals)]
    lower, upper = _rounded(lows, decimals), _rounded(highs, decimals)
    step = 0.0 if decimals is None else 10.0**-decimals
    return [
        _rounded(lower - step * (lower > lows), decimals),
        _rounded(upper + step * (upper < highs), decimals),
    ]


def _rounded(values: Floats, decimals: int | None) -> Floats:
    """Round to `decimals`, if given, except where rounding would overflow."""
    if decimals is None:
        return values
    with np.errstate(over="ignore"):
        rounded = values.round(decimals)
    return np.where(np.isfinite(rounded), rounded, values)


def _without_float_noise(values: Floats) -> Floats:
    """Drop the noise of binary arithmetic: 39.3, not 39.300000000000004."""
    return np.array([float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in values.tolist()])


def _unwrapped(longitudes: Floats, groups: RowGroups) -> Floats:
    """Shift longitudes by 360° in the groups that straddle the meridian where they wrap.

    The mean of 179° and -179° is 180°, not 0°.
    """
    westmost = groups.extremes(longitudes)[0][groups.labels]
    return np.where(longitudes - westmost > 180, longitudes - 360, longitudes)


def _distortion(
    original: Floats, values: Floats, ends: list[Floats], groups: RowGroups
) -> tuple[float | None, float, int]:
    """Return SSE/SST, the largest change and the number of changed rows.

    A range counts as its midpoint. SSE/SST is None for a constant column.
    """
    errors = np.abs(values - ((ends[0] + ends[-1]) / 2)[groups.labels])
    loss = None
    if span := np.ptp(original):
        loss = float(np.mean((errors / span) ** 2) / np.var((original - original.min()) / span))
    return loss, float(errors.max()), int(np.count_nonzero(errors))
