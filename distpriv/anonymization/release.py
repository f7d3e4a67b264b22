"""Groups the rows of a table, and gives each the values of its group."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpriv.anonymization.aggregate import (
    Groups,
    ReleasedColumn,
    release_categories,
    release_numbers,
    release_ordered,
    release_times,
)
from distpriv.anonymization.unfit_keys import refuse_unfit_keys
from distpriv.io.notes import note
from distpriv.model.arguments import one_of, whole_number
from distpriv.model.arrays import Ints
from distpriv.model.columns.column import Column
from distpriv.model.columns.reader import ColumnReader, RawColumn
from distpriv.model.columns.table import Table
from distpriv.model.errors import Infeasible, InvalidInput, listed
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.runs.job import UNSCALED, Job
from distpriv.runs.loading import LoadedInput, check_categorical, points_of, problem_of
from distpriv.runs.numbering import numbered_as_input
from distpriv.runs.selection import (
    check_some,
    default_columns,
    free_columns,
    named_columns,
    records_of,
    select,
)
from distpriv.runs.solver import run_search
from distpriv.runs.summary import summarize
from distpriv.search.state import SearchState

AGGREGATES = ("mean", "median", "range")
MOST_DECIMALS = 300


@dataclass(frozen=True)
class Recipe:
    """What stands for a group's numbers and dates."""

    aggregate: str = "mean"
    decimals: int | None = None

    def __post_init__(self) -> None:
        one_of(self.aggregate, "aggregate", AGGREGATES)
        if self.decimals is not None:
            decimals = whole_number(self.decimals, "decimals", -MOST_DECIMALS)
            object.__setattr__(self, "decimals", min(decimals, MOST_DECIMALS))


@dataclass(frozen=True, eq=False)
class Release:
    rows: Ints  # of the input, in order
    groups: Groups
    columns: dict[int, ReleasedColumn]  # by position in the input
    summary: dict[str, Any]
    colors: Any  # of the released rows
    least_colors: dict[str, int]  # what every group must have of each


def make_release(
    table: Table,
    job: Job,
    recipe: Recipe,
    dropped: list[str],
    on_round: Callable[[SearchState], None] | None = None,
    color_labels: Any = None,
) -> Release:
    """`color_labels`, one for each row of the table, spell the colours as the caller does."""
    refuse_unfit_keys(job)
    if job.metric == "precomputed":
        raise InvalidInput("A distance matrix has no values to replace; leave out that metric.")
    reader = records_of(table, job)
    chosen = _chosen(reader, job, dropped)
    job = _with_distance(job, chosen)
    selection = select(reader, chosen, job)
    loaded = points_of(job, selection)
    if color_labels is not None:
        loaded = replace(loaded, colors=color_labels[selection.rows])

    start, least_colors = time.perf_counter(), _least_colors(job, loaded)
    problem, solution = _solved(job, loaded, least_colors, on_round)
    served = np.flatnonzero(solution.labels >= 0)
    groups = Groups(solution.labels[served])
    if groups.sizes.min() == 1:
        note("Some groups have one row, which is released as it was. Raise the minimum size.")
    columns = {
        column.position: _release(
            column.only(served), groups, recipe, job.metric == "haversine" and at == 1
        )
        for at, column in enumerate(selection.columns)
    }
    summary = summarize(job, loaded, problem, solution, time.perf_counter() - start)
    summary |= {"rows_released": len(served), "aggregate": recipe.aggregate}
    summary |= {"totals_left_out": len(table) - len(reader.table)} | _changes(columns, table)
    colors = None if loaded.colors is None else loaded.colors[served]
    return Release(selection.rows[served], groups, columns, summary, colors, least_colors)


def _chosen(reader: ColumnReader, job: Job, dropped: list[str]) -> list[RawColumn]:
    table, chosen = reader.table, named_columns(reader, job)
    if both := [column.name for column in chosen if column.name in dropped]:
        raise InvalidInput(f"The column {both[0]!r} is both chosen and dropped. Name it once.")
    if chosen:
        return chosen
    free = free_columns(reader, job, dropped)
    # A postcode in a file is as telling as any number. A frame's owner has made it text.
    numbers = set(default_columns(free, job, lambda _: table.caller == "command"))
    chosen = [x for x in free if x in numbers or x.position in reader.context.categorical]
    check_some(chosen, table)
    if skipped := [column.name for column in free if column not in chosen]:
        note(f"Leaving {listed(skipped)} untouched. Choose with {table.option('columns')}.")
    return chosen


def _with_distance(job: Job, chosen: list[RawColumn]) -> Job:
    """Numbers are z-scored, and a category or date among them calls for Gower's distance."""
    all_numbers = not job.categorical and all(column.kind == "number" for column in chosen)
    metric = job.metric or ("euclidean" if all_numbers else "gower")
    job = replace(job, metric=metric, scale=job.scale or (None if metric in UNSCALED else "zscore"))
    check_categorical(job)
    return job


def _least_colors(job: Job, loaded: LoadedInput) -> dict[str, int]:
    """A tolerance holds give or take two rows, so alone it lets a small group have one colour."""
    if loaded.colors is None:
        return {}
    asked = job.min_per_color or 0
    least = dict.fromkeys(loaded.colors.tolist(), int(job.fair or job.fair_tolerance is not None))
    if not isinstance(asked, Mapping):
        asked = dict.fromkeys(least, asked)
    return least | {color: max(int(count), least.get(color, 0)) for color, count in asked.items()}


def _solved(
    job: Job,
    loaded: LoadedInput,
    least_colors: dict[str, int],
    on_round: Callable[[SearchState], None] | None,
) -> tuple[Problem, Solution]:
    mixes = job.fair_tolerance is not None and bool(least_colors)
    problem = problem_of(replace(job, min_per_color=least_colors) if mixes else job, loaded)
    if job.outliers >= problem.n_points:
        raise InvalidInput(f"outliers={job.outliers} would leave out every row. Allow fewer.")
    try:
        with numbered_as_input(loaded.rows, problem):
            return problem, run_search(problem, job.settings(), on_round=on_round)
    except (Infeasible, InvalidInput) as error:
        if not mixes or "min_per_color" not in str(error):
            raise
        raise type(error)(
            f"{error} In a release, fair_tolerance implies a min_per_color of at least 1; "
            "merging rare colours helps."
        ) from None


def _release(column: Column, groups: Groups, recipe: Recipe, is_longitude: bool) -> ReleasedColumn:
    if column.kind == "number":
        return release_numbers(column, groups, recipe.aggregate, recipe.decimals, is_longitude)
    if column.kind == "category":
        return release_categories(column, groups)
    if column.kind == "ordered":
        return release_ordered(column, groups)
    return release_times(column, groups, recipe.aggregate)


def _changes(released: dict[int, ReleasedColumn], table: Table) -> dict[str, Any]:
    columns = {column.original.name: column for column in released.values()}
    losses = [column.loss for column in columns.values() if column.loss is not None]
    categories = {name: x.changed_rows for name, x in columns.items() if x.members is not None}
    if counts := [f"{name!r:.40} in {n:,} row(s)" for name, n in categories.items() if n]:
        note(
            f"Some rows are released with a category that is not theirs: {', '.join(counts)}. "
            "To keep a column true, anonymise the rows of each of its categories on their own; "
            f"{table.option('strata')}, which would do that, is not available yet."
        )
    return {
        "information_loss": 100 * float(np.mean(losses)) if losses else 0.0,
        "largest_change": {name: column.largest_change for name, column in columns.items()},
        "changed_rows": {name: column.changed_rows for name, column in columns.items()},
        "changed_categories": categories,
        "kinds": {name: column.original.kind for name, column in columns.items()},
    }
