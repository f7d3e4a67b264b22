"""Anonymises one file into another."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from distpriv.anonymization.aggregate import ReleasedColumn
from distpriv.anonymization.audit import audited_summary
from distpriv.anonymization.codebook import without_clashing_codes, without_unused_labels
from distpriv.anonymization.grouping import OnRound
from distpriv.anonymization.recipe import Recipe
from distpriv.anonymization.release import Release, make_release
from distpriv.anonymization.replacement import Replacement
from distpriv.columns.dates import DAY_MICROSECONDS
from distpriv.columns.table import Table
from distpriv.io.notes import recorded_notes
from distpriv.io.storage.files import check_output_file
from distpriv.io.storage.listing import would_match
from distpriv.io.tables.stored_types import with_stored_types
from distpriv.io.tables.writing import (
    check_fits,
    check_suffix,
    keeps_labels,
    keeps_types,
    write_table,
)
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput
from distpriv.report.writing import check_release_report, write_release_report
from distpriv.runs.inputs.tables import input_table, read_options
from distpriv.runs.job import Job
from distpriv.runs.memory import check_input_fits


def anonymize_file(
    job: Job,
    recipe: Recipe,
    drop: tuple[str, ...],
    on_round: OnRound = None,
    report: Path | None = None,
) -> dict[str, Any]:
    """Write the release to `job.out`, and return its summary."""
    assert job.out is not None
    out = Path(job.out)
    _check_outputs(job, out, report)
    with recorded_notes() as notes:
        summary = _write_release(job, recipe, drop, out, on_round) | {"notes": notes}
    if report is not None:
        shown = [_without_location(note, job.input) for note in notes]
        write_release_report(summary | {"notes": shown}, report, out.name)
    return summary


def _without_location(note: str, source: str) -> str:
    """Name the input without folder or query: a report is passed on, and a URL may be a key."""
    name = Path(source.partition("?")[0]).name
    return note.replace(source, name) if name else note


def _write_release(
    job: Job, recipe: Recipe, drop: tuple[str, ...], out: Path, on_round: OnRound
) -> dict[str, Any]:
    """Read, anonymise, audit and write the table, and return the summary."""
    check_input_fits(job)
    table = input_table(job, read_options(job, (*drop, *recipe.roles.values()), release=True))
    check_fits(out, table)
    dropped = [table.names[table.position(name)] for name in drop]
    release = make_release(table, job, recipe, dropped, on_round)

    # The codes of a category go out as they were stored, since labels belong to those.
    coded = [at for at, x in release.columns.items() if x.sources is not None and keeps_labels(out)]
    untouched = [
        at for at, x in enumerate(table.names) if at not in release.columns and x not in dropped
    ]
    table = with_stored_types(table, untouched + coded, out, job.decimal)
    written = {
        at: _written_column(release, table, at, out, job.date_format)
        for at, name in enumerate(table.names)
        if name not in dropped
    }
    summary = audited_summary(release, written, [], dropped, job.decimal)
    write_table(out, _output_table(release, table, written, out), job.decimal)
    return summary


def _written_column(
    release: Release, table: Table, position: int, out: Path, date_format: str | None
) -> pa.ChunkedArray:
    """Return the cells that the input's column at `position` has in the release."""
    if column := release.columns.get(position):
        return _taken(_group_values(column, table, out, date_format), column.value_indices)
    return _taken(table.columns[position], release.rows_for(position))


def _output_table(
    release: Release, table: Table, written: dict[int, pa.ChunkedArray], out: Path
) -> Table:
    """Return the table of the `written` columns, with only the labels that may go out."""
    numbers = {
        at: column.released
        for at, column in release.columns.items()
        if column.released.original.kind == "number"
    }
    exact = table.stored_numbers.union(numbers if keeps_labels(out) else release.columns)
    result = replace(
        table,
        names=tuple(table.names[at] for at in written),
        columns=tuple(written.values()),
        stored_numbers=frozenset(new for new, at in enumerate(written) if at in exact),
    )
    if keeps_labels(out):
        result = without_unused_labels(without_clashing_codes(result, numbers.values()))
    return result


def _check_outputs(job: Job, out: Path, report: Path | None) -> None:
    """Refuse outputs that exist, have an unknown format, or would be read as input later."""
    check_output_file(out, job.overwrite, job.input)
    check_suffix(out)
    if report is not None:
        check_release_report(report, job.overwrite, job.input)
    for path in filter(None, (out, report)):
        if Path(job.input).resolve() in path.resolve().parents or would_match(job.input, path):
            raise InvalidInput(f"{path} would become a part of the input. Choose another folder.")


def _taken(values: pa.ChunkedArray, rows: Ints) -> pa.ChunkedArray:
    """Return the values at `rows`, with a null where a row is -1."""
    return values.take(pa.array(rows, mask=rows < 0))


def _group_values(
    column: Replacement, table: Table, out: Path, date_format: str | None
) -> pa.ChunkedArray:
    """Return a replaced column's value per group, as `out` is to store it."""
    if column.sources is not None and (table.variables or keeps_labels(out)):
        # Labels belong to the codes as they were stored.
        stored = table.columns[column.released.original.position]
        if not pa.types.is_string(stored.type) or table.variables:
            return stored.take(column.sources)
    return _as_arrow(column.released, keeps_types(out), date_format)


def _as_arrow(column: ReleasedColumn, typed: bool, date_format: str | None) -> pa.ChunkedArray:
    """Return each group's value in Arrow's type for its kind, or as text unless `typed`."""
    original = column.original
    if original.kind == "ordered":
        levels = pa.array(original.levels)
        ranks = pa.array(list(map(original.levels.index, column.values)), pa.int32())
        cells = pa.DictionaryArray.from_arrays(ranks, levels, ordered=True)
    elif not typed or column.is_text or original.kind == "category":
        cells = pa.array(column.texts(date_format), pa.string())
    elif original.kind == "time":
        cells = pa.array(column.values.astype("int64") % DAY_MICROSECONDS, pa.time64("us"))
    else:
        cells = pa.array(column.values)
    return pa.chunked_array([cells])
