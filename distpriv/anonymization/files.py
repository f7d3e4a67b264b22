"""Anonymises one file into another."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from distpriv.anonymization.aggregate import ReleasedColumn
from distpriv.anonymization.release import (
    Recipe,
    check_roles,
    checked_summary,
    make_release,
    with_distance,
)
from distpriv.io.columns import kind_of
from distpriv.io.files import check_output_file
from distpriv.io.table_output import check_fits, keeps_types, write_table
from distpriv.runs.job import Job
from distpriv.runs.loading import input_table, load_points
from distpriv.search.state import SearchState


def anonymize_file(
    job: Job,
    recipe: Recipe,
    drop: tuple[str, ...],
    on_round: Callable[[SearchState], None] | None = None,
) -> dict[str, Any]:
    """Write the release to `job.out`, and return its summary."""
    assert job.out is not None
    out = Path(job.out)
    check_output_file(out, job.overwrite, job.input)
    table = input_table(job)
    check_fits(out, table)
    dropped = [table.names[table.position(name)] for name in drop]
    named = [table.position(name) for name in (*(job.columns or ()), *(job.categorical or ()))]
    job = with_distance(job, all(kind_of(table, at, job) == "number" for at in named))
    loaded = load_points(job, table, unwanted=dropped)
    check_roles(loaded.columns, dropped)
    chosen = [table.position(name) for name in loaded.columns]
    originals = {name: pd.Series(values) for name, values in loaded.sites.items()}
    release = make_release(job, loaded, originals, recipe, on_round)

    cells = {
        at: _cells(column, keeps_types(out), job.date_format).take(release.groups.labels)
        for at, column in zip(chosen, release.columns.values(), strict=True)
    }
    kept = [at for at, name in enumerate(table.names) if name not in dropped]
    written = pd.DataFrame({at: column.to_pandas() for at, column in cells.items()})
    untouched = [table.names[at] for at in kept if at not in cells]
    summary = checked_summary(release, written, untouched, dropped)
    columns = [cells[at] if at in cells else table.columns[at].take(release.rows) for at in kept]
    names = tuple(table.names[at] for at in kept)
    write_table(out, replace(table, names=names, columns=tuple(columns)))
    return summary


def _cells(column: ReleasedColumn, typed: bool, date_format: str | None) -> pa.ChunkedArray:
    values = column.values if typed and column.upper is None else column.texts(date_format)
    return pa.chunked_array([pa.array(values.to_numpy())])
