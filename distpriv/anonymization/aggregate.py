"""Replaces one column by a value per group, and measures what that changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distpriv.model.arrays import Floats, Ints

SECONDS_PER_DAY = 86_400
# Every decimal of this many digits survives as a float, and spreadsheets keep no more.
SIGNIFICANT_DIGITS = 15


@dataclass(frozen=True, eq=False)
class Groups:
    """Each released row's group. No group is empty."""

    labels: Ints

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.labels)

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.labels, kind="stable")

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        grouped, starts = values[self._order], self._starts
        return np.minimum.reduceat(grouped, starts), np.maximum.reduceat(grouped, starts)

    def means(self, values: Floats, lows: Floats) -> Floats:
        """Summed above each group's minimum, so that equal values give exactly that value."""
        means: Floats = lows + np.bincount(self.labels, values - lows[self.labels]) / self.sizes
        return means

    def medians(self, values: Floats) -> Floats:
        ranked = values[np.lexsort((values, self.labels))]
        lower, upper = self._starts + (self.sizes - 1) // 2, self._starts + self.sizes // 2
        medians: Floats = (ranked[lower] + ranked[upper]) / 2
        return medians

    def commonest(self, codes: Ints) -> Ints:
        """Per group, the first row that has the group's commonest code."""
        pairs = pd.factorize(self.labels * (int(codes.max()) + 1) + codes)[0]
        return np.lexsort((-np.bincount(pairs)[pairs], self.labels))[self._starts]


@dataclass(frozen=True, eq=False)
class ReleasedColumn:
    """One value per group: in `values`, or as the range from `values` to `upper`."""

    kind: str
    values: pd.Series
    upper: pd.Series | None
    loss: float | None  # SSE/SST; None for a constant column
    largest_change: float
    changed_rows: int

    def texts(self, date_format: str | None = None) -> pd.Series:
        ends = [self.values] if self.upper is None else [self.values, self.upper]
        cells = pd.concat(ends)
        if self.kind == "number":
            texts = [repr(value).removesuffix(".0") for value in cells.tolist()]
        elif self.kind == "date" and date_format:
            texts = cells.dt.strftime(date_format).tolist()
        else:
            texts = cells.astype(str).tolist()
        if self.upper is not None:
            lows, highs = texts[: len(self.upper)], texts[len(self.upper) :]
            texts = [f"[{low}, {high}]" for low, high in zip(lows, highs, strict=True)]
        return pd.Series(texts)


def release_categories(column: pd.Series, groups: Groups) -> ReleasedColumn:
    """The loss counts changed cells, relative to giving every row the commonest category."""
    codes = pd.factorize(column)[0]
    rows = groups.commonest(codes)
    changed = int(np.count_nonzero(codes != codes[rows][groups.labels]))
    at_worst = len(codes) - int(np.bincount(codes).max())
    loss = changed / at_worst if at_worst else None
    return ReleasedColumn("category", column.iloc[rows], None, loss, float(changed > 0), changed)


def release_numbers(
    column: pd.Series, groups: Groups, aggregate: str, decimals: int | None, is_longitude: bool
) -> ReleasedColumn:
    values = column.to_numpy(dtype=float)
    unwrapped = _unwrapped(values, groups) if is_longitude else values
    ends = _ends(unwrapped, groups, aggregate, decimals)
    distortion = _distortion(values, unwrapped, ends, groups)
    if is_longitude:
        west = 0 if values.max() > 180 else -180
        ends = [
            np.where(end < west, _rounded(_shortened(end + 360), decimals), end) for end in ends
        ]
    low, *high = (pd.Series(end + 0.0) for end in ends)  # without -0.0
    return ReleasedColumn("number", low, high[0] if high else None, *distortion)


def release_times(column: pd.Series, groups: Groups, aggregate: str) -> ReleasedColumn:
    """Dates stay whole days, and other times become whole seconds. Changes are in days."""
    is_duration = column.dtype.kind == "m"
    origin = column.min().floor("s") if is_duration or column.dt.tz is None else _utc_start(column)
    seconds = (column - origin).dt.total_seconds().to_numpy()
    step = 1 if (seconds % SECONDS_PER_DAY).any() else SECONDS_PER_DAY
    ends = [end * step for end in _ends(seconds / step, groups, aggregate, 0)]
    loss, largest, changed = _distortion(seconds, seconds, ends, groups)
    low, *high = (pd.Series(end.astype("timedelta64[s]")) + origin for end in ends)
    kind, days = "duration" if is_duration else "date", largest / SECONDS_PER_DAY
    return ReleasedColumn(kind, low, high[0] if high else None, loss, days, changed)


def _utc_start(column: pd.Series) -> Any:
    """Local times can be ambiguous, so round in UTC."""
    return column.min().tz_convert("UTC").floor("s").tz_convert(column.dt.tz)


def _ends(values: Floats, groups: Groups, aggregate: str, decimals: int | None) -> list[Floats]:
    """One array of means or medians, or two for ranges, which are rounded outwards."""
    lows, highs = groups.extremes(values)
    if aggregate != "range":
        middle = groups.means(values, lows) if aggregate == "mean" else groups.medians(values)
        return [_rounded(_shortened(middle).clip(lows, highs), decimals)]
    lower, upper = _rounded(lows, decimals), _rounded(highs, decimals)
    step = 0.0 if decimals is None else 10.0**-decimals
    return [
        _rounded(lower - step * (lower > lows), decimals),
        _rounded(upper + step * (upper < highs), decimals),
    ]


def _rounded(values: Floats, decimals: int | None) -> Floats:
    if decimals is None:
        return values
    with np.errstate(over="ignore"):
        rounded = values.round(decimals)
    return np.where(np.isfinite(rounded), rounded, values)


def _shortened(values: Floats) -> Floats:
    """Drop the noise of binary arithmetic: 39.3, not 39.300000000000004."""
    return np.array([float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in values.tolist()])


def _unwrapped(longitudes: Floats, groups: Groups) -> Floats:
    """The mean of 179° and -179° is 180°, not 0°."""
    westmost = groups.extremes(longitudes)[0][groups.labels]
    return np.where(longitudes - westmost > 180, longitudes - 360, longitudes)


def _distortion(
    original: Floats, values: Floats, ends: list[Floats], groups: Groups
) -> tuple[float | None, float, int]:
    """SSE/SST, the largest change and how many rows change. A range counts as its midpoint."""
    errors = np.abs(values - ((ends[0] + ends[-1]) / 2)[groups.labels])
    loss = None
    if span := np.ptp(original):
        loss = float(np.mean((errors / span) ** 2) / np.var((original - original.min()) / span))
    return loss, float(errors.max()), int(np.count_nonzero(errors))
