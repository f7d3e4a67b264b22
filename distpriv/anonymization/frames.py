"""`anonymize`, for a data frame."""

from collections import UserDict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distpriv.anonymization.audit import audited_summary
from distpriv.anonymization.recipe import Recipe, checked_codes
from distpriv.anonymization.release import make_release
from distpriv.anonymization.replacement import Replacement
from distpriv.columns.frames import arrow_column, frame_table
from distpriv.columns.leftovers import without_leftovers
from distpriv.columns.table import Table
from distpriv.io.notes import recorded_notes
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput, listed, suggestion
from distpriv.model.point_input import is_frame
from distpriv.report.writing import check_release_report, write_release_report
from distpriv.runs.job import Job

SOURCE = "the table"
# An index of rising numbers counts rows, some filtered out, unless they are sparser than this.
MOST_ROW_SPREAD = 10
Names = Iterable[Hashable] | Hashable


class UnsavedDict(UserDict[str, float], dict[str, float]):  # type: ignore[misc]
    """A dict that is empty as JSON, the form in which pandas saves `attrs` to Parquet."""


def anonymize(
    table: Any,
    min_size: int,
    columns: Names = None,
    *,
    aggregate: str = "mean",
    decimals: int | None = None,
    drop: Names = None,
    categorical: Names = None,
    strata: Hashable = None,
    person: Hashable = None,
    sensitive: Hashable = None,
    min_diversity: int | None = None,
    keep_missing: bool = False,
    missing_codes: Iterable[float | str] | float | str | None = None,
    shuffle: bool = False,
    report: str | PathLike[str] | None = None,
    drop_missing: bool = False,
    decimal: str | None = None,
    date_format: str | None = None,
    metric: str | None = None,
    scale: str | None = None,
    max_clusters: int | None = None,
    outliers: int = 0,
    capacity: int | str | None = None,
    colors: Hashable = None,
    min_per_color: int | Mapping[Any, int] | None = None,
    fair: bool = False,
    fair_tolerance: float | None = None,
    min_colors: int | None = None,
    max_radius: float | None = None,
    objective: str = "radius",
    method: str = "auto",
    effort: str = "normal",
    time_limit: float | None = None,
    probes: int = 4,
    workers: int | None = None,
    address: str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Return a copy in which each row shares its values in `columns` with `min_size - 1` others.

    Rows keep their order and index unless shuffled; outliers are left out. The result's `attrs`
    hold the summary. The arguments not listed here are those of `Problem` and `solve`, where
    `colors` and a `capacity` that is not a number name columns.

    `drop="index"` removes an index without a name, and `shuffle` removes one that holds numbers.

    Args:
        table: The records, one row each: a pandas, Polars or Arrow table, or any other that
            offers Arrow's stream. The result is a pandas DataFrame.
        min_size: The fewest rows in a group.
        columns: The columns to replace; by default, those of numbers.
        aggregate: "mean", "median" or "range". A category becomes its group's commonest.
        decimals: Round released numbers to this many decimals.
        drop: Columns, or levels of the index, to remove, such as identifiers.
        categorical: Columns that are categories although they hold numbers or dates.
        strata: A column whose values no group mixes.
        person: A column that says whose each row is. Limits then count its distinct values.
        sensitive: A column that is not replaced, and whose values in each group are counted.
        min_diversity: The fewest distinct values of `sensitive` in a group.
        keep_missing: Release rows with gaps, a gap counting as a value.
        missing_codes: Values that mean "no answer", such as `[999, "?"]`.
        shuffle: Put the rows in an order that no seed repeats, and number them anew.
        report: An HTML file to write the release report to.
        drop_missing: Leave out rows with gaps, instead of refusing them.
        decimal: The decimal mark of numbers that are text, where it is in doubt.
        date_format: How dates that are text read, such as "%d/%m/%Y".
        metric: By default "euclidean", or "gower" if there is a category or a date.
        scale: "zscore" (the default), "range" or "none".

    >>> ages = pd.DataFrame({"name": list("abcd"), "age": [20, 61, 24, 65]})
    >>> anonymize(ages, 2, ["age"], drop="name")["age"].tolist()
    [22.0, 63.0, 22.0, 63.0]
    """
    frame = _as_pandas(table)
    recipe = Recipe(
        aggregate,
        decimals,
        _one_name(frame, strata, "strata"),
        _one_name(frame, person, "person"),
        _one_name(frame, sensitive, "sensitive"),
        min_diversity,
        keep_missing,
        checked_codes(missing_codes),
        shuffle,
    )
    if report is not None:
        check_release_report(Path(report), overwrite=False)
    levels = [name for name in _level_names(frame.index) if name not in frame.columns]
    dropped, chosen = _checked_names(frame, drop, levels), _checked_names(frame, columns)
    color_columns = _checked_names(frame, colors)
    if (columns is not None and not chosen) or len(color_columns) > 1:
        raise InvalidInput("Name at least one column in columns, and at most one in colors.")
    job = Job(
        SOURCE,
        columns=tuple(map(str, chosen)) or None,
        categorical=tuple(map(str, _checked_names(frame, categorical))) or None,
        drop_missing=drop_missing,
        decimal=decimal,
        date_format=date_format,
        min_size=min_size,
        max_clusters=max_clusters,
        outliers=outliers,
        capacity=capacity,
        colors=str(color_columns[0]) if color_columns else None,
        min_per_color=min_per_color,
        fair=fair,
        fair_tolerance=fair_tolerance,
        min_colors=min_colors,
        max_radius=max_radius,
        objective=objective,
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
    labels = frame[color_columns[0]].astype(str).to_numpy(object) if color_columns else None
    with recorded_notes() as notes:
        result, summary = _release_frame(frame, job, recipe, dropped, labels)
    summary["notes"] = notes
    if report is not None:
        write_release_report(summary, Path(report), "release")
    # With a group's mean, the largest change gives away the value of one record.
    result.attrs = summary | {"largest_change": UnsavedDict(summary["largest_change"])}
    return result


def _release_frame(
    frame: pd.DataFrame, job: Job, recipe: Recipe, dropped: list[Any], color_labels: Any
) -> tuple[pd.DataFrame, Any]:
    """Return the release and its summary. `dropped` names columns, or else levels of the index."""
    dropped_columns = [name for name in dropped if name in frame.columns]
    cells = _with_index(frame_table(frame, SOURCE, "function"), frame.index)
    release = make_release(cells, job, recipe, list(map(str, dropped_columns)), None, color_labels)

    result = frame.iloc[release.rows].copy()
    for position, column in release.columns.items():
        result.isetitem(
            position, _released_values(column, frame.iloc[:, position], job.date_format)
        )
    if by := release.roles.get("strata"):
        result.isetitem(
            by.position, _taken(frame.iloc[:, by.position], release.rows_for(by.position))
        )
    gone = [name for name in dropped if name not in dropped_columns]
    if recipe.shuffle:
        gone += _numbering_levels(frame.index)
    result = _without_traces(result.drop(columns=dropped_columns), gone)
    kept = [at for at, name in enumerate(frame.columns) if name not in dropped_columns]
    written = {at: arrow_column(result.iloc[:, new])[0] for new, at in enumerate(kept)}
    index = _index_columns(result.index)
    return result, audited_summary(release, written, index, list(map(str, dropped)), job.decimal)


def _as_pandas(table: Any) -> pd.DataFrame:
    """Return a table of any supported library as a pandas DataFrame that has rows."""
    if is_frame(table) and not isinstance(table, pd.DataFrame):
        cells = frame_table(table, SOURCE, "function")
        arrow = pa.table(list(cells.columns), list(cells.names))
        table = arrow.to_pandas(integer_object_nulls=True)
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InvalidInput(f"anonymize takes a DataFrame with rows, not {table!r:.60}.")
    return table


def _checked_names(table: pd.DataFrame, given: Any, also: Iterable[Hashable] = ()) -> list[Any]:
    """Return one label or several as a list. Each must name one column, or one of `also`."""
    if given is None:
        return []
    several = np.iterable(given) and not isinstance(given, str)
    names = list(dict.fromkeys(given)) if several else [given]
    known = [*table.columns, *dict.fromkeys(also)]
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


def _one_name(table: pd.DataFrame, given: Any, role: str) -> str | None:
    """Return the name of the one column that is given for `role`, or None."""
    names = _checked_names(table, given)
    if len(names) > 1:
        raise InvalidInput(f"{role} names one column, not {len(names)}. Combine them into one.")
    return str(names[0]) if names else None


def _with_index(table: Table, index: "pd.Index[Any]") -> Table:
    """Return the table with the index's levels of text as its row labels.

    A row of totals may have its label in the index.
    """
    levels = [index.get_level_values(at).to_series() for at in range(index.nlevels)]
    labels = [arrow_column(level)[0] for level in levels if level.dtype.kind == "O"]
    return replace(table, row_labels=tuple(labels))


def _level_names(index: "pd.Index[Any]") -> list[Hashable]:
    """Return the names of an index's levels, with "index" for one that has none."""
    return ["index" if name is None else name for name in index.names]


def _index_columns(index: "pd.Index[Any]") -> list[tuple[str, Any]]:
    """Return the index's levels as named Arrow columns, unless it only counts rows."""
    if index.name is None and index.dtype.kind in "iu" and index.is_monotonic_increasing:
        counts_rows = index[0] >= 0 and index[-1] < MOST_ROW_SPREAD * len(index)
        if counts_rows:
            return []
    return [
        (str(name), arrow_column(index.get_level_values(at).to_series())[0])
        for at, name in enumerate(_level_names(index))
    ]


def _numbering_levels(index: "pd.Index[Any]") -> list[Hashable]:
    """Return the unnamed levels of numbers, which would restore the order of shuffled rows."""
    levels = (index.get_level_values(at) for at in range(index.nlevels))
    return ["index" for level in levels if level.name is None and level.dtype.kind in "iuf"]


def _taken(values: "pd.Series[Any]", rows: Ints) -> Any:
    """Return the values at `rows`, with a gap where a row is -1."""
    return values.array.take(rows, allow_fill=bool((rows < 0).any()))


def _released_values(
    replacement: Replacement, original: "pd.Series[Any]", date_format: str | None
) -> Any:
    """Return each row's released value, in the original's type where that can hold it."""
    column = replacement.released
    kind, values = column.original.kind, pd.Series(column.values)
    if replacement.sources is not None:
        values = original.iloc[replacement.sources]
    elif column.is_text or (
        kind in ("time", "duration") and isinstance(original.dropna().iloc[0], str)
    ):
        values = pd.Series(column.texts(date_format))
    elif kind == "time":
        values = (pd.Timestamp(0) + values).dt.time
    elif zone := getattr(arrow_column(original)[0].type, "tz", None) if kind == "date" else None:
        values = values.dt.tz_localize("UTC").dt.tz_convert(getattr(original.dtype, "tz", zone))
    if kind in ("date", "duration") and original.dtype.kind == values.dtype.kind != "O":
        values = values.astype(original.dtype)
    return _taken(values, replacement.value_indices)


def _without_traces(frame: pd.DataFrame, dropped_levels: list[Any]) -> pd.DataFrame:
    """Return the frame without `dropped_levels`, and without traces of rows that are gone.

    Categories and the levels of an index remember the values of such rows.
    """
    gone: Any = [at for at, name in enumerate(_level_names(frame.index)) if name in dropped_levels]
    if gone:
        frame = frame.reset_index(gone, drop=True)
    for position in range(frame.shape[1]):
        frame.isetitem(position, _without_leftovers(frame.iloc[:, position].array))
    index = frame.index
    levels = [_without_leftovers(index.get_level_values(at).array) for at in range(index.nlevels)]
    if isinstance(index, pd.MultiIndex):
        frame.index = pd.MultiIndex.from_arrays(levels, names=index.names)
    elif isinstance(index.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        frame.index = pd.Index(levels[0], name=index.name)
    if isinstance(frame.columns, pd.MultiIndex):
        frame.columns = frame.columns.remove_unused_levels()
    return frame


def _without_leftovers(values: Any) -> Any:
    """Return a pandas array without the categories or buffers that no row uses."""
    if isinstance(values, pd.Categorical):
        used = values.remove_unused_categories()
        if used.ordered or used.categories.is_monotonic_increasing:
            return used
        # An order of first appearance would tell what the first rows held before.
        return used.reorder_categories(sorted(used.categories, key=str))
    if isinstance(values.dtype, pd.ArrowDtype):
        return pd.arrays.ArrowExtensionArray(without_leftovers(values.__arrow_array__()))
    return values
