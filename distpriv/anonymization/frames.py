"""`anonymize`, for a DataFrame."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from distpriv.anonymization.release import (
    Recipe,
    check_roles,
    checked_summary,
    make_release,
    with_distance,
)
from distpriv.io.notes import listed, note
from distpriv.model.errors import InvalidInput, suggestion
from distpriv.model.point_input import NUMBERS
from distpriv.runs.job import Job
from distpriv.runs.loading import LoadedInput, scaling_of

Names = Iterable[Hashable] | Hashable


def anonymize(
    table: pd.DataFrame,
    min_size: int,
    columns: Names = None,
    *,
    aggregate: str = "mean",
    decimals: int | None = None,
    drop: Names = None,
    categorical: Names = None,
    drop_missing: bool = False,
    metric: str | None = None,
    scale: str | None = None,
    max_clusters: int | None = None,
    outliers: int = 0,
    capacity: int | str | None = None,
    colors: Hashable = None,
    min_per_color: int | Mapping[Any, int] | None = None,
    fair: bool = False,
    fair_tolerance: float | None = None,
    method: str = "auto",
    effort: str = "normal",
    time_limit: float | None = None,
    probes: int = 4,
    workers: int | None = None,
    address: str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Return a copy in which each row shares its values in `columns` with `min_size - 1` others.

    Rows keep their order and index; outliers are left out. The result's `attrs` hold the summary.
    The arguments not listed here are those of `Problem` and `solve`, where `colors` and a
    `capacity` that is not a number name columns.

    Args:
        table: The records, one row each.
        min_size: The fewest rows in a group.
        columns: The columns to replace; by default, those of numbers.
        aggregate: "mean", "median" or "range". A category becomes its group's commonest.
        decimals: Round released numbers to this many decimals.
        drop: Columns to remove, such as identifiers.
        categorical: Columns that are categories although they hold numbers or dates.
        drop_missing: Leave out rows with gaps, instead of refusing them.
        metric: By default "euclidean", or "gower" if there is a category or a date.
        scale: "zscore" (the default), "range" or "none".

    >>> ages = pd.DataFrame({"name": list("abcd"), "age": [20, 61, 24, 65]})
    >>> anonymize(ages, 2, ["age"], drop="name")["age"].tolist()
    [22.0, 63.0, 22.0, 63.0]
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InvalidInput(f"anonymize takes a DataFrame with rows, not {table!r:.60}.")
    recipe = Recipe(aggregate, decimals)
    dropped, categories = _names(table, drop), _names(table, categorical)
    color_columns = _names(table, colors)
    capacity_columns = _names(table, capacity) if isinstance(capacity, str) else []
    chosen = _names(table, columns)
    if columns is None:
        spoken_for = [*dropped, *color_columns, *capacity_columns]
        chosen = _default_columns(table, spoken_for, categories, metric == "gower")
    if not chosen or len(color_columns) > 1:
        raise InvalidInput("Name at least one column in columns, and at most one in colors.")
    check_roles(tuple(map(str, chosen)), list(map(str, dropped)))

    used = table[list(dict.fromkeys([*chosen, *color_columns, *capacity_columns]))]
    rows = _complete_rows(used, drop_missing)
    complete = used.iloc[rows]
    originals = {str(name): _typed(complete[name], name in categories) for name in chosen}
    job = Job(
        "the table",
        min_size=min_size,
        max_clusters=max_clusters,
        outliers=outliers,
        capacity=capacity,
        colors=str(color_columns[0]) if color_columns else None,
        min_per_color=min_per_color,
        fair=fair,
        fair_tolerance=fair_tolerance,
        metric=metric,
        scale=scale,
        method=method,
        effort=effort,
        time_limit=time_limit,
        probes=probes,
        workers=workers,
        address=address,
        seed=seed,
    )
    job = with_distance(job, all(column.dtype.kind == "f" for column in originals.values()))
    loaded = LoadedInput(
        _points(originals, job),
        job.metric or "",
        colors=complete[color_columns[0]].astype(str) if color_columns else None,
        capacity=complete[capacity_columns[0]].to_numpy() if capacity_columns else None,
        rows=rows,
        rows_left_out=len(table) - len(rows),
        columns=tuple(originals),
    )
    release = make_release(job, loaded, originals, recipe)

    result = table.iloc[release.rows].drop(columns=dropped)
    for name in chosen:
        column = release.columns[str(name)]
        values = column.values if column.upper is None else column.texts()
        result[name] = values.array.take(release.groups.labels)
    untouched = [str(name) for name in result.columns if name not in chosen]
    summary: Any = checked_summary(release, result[chosen], untouched, list(map(str, dropped)))
    result.attrs = summary
    return result


def _names(table: pd.DataFrame, given: Any) -> list[Any]:
    """One label or several, each of which names exactly one column."""
    several = np.iterable(given) and not isinstance(given, str)
    names = [] if given is None else list(dict.fromkeys(given)) if several else [given]
    known = list(table.columns)
    for name in names:
        if name not in known:
            texts = list(map(str, known))
            raise InvalidInput(
                f"The table has no column {name!r}; it has {listed(texts)}."
                + suggestion(name, texts)
            )
        if sum(str(other) == str(name) for other in known) > 1:
            raise InvalidInput(f"The table has several columns {name!r}. Rename one.")
    return names


def _default_columns(
    table: pd.DataFrame, spoken_for: list[Any], categories: list[Any], any_kind: bool
) -> list[Any]:
    free = _names(table, [name for name in table.columns if name not in spoken_for])
    chosen = [
        name
        for name in free
        if any_kind or name in categories or pd.api.types.infer_dtype(table[name]) in NUMBERS
    ]
    if chosen and (skipped := [str(name) for name in free if name not in chosen]):
        note(f"Leaving {listed(skipped)} untouched. Choose with columns.")
    return chosen


def _complete_rows(table: pd.DataFrame, drop_missing: bool) -> Any:
    gaps = table.isna().to_numpy()
    if gaps.any() and (not drop_missing or gaps.any(axis=1).all()):
        row, column = np.argwhere(gaps)[0]
        way_out = "use fewer columns" if drop_missing else "pass drop_missing=True to leave it out"
        raise InvalidInput(
            f"Row {row}, column {list(table)[column]!r} is missing. Fill it in, or {way_out}."
        )
    return np.flatnonzero(~gaps.any(axis=1))


def _typed(column: pd.Series, is_category: bool) -> pd.Series:
    """Numbers as floats, dates as datetime64, and anything else in a type that is neither."""
    kind = pd.api.types.infer_dtype(column)
    if kind == "mixed" and not all(isinstance(cell, Hashable) for cell in column):
        raise InvalidInput(f"The column {column.name!r} holds lists or the like. Make them text.")
    if is_category:
        return column.astype("category") if column.dtype.kind in "fmM" else column
    if kind in NUMBERS:
        return column.astype(float)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column)
    if kind == "mixed-integer" or (kind == "mixed" and any(type(x) is float for x in column)):
        raise InvalidInput(
            f"The column {column.name!r} mixes numbers and text. "
            "Convert it with pandas.to_numeric, or name it in categorical."
        )
    return column


def _points(originals: dict[str, pd.Series], job: Job) -> Any:
    if job.metric == "gower":
        kept = {name: x.dtype.kind in "fmM" for name, x in originals.items()}
        return pd.DataFrame(
            {name: x.array if kept[name] else pd.Categorical(x) for name, x in originals.items()}
        )
    if others := [name for name, column in originals.items() if column.dtype.kind != "f"]:
        raise InvalidInput(f"The column {others[0]!r} is not numbers, so leave out metric.")
    rows = np.column_stack(list(originals.values()))
    if not np.isfinite(rows).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        raise InvalidInput(f"Row {row}, column {list(originals)[column]!r} is not finite.")
    shift, spread = scaling_of(rows, job.scale)
    return (rows - shift) / spread
