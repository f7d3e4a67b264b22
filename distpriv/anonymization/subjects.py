"""The people that a release protects: one for each row, or for each value of `person`."""

from dataclasses import dataclass, replace

import numpy as np

from distpriv.anonymization.counting import combination_codes, distinct_counts, first_rows
from distpriv.anonymization.recipe import ROLES, Recipe
from distpriv.anonymization.replacement import replacement_of
from distpriv.anonymization.roles import GAP, codes_of
from distpriv.columns.column import Column
from distpriv.columns.table import Table
from distpriv.io.notes import note
from distpriv.model.arrays import Bools, Ints
from distpriv.model.errors import Infeasible, InvalidInput, listed
from distpriv.runs.inputs.selection import Selection
from distpriv.runs.job import Job


@dataclass(frozen=True, eq=False)
class Subjects:
    """The people of a table, each of whom is one point to the solver."""

    selection: Selection  # a row for each, without the roles
    strata: Ints
    owners: Ints  # per row of the table: its subject, or -1 if that is left out
    sensitive_codes: Ints  # per row of the table: its sensitive value, or `GAP`
    min_size: int
    min_diversity: int  # 0 for none
    left_out: int = 0  # how many subjects were removed before the search

    def __len__(self) -> int:
        return len(self.strata)

    def of_rows(self, labels: Ints) -> Ints:
        """Turn a label per subject into a label per row, with -1 for rows that are left out."""
        return np.append(labels, -1)[self.owners]

    def diverse(self, labels: Ints) -> Bools:
        """Return, for each label, whether its subjects have enough sensitive values."""
        return distinct_counts(self.of_rows(labels), self.sensitive_codes) >= self.min_diversity

    def suffice(self, labels: Ints) -> Bools:
        """Return, for each label, whether its subjects are many and diverse enough for a group."""
        return (np.bincount(labels) >= self.min_size) & self.diverse(labels)

    def only(self, kept: Bools) -> "Subjects":
        """Return the subjects that are `kept`, counting the others as left out."""
        return replace(
            self,
            selection=self.selection.only(kept),
            strata=combination_codes([self.strata[kept]]),
            owners=self.of_rows(np.where(kept, np.cumsum(kept) - 1, -1)),
            left_out=self.left_out + int(np.count_nonzero(~kept)),
        )


def subjects_of(selection: Selection, table: Table, job: Job, recipe: Recipe) -> Subjects:
    """Return the subjects of the strata that can hold a group. The others count as outliers."""
    rules, n = selection.rules, len(selection.rows)
    owners = codes_of(rules["person"]) if "person" in rules else np.arange(n)
    if "person" in rules:
        selection = _by_person(selection, owners, table, job)
    strata = selection.rules.get("strata")
    subjects = Subjects(
        replace(
            selection, rules={key: x for key, x in selection.rules.items() if key not in ROLES}
        ),
        combination_codes([codes_of(strata)])
        if strata
        else np.zeros(len(selection.rows), np.int64),
        owners,
        codes_of(rules["sensitive"]) if "sensitive" in rules else np.full(n, GAP),
        int(job.min_size),
        recipe.min_diversity or 0,
    )
    if job.outliers >= len(subjects):
        raise InvalidInput(f"outliers={job.outliers} would leave out every row. Allow fewer.")
    kept = subjects.suffice(subjects.strata)[subjects.strata]
    if kept.all() or not recipe.roles:  # the solver explains a plain shortage
        return subjects
    _charge_to_outliers(subjects, ~kept, strata, table, job, recipe)
    return subjects.only(kept)


def _by_person(selection: Selection, owners: Ints, table: Table, job: Job) -> Selection:
    """Return a selection with one row for each person, at the mean of their rows.

    Their rows must agree in every column of a rule or role, except the sensitive one.
    """
    firsts = first_rows(owners)
    for key, column in selection.rules.items():
        codes = codes_of(column)
        if key != "sensitive" and (strays := codes != codes[firsts][owners]).any():
            row = int(strays.argmax())
            raise InvalidInput(
                f"Rows {selection.rows[firsts[owners[row]]]} and {selection.rows[row]} of "
                f"{table.source} have the same {selection.rules['person'].name!r} and must stay "
                f"together, but differ in {column.name!r}. Give them one value, or leave out "
                f"{table.option(key)}."
            )
    means = [
        replacement_of(column, owners, Recipe(), job.metric == "haversine" and at == 1).column()
        for at, column in enumerate(selection.columns)
    ]
    return replace(selection, columns=means).only(firsts)


def _charge_to_outliers(
    subjects: Subjects, lost: Bools, strata: Column | None, table: Table, job: Job, recipe: Recipe
) -> None:
    """Note that the `lost` subjects count as outliers, or raise Infeasible if they cannot."""
    noun = "rows" if recipe.person is None else f"values of {recipe.person!r}"
    count = int(lost.sum())
    needed = f"{job.min_size} {noun}"
    if recipe.min_diversity:
        needed += f" and {recipe.min_diversity} distinct values of {recipe.sensitive!r}"
    if strata is None:
        held = f"{len(subjects):,}"
        if recipe.min_diversity:
            held += f" and {subjects.sensitive_codes.max() + 1:,}"
        raise Infeasible(f"A group needs {needed}, but {table.source} has {held}. Ask for fewer.")
    firsts = np.flatnonzero(lost)[first_rows(subjects.strata[lost])]
    if count > job.outliers:
        names = np.where(strata.missing[firsts], "", strata.values[firsts]).tolist()
        way_out = (
            "" if lost.all() else f", or pass {table.option('outliers', count)} to leave them out"
        )
        raise Infeasible(
            f"A group needs {needed}, but {strata.name!r} has strata that fall short: "
            f"{listed(names)}. Merge strata{way_out}."
        )
    note(
        f"{len(firsts):,} of the strata of {strata.name!r} cannot give a group {needed}. Their "
        f"{count:,} {noun} are left out, and charged to {table.option('outliers')}."
    )
