"""Groups the rows of a table, and gives each the values of its group."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpriv.anonymization.aggregate import RowGroups
from distpriv.anonymization.codebook import with_labelled_limits
from distpriv.anonymization.codes import warn_of_averaged_codes, warn_of_counted_gaps
from distpriv.anonymization.counting import combination_codes
from distpriv.anonymization.grouping import OnRound, group
from distpriv.anonymization.recipe import Recipe, refuse_unfit_keys
from distpriv.anonymization.replacement import Replacement, replacement_of
from distpriv.anonymization.risk import risk_before, warn_of_lone_groups
from distpriv.anonymization.roles import (
    check_not_dropped,
    codes_of,
    read_roles,
    role_positions,
    with_missing_codes,
)
from distpriv.anonymization.subjects import subjects_of
from distpriv.anonymization.utility import compare_statistics, summarize_changes
from distpriv.columns.cells import Cells
from distpriv.columns.column import Column
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.columns.table import Table
from distpriv.io.notes import note
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput, listed
from distpriv.runs.inputs.loading import check_categorical
from distpriv.runs.inputs.selection import (
    Selection,
    check_any_chosen,
    default_columns,
    free_columns,
    named_columns,
    record_reader,
    select,
)
from distpriv.runs.job import UNSCALED, Job


@dataclass(frozen=True, eq=False)
class Release:
    """An anonymised table before it is written. What is given per row is in the release's order."""

    table: Table  # the input, with the missing codes that were asked for
    rows: Ints  # of the input
    columns: dict[int, Replacement]  # by position in the input; their sources are rows of it
    roles: dict[str, Column]
    summary: dict[str, Any]
    colors: Any
    least_colors: dict[str, int]  # what every group must have of each

    def rows_for(self, position: int) -> Ints:
        """Return the input rows that fill a column which is not replaced; -1 for a gap.

        A stratum gets its commonest spelling, or a stray space would single out its row.
        """
        strata = self.roles.get("strata")
        if strata is None or strata.position != position:
            return self.rows
        groups = RowGroups(combination_codes([codes_of(strata)]))
        spellings = Cells.of(self.table.columns[position]).codes[self.rows]
        return np.where(strata.missing, -1, self.rows[groups.commonest(spellings)][groups.labels])


def make_release(
    table: Table,
    job: Job,
    recipe: Recipe,
    dropped: list[str],
    on_round: OnRound = None,
    color_labels: Any = None,
) -> Release:
    """Choose the columns, group the rows, and work out the values that replace theirs.

    `color_labels`, one for each row of the table, spell the colours as the caller does.
    """
    _check_job(job)
    positions = role_positions(table, recipe, dropped)
    table = with_missing_codes(table, recipe)
    reader = record_reader(table, job)
    chosen = _columns_to_replace(reader, job, dropped, positions)
    job = _with_default_metric(job, chosen, positions)
    selection = _read_selection(reader, chosen, job, recipe, positions)
    warn_of_averaged_codes(chosen)
    subjects = subjects_of(selection, table, job, recipe)
    grouping = group(subjects, job, color_labels, on_round)

    is_served = grouping.labels >= 0
    served, labels = selection.only(is_served), grouping.labels[is_served]
    warn_of_lone_groups(grouping.summary["smallest_cluster"], recipe.person)
    _warn_of_false_variety(served, table, job, dropped)

    owners = subjects.owners[is_served]
    columns = _replacements(served, labels, owners, table, job, recipe)
    summary = grouping.summary | vars(recipe) | {"missing_codes": list(recipe.missing_codes)}
    summary |= {
        "rows_read": len(table),
        "rows_released": len(labels),
        "rows_suppressed": len(is_served) - len(labels),
        "totals_left_out": len(table) - len(reader.table),
        "risk_before": risk_before(selection),
    }
    summary |= summarize_changes(columns, table) | compare_statistics(
        served.columns, columns, int(job.min_size)
    )

    # The seed is public, so the order must not follow from it.
    order = np.random.default_rng().permutation(len(labels)) if recipe.shuffle else slice(None)
    return Release(
        table,
        served.rows[order],
        {x.released.original.position: _in_release_order(x, served.rows, order) for x in columns},
        {role: served.rules[role].only(order) for role in positions},
        summary,
        None if grouping.colors is None else grouping.colors[is_served][order],
        grouping.least_colors,
    )


def _check_job(job: Job) -> None:
    """Refuse the keys, and the metric, that make no sense for a release."""
    refuse_unfit_keys(job)
    if job.metric == "precomputed":
        raise InvalidInput("A distance matrix has no values to replace; leave out that metric.")


def _replacements(
    served: Selection, labels: Ints, owners: Ints, table: Table, job: Job, recipe: Recipe
) -> list[Replacement]:
    """Return the new values of each chosen column, given each row's group and subject."""
    replacements = []
    for at, column in enumerate(served.columns):
        is_longitude = job.metric == "haversine" and at == 1
        original = with_labelled_limits(column, table)
        replacements.append(replacement_of(original, labels, recipe, is_longitude, owners))
    return replacements


def _warn_of_false_variety(served: Selection, table: Table, job: Job, dropped: list[str]) -> None:
    """Warn of codes for "no answer" that count towards `min_diversity` or `min_colors`."""
    counted = {"sensitive": "sensitive values"}
    if job.min_colors:
        counted["colors"] = "colours"
    for key, counted_as in counted.items():
        if column := served.rules.get(key):
            warn_of_counted_gaps(column, table, counted_as, column.name not in dropped)


def _in_release_order(column: Replacement, rows: Ints, order: Any) -> Replacement:
    """Return the replacement in the release's `order`, with its sources as rows of the input."""
    sources = None if column.sources is None else rows[column.sources]
    return replace(column, value_indices=column.value_indices[order], sources=sources)


def _columns_to_replace(
    reader: ColumnReader, job: Job, dropped: list[str], roles: dict[str, int]
) -> list[RawColumn]:
    """Return the columns to replace: those that the job names, or else the default ones."""
    table, chosen = reader.table, named_columns(reader, job)
    check_not_dropped((column.name for column in chosen), "chosen", dropped)
    if len(chosen) > 1:  # the members of a group agree in their stratum anyway
        chosen = [column for column in chosen if column.position != roles.get("strata")]
    for role, position in roles.items():
        if reader[position] in chosen:
            raise InvalidInput(
                f"{table.option(role)} names {table.names[position]!r}, which is then not "
                f"replaced. Choose other columns with {table.option('columns')}."
            )
    if chosen:
        return chosen
    free = [x for x in free_columns(reader, job, dropped) if x.position not in roles.values()]
    # A postcode in a file is as telling as any number. A frame's owner has made it text.
    numbers = set(default_columns(free, job, lambda _: table.caller == "command"))
    chosen = [x for x in free if x in numbers or x.position in reader.context.categorical]
    check_any_chosen(chosen, table)
    if skipped := [column.name for column in free if column not in chosen]:
        note(f"Leaving {listed(skipped)} untouched. Choose with {table.option('columns')}.")
    return chosen


def _with_default_metric(job: Job, chosen: list[RawColumn], roles: dict[str, int]) -> Job:
    """Return the job with the default metric and scale for the chosen columns filled in.

    Numbers are z-scored, and a category or date among them calls for Gower's distance.
    """
    table = chosen[0].table
    categorical = [x for x in job.categorical or () if table.position(x) not in roles.values()]
    all_numbers = not categorical and all(column.kind == "number" for column in chosen)
    metric = job.metric or ("euclidean" if all_numbers else "gower")
    scale = job.scale or (None if metric in UNSCALED else "zscore")
    job = replace(job, metric=metric, scale=scale, categorical=tuple(categorical) or None)
    check_categorical(job)
    return job


def _read_selection(
    reader: ColumnReader, chosen: list[RawColumn], job: Job, recipe: Recipe, roles: dict[str, int]
) -> Selection:
    """Read the chosen columns and the roles, keeping rows with gaps if the recipe says so.

    A row of nobody in particular could be anybody's, so a person is never missing.
    """
    table, may_lack = reader.table, []
    if recipe.keep_missing:
        if job.drop_missing:
            raise InvalidInput(
                f"{table.option('keep_missing', True)} keeps the rows that "
                f"{table.option('drop_missing', True)} leaves out. Give one."
            )
        may_lack = [column.position for column in chosen]
        may_lack += [position for role, position in roles.items() if role != "person"]
    return select(reader, chosen, job, read_roles(reader, roles), may_lack)
