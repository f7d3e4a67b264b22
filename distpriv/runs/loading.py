"""From a job to its problem: chooses, types and scales the columns of the input."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distpriv.io.columns import Column, Kind, kind_of, missing_error, read_column
from distpriv.io.notes import listed, note
from distpriv.io.table import Table, read_table, typed_table
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.errors import InvalidInput
from distpriv.model.problem import Problem
from distpriv.runs.job import CONSTRAINT, Job

ANGLES = (("latitude", "lat"), ("longitude", "lon", "lng", "long"))


@dataclass(frozen=True, eq=False)
class LoadedInput:
    """A job's data, ready for `Problem`. Jobs with the same `data_key` share one."""

    points: Any
    metric: str = "euclidean"
    locations: Any = None
    vertices: Any = None
    colors: Any = None
    capacity: Floats | None = None  # from a column
    rows: Ints | None = None  # each point's row in the input, if rows were left out
    rows_left_out: int = 0
    columns: tuple[str, ...] = ()
    # The locations as they were read, before any scaling, by column.
    sites: dict[str, Any] = field(default_factory=dict)

    @property
    def n_points(self) -> int:
        return int(self.points.vcount() if self.metric == "graph" else len(self.points))


def problem_of(job: Job, loaded: LoadedInput) -> Problem:
    constraints = job.values(CONSTRAINT)
    if isinstance(job.capacity, str):
        constraints["capacity"] = loaded.capacity
    places = {"locations": loaded.locations, "vertices": loaded.vertices, "metric": loaded.metric}
    return Problem(loaded.points, colors=loaded.colors, **places, **constraints)


def input_table(job: Job) -> Table:
    """The job's input file, or the result of its query."""
    if job.query is None:
        return read_table(job.input, job)
    import pyarrow as pa

    from distpriv.io.database import read_query

    return typed_table("the query's result", pa.Table.from_pandas(read_query(job.input, job.query)))


def load_points(job: Job, table: Table, unwanted: Collection[str] = ()) -> LoadedInput:
    """The points of a table. Columns in `unwanted` are not among the default ones."""
    metric = job.metric or "euclidean"
    sites = None if job.locations is None else read_table(job.locations, job)
    kinds = _chosen(table, job, unwanted)
    columns = [read_column(table, at, kind, job) for at, kind in kinds.items()]
    colors = color_column(table, job)
    capacity = capacity_column(sites or table, job)
    needed = [*columns, colors, None if sites else capacity]
    complete = _complete_rows(table, [column for column in needed if column is not None], job)
    if not complete.all():
        columns = [replace(column, values=column.values[complete]) for column in columns]
    places = (
        columns if sites is None or metric == "precomputed" else _site_columns(sites, columns, job)
    )
    points, locations = _coordinates(columns, places, metric, job.scale)
    if sites is not None and metric == "precomputed":
        locations = whole_numbers(complete_column(sites, read_column(sites, 0, "number", job)))
    capacities = None
    if capacity is not None:
        capacities = complete_column(sites, capacity) if sites else capacity.values[complete]
    return LoadedInput(
        points,
        metric,
        locations=None if sites is None else locations,
        colors=None if colors is None else colors.values[complete],
        capacity=capacities,
        rows=None if complete.all() else np.flatnonzero(complete),
        rows_left_out=int((~complete).sum()),
        columns=() if metric == "precomputed" else tuple(column.name for column in columns),
        sites={} if metric == "precomputed" else {place.name: place.values for place in places},
    )


def color_column(table: Table, job: Job) -> Column | None:
    if job.colors is None:
        return None
    return read_column(table, table.position(job.colors), "category", job)


def capacity_column(table: Table, job: Job) -> Column | None:
    if not isinstance(job.capacity, str):
        return None
    return read_column(table, table.position(job.capacity), "number", job)


def complete_column(table: Table, column: Column) -> Any:
    """The values of a column that may have no gaps."""
    if column.missing.any():
        raise missing_error(table, column, "Fill them in")
    return column.values


def whole_numbers(values: Floats) -> Ints | Floats:
    return values.astype(np.int64) if np.all(values % 1 == 0) else values


def scaling_of(rows: Floats, scale: str | None) -> tuple[Floats, Floats]:
    """What to subtract from each column, and what to divide it by."""
    if scale in (None, "none"):
        return np.zeros(rows.shape[1]), np.ones(rows.shape[1])
    low, span = rows.min(axis=0), np.ptp(rows, axis=0)
    span[span == 0] = 1
    if scale == "range":
        return low, span
    unit = (rows - low) / span  # whose squares neither overflow nor vanish
    deviation = unit.std(axis=0)
    return low + span * unit.mean(axis=0), span * np.where(deviation > 0, deviation, 1)


def _chosen(table: Table, job: Job, unwanted: Collection[str]) -> dict[int, Kind]:
    """The positions and kinds of the columns to cluster by."""
    mixed = job.metric == "gower"
    if job.categorical and not mixed:
        raise InvalidInput("categorical needs metric gower, the distance that has categories.")
    if job.columns is None:
        positions = _default_columns(table, job, unwanted)
    else:
        positions = [table.position(name) for name in job.columns]
    if len({table.names[at] for at in positions}) < len(positions) and job.metric != "precomputed":
        raise InvalidInput(
            "A column is named twice. Choose each once with --columns, or rename one."
        )
    kinds = {at: kind_of(table, at, job) if mixed else "number" for at in positions}
    for kind in ("category", "date"):
        if names := [table.names[at] for at in kinds if kinds[at] == kind]:
            note(f"Read as {kind}: {listed(names)}.")
    return kinds


def _default_columns(table: Table, job: Job, unwanted: Collection[str]) -> list[int]:
    spoken_for = [job.colors, None if job.locations else job.capacity, *unwanted]
    taken = {table.position(name) for name in spoken_for if isinstance(name, str)}
    # A column without a name is the row numbers that pandas and R write.
    free = [at for at, name in enumerate(table.names) if at not in taken and name]
    chosen = [at for at in free if job.metric == "gower" or kind_of(table, at, job) == "number"]
    if job.metric == "haversine":
        angles = [at for names in ANGLES for at in chosen if table.names[at].lower() in names]
        chosen = angles if len(angles) == 2 else chosen
    if not chosen:
        raise InvalidInput(
            f"{table.source} has no column of numbers among {listed(table.names)}. "
            "For categories and dates pass --metric gower; if cells are not split, --delimiter."
        )
    if skipped := [name for at, name in enumerate(table.names) if at not in {*chosen, *taken}]:
        used = [table.names[at] for at in chosen]
        note(f"Using {listed(used)}, and not {listed(skipped)}. Choose with --columns.")
    return chosen


def _complete_rows(table: Table, columns: list[Column], job: Job) -> Bools:
    complete = np.ones(len(table), bool)
    for column in columns:
        if column.missing.any() and job.metric == "precomputed":
            raise missing_error(table, column, "A matrix needs every cell")
        if column.missing.any() and not job.drop_missing:
            way_out = "Fill them in, or pass --drop-missing to leave such rows out"
            raise missing_error(table, column, way_out)
        complete &= ~column.missing
    if not complete.any():
        raise InvalidInput(f"Every row of {table.source} has a missing value. Use fewer columns.")
    if not complete.all():
        note(f"Left out {(~complete).sum()} of {len(table)} rows for missing values.")
    return complete


def _site_columns(sites: Table, columns: list[Column], job: Job) -> list[Column]:
    places = [read_column(sites, sites.position(like.name), like.kind, job) for like in columns]
    return [
        replace(like, values=complete_column(sites, place))
        for like, place in zip(columns, places, strict=True)
    ]


def _coordinates(
    columns: list[Column], places: list[Column], metric: str, scale: str | None
) -> tuple[Any, Any]:
    """Points and locations, both scaled by the points' spread."""
    if metric == "gower":
        import pandas as pd

        points, locations = (
            pd.DataFrame({column.name: column.values for column in part})
            for part in (columns, places)
        )
        return points, locations
    rows = np.column_stack([column.values for column in columns])
    shift, spread = scaling_of(rows, scale)
    sites = None if places is columns else np.column_stack([place.values for place in places])
    return (rows - shift) / spread, None if sites is None else (sites - shift) / spread
