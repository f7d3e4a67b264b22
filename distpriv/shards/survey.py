"""The first pass: it checks every row, numbers the shards, and takes the totals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from distpriv.io.notes import note
from distpriv.model.arrays import Bools, Floats
from distpriv.model.errors import InvalidInput
from distpriv.model.spelling import JOINED_COLORS, first_spellings
from distpriv.shards.pool import ShardPool
from distpriv.shards.rows import SMALLEST_SPAN, Part, Reader, check_color_count
from distpriv.shards.source import Shard
from distpriv.summary.passes import Passes, Progress, Result, counted
from distpriv.summary.rows import Rows
from distpriv.summary.spec import grain_of

# A task joins the large results of up to so many shards before any of them travels.
MOST_IN_A_FOLD = 4


class Totals(NamedTuple):
    """The counts and moments of some rows, before scaling. `squares` are about the mean."""

    n: int
    low: Floats
    high: Floats
    mean: Floats
    squares: Floats
    by_color: dict[str, Floats]  # the rows that have weight, and that weight
    heaviest: float
    grain: int  # the greatest common divisor of the weights, or -1 unless all are whole

    @property
    def varies(self) -> Bools:
        """Whether each column varies. Rounding may leave squares above 0 even if it does not."""
        return (self.high > self.low) & (self.squares > 0)

    def __or__(self, other: "Totals") -> "Totals":
        """Return the totals of both sets of rows together."""
        n, step = self.n + other.n, other.mean - self.mean
        return Totals(
            n,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.mean + step * (other.n / n),
            self.squares + other.squares + step**2 * (self.n * other.n / n),
            self.by_color | {c: x + self.by_color.get(c, 0) for c, x in other.by_color.items()},
            max(self.heaviest, other.heaviest),
            -1 if min(self.grain, other.grain) < 0 else math.gcd(self.grain, other.grain),
        )


@dataclass(frozen=True, eq=False)
class Shards(Passes):
    """A surveyed input, and the way to make a pass over it."""

    reader: Reader
    parts: list[Part]
    totals: Totals
    rows_left_out: int
    pool: ShardPool
    progress: Progress

    @property
    def box(self) -> tuple[Floats, Floats]:
        if self.reader.metric == "haversine":
            return np.full(3, -1.0), np.ones(3)
        return self.reader.scale(self.totals.low), self.reader.scale(self.totals.high)

    @property
    def color_loads(self) -> Floats:
        return np.array([load for _, load in self.totals.by_color.values()])

    @property
    def has_means(self) -> bool:
        return self.reader.metric == "euclidean"

    def fold(
        self,
        doing: str,
        work: Callable[..., Result],
        join: Callable[[Result, Result], Result],
        *shared: Any,
    ) -> Result:
        """The shards' results, joined in order by the workers, as the driver would fall behind."""
        step = min(max(math.isqrt(len(self.parts) // 4), 1), MOST_IN_A_FOLD)
        tasks = [self.parts[at : at + step] for at in range(0, len(self.parts), step)]
        watch = partial(counted, doing=doing, count=len(tasks), progress=self.progress)
        joined: Result = self.pool.fold(
            _fold_rows, join, (self.reader, work, join, shared), tasks, watch
        )
        return joined


def _fold_rows(shared: tuple[Reader, Any, Any, Any], parts: list[Part]) -> Any:
    """Run one task of `Shards.fold`: work on a few shards, and join their results."""
    reader, work, join, common = shared
    return reduce(join, (work(reader, reader.rows(part), *common) for part in parts))


def survey(
    reader: Reader, shards: list[Shard], scale: str | None, pool: ShardPool, progress: Progress
) -> Shards:
    """Read every shard once, and return them with their totals and a reader that scales them."""
    parts: list[Part] = []
    totals, length = None, 0
    results = counted(pool.map(_survey_shard, reader, shards), "reading", len(shards), progress)
    for pieces, (own, count, checksum) in zip(shards, results, strict=True):
        if own is not None:
            parts.append(Part(len(parts), pieces, length, checksum))
            totals = own if totals is None else totals | own
            check_color_count(len(totals.by_color), reader.colors)
        length += count
    if totals is None:
        raise InvalidInput(f"{reader.source.name} has no {'complete rows' if length else 'rows'}.")
    if not reader.colors_are_strata:
        totals = _with_colors_joined(totals)
    reader = replace(reader, color_names=tuple(totals.by_color) if reader.colors else ())
    if scale == "range":
        span = totals.high - totals.low
        reader = replace(reader, shift=totals.low, spread=np.where(span > 0, span, 1.0))
    elif scale == "zscore":
        spread = np.where(totals.varies, np.sqrt(totals.squares / totals.n), 1.0)
        reader = replace(reader, shift=totals.mean, spread=spread)
    if 0 < (reader.scale(totals.high) - reader.scale(totals.low)).max() < SMALLEST_SPAN:
        raise InvalidInput(
            f"The rows differ by less than {SMALLEST_SPAN:g}, too little for a sharded run to "
            "measure. Multiply the columns, or pass --scale range."
        )
    return Shards(reader, parts, totals, length - totals.n, pool, progress)


def _with_colors_joined(totals: Totals) -> Totals:
    """Return the totals with colours that look the same added up, under their first spelling."""
    by_color: dict[str, Floats] = {}
    for name, first in first_spellings(totals.by_color).items():
        by_color[first] = totals.by_color[name] + by_color.get(first, 0)
    if len(by_color) < len(totals.by_color):
        note(JOINED_COLORS)
    return totals._replace(by_color=by_color)


def _survey_shard(reader: Reader, shard: Shard) -> tuple[Totals | None, int, int]:
    """Return a shard's totals, or None without complete rows; its length; and its checksum."""
    rows, names, length, checksum = reader.contents(shard)
    return _totals(rows, names or [""]) if len(rows.numbers) else None, length, checksum


def _totals(rows: Rows, names: list[str]) -> Totals:
    """Return the totals of these rows. `names` are those of the colours."""
    columns, weights = np.ascontiguousarray(rows.points.T), rows.weights
    loads = [np.bincount(rows.colors, amounts, len(names)) for amounts in (weights > 0, weights)]
    return Totals(
        len(weights),
        columns.min(axis=1),
        columns.max(axis=1),
        columns.mean(axis=1),
        columns.var(axis=1) * len(weights),
        dict(zip(names, np.column_stack(loads), strict=True)),
        float(weights.max()),
        grain_of(weights),
    )
