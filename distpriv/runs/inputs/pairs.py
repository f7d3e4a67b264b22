"""Loads a job's table of pairs, and joins it by id to the tables of its points and sites."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from distpriv.columns.column import Column
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.io.notes import note
from distpriv.io.tables.pairs import (
    IdColumn,
    distinct_ids,
    pair_positions,
    read_pairs,
    totals_among_pairs,
)
from distpriv.io.tables.reading import read_table
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput, listed
from distpriv.model.names import Names
from distpriv.model.pair_table import PairTable
from distpriv.model.spelling import id_key
from distpriv.runs.inputs.loading import LoadedInput
from distpriv.runs.inputs.maps import optional_map
from distpriv.runs.inputs.rule_columns import read_rules, read_rules_without_gaps, rule_arguments
from distpriv.runs.inputs.tables import (
    input_table,
    leave_out_totals,
    reader_of,
    side_options,
    without_totals,
)
from distpriv.runs.job import PER_POINT, PER_SITE, Job, key_of

# The keys that mean nothing for a table of pairs.
UNUSED_KEYS = ("columns", "scale", "categorical", "drop_missing", "edges", "weight", "directed")


def load_pairs(job: Job) -> LoadedInput:
    """Load a job whose input lists costs from origins to destinations.

    The origins are the points. The destinations are the sites, or those that a table lists.
    """
    _refuse_unused_keys(job)
    reader, positions = _pair_reader(job)
    origins, destinations, costs = read_pairs(reader, positions)
    points, sites = (_side_table(source, job) for source in (job.vertices, job.locations))
    if job.id is not None and not any(x and x.table.has(job.id) for x in (reader, points, sites)):
        raise InvalidInput(f"--id: no table of this job has a column {job.id!r}.")

    site_ids, columns, geography = destinations.ids, destinations.codes, None
    if sites is not None:
        site_ids, site_rows = _join_by_id(destinations, sites, job)
        _note_unmatched_sites(destinations, site_rows, sites)
        columns = site_rows[columns]
    rules = _rule_columns(reader, destinations, sites, job, PER_SITE)
    if points is not None:
        rows = _rows_of_origins(origins, points, job)
        geography = optional_map(points, rows, sites, len(site_ids))
        table = points.table.only(rows)
        points = ColumnReader(table, job.decimal, job.date_format)
    arguments = rule_arguments(rules | _rule_columns(reader, origins, points, job, PER_POINT))

    source, shape, rows = reader.table.source, (len(origins.ids), len(site_ids)), origins.codes
    text = pa.large_string()
    names = Names(pa.array(origins.ids, text), pa.array(site_ids, text), are_ids=True)
    del reader, origins, destinations  # the text of millions of rows
    pa.default_memory_pool().release_unused()
    # A pair without a cost is unreachable, and a destination that is no site cannot be a centre.
    if not (usable := np.isfinite(costs) & (columns >= 0)).all():
        rows, columns, costs = rows[usable], columns[usable], costs[usable]
    pairs = PairTable.of(rows, columns, costs, shape)
    if repeats := len(costs) - len(pairs.costs):
        note(f"{repeats:,} row(s) of {source} repeat a pair. The least cost counts.")
    colors = arguments.pop("colors", None)
    return LoadedInput(
        pairs, "precomputed", colors=colors, rules=arguments, names=names, geography=geography
    )


def _refuse_unused_keys(job: Job) -> None:
    """Refuse the keys that do not apply to a table of pairs."""
    unused = [key for key in UNUSED_KEYS if getattr(job, key) not in (None, False, "none")]
    if job.metric not in (None, "precomputed"):
        unused.append("metric")
    if unused:
        raise InvalidInput(
            f"{unused[0]} does not apply to a table of pairs, which gives the distances, an empty "
            "one meaning unreachable. Leave it out."
        )


def _pair_reader(job: Job) -> tuple[ColumnReader, list[int]]:
    """Return the table of pairs without its rows of totals, and the positions of its columns."""
    reader = reader_of(input_table(job), job)
    positions = pair_positions(reader, job.pairs or ())
    return leave_out_totals(reader, totals_among_pairs(reader, positions)), positions


def _side_table(source: str | None, job: Job) -> ColumnReader | None:
    """Read the table of the points or of the sites, if there is one."""
    if source is None:
        return None
    return without_totals(reader_of(read_table(source, side_options(job)), job), [])


def _join_by_id(end: IdColumn, other: ColumnReader, job: Job) -> tuple[list[str], Ints]:
    """Return the other table's ids, and the row there of each id of `end`; -1 if it has none."""
    key, row_of = _key_column(end, other, job), dict[str, int]()
    distinct = distinct_ids(key)
    ids = [distinct[code] for code in key.cells.codes.tolist()]
    for row, name in enumerate(ids):
        if row_of.setdefault(id_key(name), row) != row:
            raise InvalidInput(
                f"{other.table.cell_name(row, key.position)} repeats the id {name!r:.60}. "
                "Give each id one row."
            )
    return ids, np.array([row_of.get(id_key(name), -1) for name in end.ids], np.int64)


def _key_column(end: IdColumn, other: ColumnReader, job: Job) -> RawColumn:
    """Return the other table's column of ids.

    That is the one that --id names, or that is named as in the pairs, or else that shares the most
    ids.
    """
    wanted, table = set(map(id_key, end.ids)), other.table
    named = [other.named(x) for x in (job.id, end.column.name) if x and table.has(x)]
    ruled = set(job.named_by().values())
    columns = named or [column for column in other.columns if column.name not in ruled]
    shared = [len(wanted.intersection(map(id_key, distinct_ids(column)))) for column in columns]
    if any(shared):
        key = columns[int(np.argmax(shared))]
        if not named and shared.count(max(shared)) > 1:
            note(f"Joined {table.source} by its column {key.name!r}. Choose another with --id.")
        return key
    if named:
        lack = f"Column {named[0].name!r} of {table.source} has none"
    else:
        lack = f"No column of {table.source} has any"
    raise InvalidInput(
        f"{lack} of the ids in {end.column.name!r}, "
        f"such as {listed(end.ids, 3)}. Ids are text, so 06 is not 6: write them alike."
    )


def _rows_of_origins(origins: IdColumn, points: ColumnReader, job: Job) -> Ints:
    """Return each origin's row in the table of points, and raise if one has none."""
    rows, source = _join_by_id(origins, points, job)[1], points.table.source
    if absent := [origins.ids[at] for at in np.flatnonzero(rows < 0)]:
        raise InvalidInput(
            f"{source} has no row for {len(absent):,} origin(s): {listed(absent, 5)}. Add them, "
            "or write the ids alike: they are text, so 06 is not 6."
        )
    if spare := len(points.table) - len(rows):
        note(f"{spare:,} row(s) of {source} are the origin of no pair, and are left out.")
    return rows


def _note_unmatched_sites(destinations: IdColumn, rows: Ints, sites: ColumnReader) -> None:
    """Note the destinations that are no site, and the sites that are no destination."""
    source, absent = sites.table.source, np.count_nonzero(rows < 0)
    if absent:
        note(f"{absent:,} destination(s) have no row in {source}, and so cannot be centres.")
    if idle := len(sites.table) - (len(destinations.ids) - absent):
        note(
            f"{idle:,} site(s) of {source} are the destination of no pair, so nobody reaches them."
        )


def _rule_columns(
    pairs: ColumnReader, end: IdColumn, own: ColumnReader | None, job: Job, keys: Iterable[str]
) -> dict[str, Column]:
    """Read the columns of these keys, with a value for each id of `end`.

    They come from that end's `own` table, or without one from the pairs.
    """
    if own is not None:
        return read_rules_without_gaps(own, job, keys)
    for key, name in job.named_by(keys).items():
        if not pairs.table.has(name):
            flag = "--vertices" if key_of(key) in PER_POINT else "--locations"
            raise InvalidInput(
                f"{pairs.table.option(key_of(key))}: {pairs.table.source} has no column {name!r}. "
                f"Give it in a table with a row for each id in {end.column.name!r}, with "
                f"{flag} FILE."
            )
    return {key: _per_id(x, pairs, end) for key, x in read_rules(pairs, job, keys).items()}


def _per_id(column: Column, pairs: ColumnReader, end: IdColumn) -> Column:
    """Reduce a column of the pairs to one value for each id of `end`, whose rows must agree."""
    firsts = np.empty(len(end.ids), np.int64)
    firsts[end.codes[::-1]] = np.arange(len(end.codes))[::-1]
    if column.missing.any():
        raise pairs[column.position].missing_error(column, "Fill them in")
    if (differs := column.values != column.values[firsts][end.codes]).any():
        row = int(differs.argmax())
        raise InvalidInput(
            f"{pairs.table.cell_name(row, column.position)} differs from an earlier row of "
            f"{end.ids[end.codes[row]]!r:.60}, which can have only one value. Make them agree."
        )
    note(*column.notes)
    return column.only(firsts)
