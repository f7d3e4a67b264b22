"""Groups the rows, gives each the values of its group, and checks the promise."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distpriv.anonymization.aggregate import (
    Groups,
    ReleasedColumn,
    release_categories,
    release_numbers,
    release_times,
)
from distpriv.io.notes import note
from distpriv.model.arguments import one_of, whole_number
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput, VerificationFailed
from distpriv.runs.job import UNSCALED, Job
from distpriv.runs.loading import LoadedInput, problem_of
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
    columns: dict[str, ReleasedColumn]
    summary: dict[str, Any]


def with_distance(job: Job, all_numbers: bool) -> Job:
    """Numbers are z-scored, and a category or date among them calls for Gower's distance."""
    if job.metric == "precomputed":
        raise InvalidInput("A distance matrix has no values to replace; leave out that metric.")
    metric = job.metric or ("euclidean" if all_numbers else "gower")
    usual_scale = None if metric in UNSCALED else "zscore"
    return replace(job, metric=metric, scale=job.scale or usual_scale)


def check_roles(chosen: tuple[str, ...], dropped: list[str]) -> None:
    if both := [name for name in chosen if name in dropped]:
        raise InvalidInput(f"The column {both[0]!r} is both chosen and dropped. Name it once.")


def make_release(
    job: Job,
    loaded: LoadedInput,
    originals: dict[str, pd.Series],
    recipe: Recipe,
    on_round: Callable[[SearchState], None] | None = None,
) -> Release:
    """`originals` holds the chosen columns unscaled, with a row for each point."""
    start, problem = time.perf_counter(), problem_of(job, loaded)
    if job.outliers >= problem.n_points:
        raise InvalidInput(f"outliers={job.outliers} would leave out every row. Allow fewer.")
    solution = run_search(problem, job.settings(), on_round=on_round)
    served = np.flatnonzero(solution.labels >= 0)
    groups = Groups(solution.labels[served])
    if groups.sizes.min() == 1:
        note("Some groups have one row, which is released as it was. Raise the minimum size.")
    columns = {
        name: _release(column.iloc[served], groups, recipe, job.metric == "haversine" and at == 1)
        for at, (name, column) in enumerate(originals.items())
    }
    losses = [column.loss for column in columns.values() if column.loss is not None]
    summary = summarize(job, loaded, problem, solution, time.perf_counter() - start) | {
        "rows_released": len(served),
        "aggregate": recipe.aggregate,
        "information_loss": 100 * float(np.mean(losses)) if losses else 0.0,
        "largest_change": {name: column.largest_change for name, column in columns.items()},
        "changed_rows": {name: column.changed_rows for name, column in columns.items()},
        "kinds": {name: column.kind for name, column in columns.items()},
    }
    return Release(served if loaded.rows is None else loaded.rows[served], groups, columns, summary)


def checked_summary(
    release: Release, written: pd.DataFrame, untouched: list[str], dropped: list[str]
) -> dict[str, Any]:
    """Count the combinations in the chosen columns as they go out, without the groups' help."""
    rarest = int(written.value_counts(dropna=False, sort=False).loc[lambda n: n > 0].min())
    if rarest < (min_size := release.summary["min_size"]):
        raise VerificationFailed(
            f"A released combination occurs {rarest} time(s), not {min_size}. Nothing is released."
        )
    facts = {"rarest_combination": rarest, "untouched_columns": untouched}
    return release.summary | facts | {"dropped_columns": dropped}


def _release(
    column: pd.Series, groups: Groups, recipe: Recipe, is_longitude: bool
) -> ReleasedColumn:
    if column.dtype.kind in "mM":
        return release_times(column, groups, recipe.aggregate)
    if column.dtype.kind == "f":
        return release_numbers(column, groups, recipe.aggregate, recipe.decimals, is_longitude)
    return release_categories(column, groups)
