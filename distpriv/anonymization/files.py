"""Anonymises one file into another."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from distpriv.anonymization.aggregate import ReleasedColumn
from distpriv.anonymization.audit import audited_summary
from distpriv.anonymization.release import Recipe, make_release
from distpriv.io.files import check_output_file
from distpriv.io.table_output import check_fits, keeps_types, write_table
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import Job
from distpriv.runs.tables import input_table, read_options
from distpriv.search.state import SearchState

DAY_MICROSECONDS = 86_400 * 10**6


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
    if Path(job.input).resolve() in out.resolve().parents:
        raise InvalidInput(f"{out} would become a part of the input. Give --out another folder.")
    table = input_table(job, read_options(job, drop, release=True))
    check_fits(out, table)
    dropped = [table.names[table.position(name)] for name in drop]
    release = make_release(table, job, recipe, dropped, on_round)

    cells = {
        at: _cells(column, keeps_types(out), job.date_format).take(release.groups.labels)
        for at, column in release.columns.items()
    }
    kept = [at for at, name in enumerate(table.names) if name not in dropped]
    others = {at: table.columns[at].take(release.rows) for at in kept if at not in cells}
    untouched = [(table.names[at], column) for at, column in others.items()]
    summary = audited_summary(release, list(cells.values()), untouched, dropped, table)

    exact = table.stored_numbers.union(cells)
    result = replace(
        table,
        names=tuple(table.names[at] for at in kept),
        columns=tuple(cells[at] if at in cells else others[at] for at in kept),
        stored_numbers=frozenset(new for new, at in enumerate(kept) if at in exact),
    )
    write_table(out, result, job.decimal)
    return summary


def _cells(column: ReleasedColumn, typed: bool, date_format: str | None) -> pa.ChunkedArray:
    original = column.original
    if original.kind == "ordered":
        levels = pa.array(original.levels)
        ranks = pa.array(list(map(original.levels.index, column.values)), pa.int32())
        cells = pa.DictionaryArray.from_arrays(ranks, levels, ordered=True)
    elif not typed or column.is_text:
        cells = pa.array(column.texts(date_format))
    elif original.kind == "time":
        cells = pa.array(column.values.astype("int64") % DAY_MICROSECONDS, pa.time64("us"))
    else:
        cells = pa.array(column.values)
    return pa.chunked_array([cells])
