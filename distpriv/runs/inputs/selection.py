"""Chooses the columns and rows of a table that a job uses, and reads them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpriv.columns.column import Column
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.table import Table
from distpriv.io.notes import note
from distpriv.model.arrays import Bools, Ints
from distpriv.model.errors import InvalidInput, listed
from distpriv.model.point_input import angle_named, longitude_comes_first
from distpriv.runs.inputs.rule_columns import read_rules, rule_column
from distpriv.runs.inputs.tables import reader_of, without_totals
from distpriv.runs.job import PER_POINT, PER_SITE, Job

# The kinds of column that a note reports having read, with their names in that note.
KIND_NAMES = {"category": "category", "ordered": "ordered category", "date": "date", "time": "time"}


@dataclass(frozen=True, eq=False)
class Selection:
    """The columns in use, without the rows that have gaps."""

    columns: list[Column]
    rules: dict[str, Column]  # by the key that names them
    rows: Ints  # their numbers in the input
    rows_left_out: int

    def only(self, kept: Any) -> "Selection":
        """Return the selection of the rows that a mask or a list of indices keeps."""
        columns = [column.only(kept) for column in self.columns]
        rules = {key: column.only(kept) for key, column in self.rules.items()}
        return replace(self, columns=columns, rules=rules, rows=self.rows[kept])


def record_reader(table: Table, job: Job) -> ColumnReader:
    """Return a reader of the table's records: its rows, without those of totals."""
    reader = reader_of(table, job, {table.position(name) for name in job.categorical or ()})
    return without_totals(reader, [table.position(name) for name in job.columns or ()])


def free_columns(reader: ColumnReader, job: Job, unwanted: Collection[str] = ()) -> list[RawColumn]:
    """Return the columns that no key of the job names, and that are not `unwanted`."""
    table, keys = reader.table, list(job.named_by(("id", *_own_keys(job))))
    # The sites may be some of the points, in a table with the same columns.
    keys += [key for key, name in job.named_by(PER_SITE).items() if table.has(name)]
    taken = {rule_column(reader, job, key).position for key in keys}
    taken.update(map(table.position, unwanted))
    return [column for column in reader.columns if column.position not in taken]


def _own_keys(job: Job) -> tuple[str, ...]:
    """Return the keys whose columns are in the input. Without locations, points are sites."""
    return PER_POINT if job.locations else PER_POINT + PER_SITE


def named_columns(reader: ColumnReader, job: Job) -> list[RawColumn]:
    """Return the columns that `job.columns` names."""
    return [reader.named(name) for name in job.columns or ()]


def default_columns(
    free: list[RawColumn], job: Job, takes_codes: Callable[[RawColumn], bool]
) -> list[RawColumn]:
    """Return those of the `free` columns that a job uses if it names none.

    They are the columns of numbers, and of codes such as 01067 where `takes_codes` says so. Gower's
    distance takes all, and haversine a latitude and a longitude if it finds them.
    """
    # A column without a name is the row numbers that pandas and R write.
    chosen = [column for column in free if column.name or column.table.caller != "command"]
    if job.metric != "gower":
        chosen = [x for x in chosen if x.is_numeral and (x.kind != "category" or takes_codes(x))]
    if job.metric == "haversine":
        angles = [column for column in chosen if angle_named(column.name)]
        bare = [column for column in angles if column.name.isalpha()]
        chosen = next((pair for pair in (angles, bare) if len(pair) == 2), chosen)
    return chosen


def check_any_chosen(chosen: list[RawColumn], table: Table) -> None:
    """Raise InvalidInput, with advice, if there is no column to cluster by."""
    if not chosen:
        raise InvalidInput(
            f"{table.source} has no column of numbers among {listed(table.names)}. "
            f"For categories and dates pass {table.option('metric', 'gower')}"
            + ("; if cells are not split, --delimiter." if table.delimiter else ".")
        )


def select(
    reader: ColumnReader,
    chosen: list[RawColumn],
    job: Job,
    more_rules: Mapping[str, Column] | None = None,
    may_lack: Collection[int] = (),
) -> Selection:
    """Read the chosen columns and those of the rules, and leave out the rows with gaps.

    The columns at the positions `may_lack` keep their gaps, unless the job's rules name them.
    """
    table, mixed = reader.table, job.metric == "gower"
    if len({column.name for column in chosen}) < len(chosen):
        raise InvalidInput(
            f"A column is named twice. Choose each once with {table.option('columns')}, "
            "or rename one."
        )
    if job.metric == "haversine" and longitude_comes_first([column.name for column in chosen]):
        chosen = chosen[::-1]
    columns = [column.read() if mixed else column.coordinate() for column in chosen]
    for kind, words in KIND_NAMES.items():
        names = [column.name for column in columns if column.kind == kind]
        if names and table.caller == "command":
            note(f"Read as {words}: {listed(names)}{'' if mixed else ', in days'}.")
    return with_rules(reader, columns, job, more_rules, may_lack)


def with_rules(
    reader: ColumnReader,
    columns: list[Column],
    job: Job,
    more_rules: Mapping[str, Column] | None = None,
    may_lack: Collection[int] = (),
) -> Selection:
    """Add the columns that the constraints name, and leave out the rows with gaps."""
    table, rules = reader.table, read_rules(reader, job, _own_keys(job))
    lenient = set(may_lack) - {column.position for column in rules.values()}
    rules |= more_rules or {}
    used = [*columns, *rules.values()]
    note(*dict.fromkeys(message for column in used for message in column.notes))
    complete = _complete_rows(
        reader, [x for x in used if x.position not in lenient], job, bool(may_lack)
    )
    rows = np.arange(len(table)) if table.rows is None else table.rows
    if complete.all():
        return Selection(columns, rules, rows, 0)
    if (fixed := rules.get("fixed_centers")) and (lost := fixed.values & ~complete).any():
        raise InvalidInput(
            f"{table.cell_name(int(lost.argmax()), fixed.position)} fixes a centre, but the row "
            "has a missing value and would be left out. Fill it in."
        )
    return Selection(columns, rules, rows, int((~complete).sum())).only(complete)


def _complete_rows(
    reader: ColumnReader, columns: list[Column], job: Job, keeps_others: bool
) -> Bools:
    """Return which rows have no gap in `columns`, or raise if such rows may not be left out.

    `keeps_others` says that the job keeps the gaps of its other columns.
    """
    table = reader.table
    complete = np.ones(len(table), bool)
    for column in (column for column in columns if column.missing.any()):
        if job.metric == "precomputed":
            raise reader[column.position].missing_error(column, "A matrix needs every cell")
        if keeps_others:
            raise reader[column.position].missing_error(column, "A rule counts it, so fill them in")
        if not job.drop_missing:
            way_out = (
                f"Fill them in, or pass {table.option('drop_missing', True)} to leave such rows "
                f"out. To release them, anonymize takes {table.option('keep_missing', True)}"
            )
            raise reader[column.position].missing_error(column, way_out)
        complete &= ~column.missing
    if not complete.any():
        raise InvalidInput(f"Every row of {table.source} has a missing value. Use fewer columns.")
    if not complete.all():
        note(f"Left out {(~complete).sum()} of {len(table)} rows for missing values.")
    return complete
