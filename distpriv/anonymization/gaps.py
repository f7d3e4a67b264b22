"""Splits the strata by their patterns of gaps, and fills the gaps so that distances exist."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from distpriv.anonymization.counting import combination_codes, first_rows, members_of
from distpriv.anonymization.roles import codes_of
from distpriv.anonymization.subjects import Subjects
from distpriv.columns.column import Column
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.errors import InvalidInput

# Blanking a cell loses an answer, whereas filling one only adds a guess.
BLANKING_COST = 2
# A stand-in only steers the grouping, so the nearest of so many rows is near enough.
MOST_DONORS = 2000


def split_by_gaps(subjects: Subjects) -> tuple[Ints, list[Column]]:
    """Return each subject's substratum, and the columns with stand-ins in their gaps.

    A substratum is the subjects of a stratum who have the same pattern of gaps. Those too few for a
    group join the substratum with the most similar gaps, as if they had answered like its nearest
    member, their donor. No stand-in is released.
    """
    columns = subjects.selection.columns
    missing = np.column_stack([column.missing for column in columns])
    if not missing.any():
        return subjects.strata, columns
    patterns = combination_codes([subjects.strata, *missing.T.astype(np.int64)])
    firsts, members = first_rows(patterns), members_of(patterns)
    targets = _merge_targets(
        missing[firsts], subjects.strata[firsts], subjects.suffice(patterns), members
    )
    sources = _stand_in_rows(columns, missing, members, targets)
    filled = [
        replace(column.only(source), missing=np.zeros(len(source), bool))
        for column, source in zip(columns, sources.T, strict=True)
    ]
    return combination_codes([subjects.strata, targets[patterns]]), filled


def _stand_in_rows(
    columns: list[Column], missing: Bools, members: list[Ints], targets: Ints
) -> Ints:
    """Return, for each cell, the row whose value it is given for the grouping.

    That is its own row, or for a gap a typical one. In a pattern that is merged into another, a
    cell that either pattern lacks follows the nearest donor.
    """
    typical = np.array([_typical_row(column) for column in columns])
    sources = np.where(missing, typical, np.arange(len(missing))[:, None])
    merged = np.flatnonzero((targets >= 0) & (targets != np.arange(len(targets))))
    scaled = np.column_stack(list(map(_scaled, columns)))
    for pattern in merged:
        rows, donors = members[pattern], members[targets[pattern]]
        donors = donors[:: 1 + len(donors) // MOST_DONORS]
        lacking, donors_lack = missing[rows[0]], missing[donors[0]]
        nearest = donors[
            _nearest_donors(scaled[rows], scaled[donors], ~lacking & ~donors_lack, columns)
        ]
        sources[rows] = np.where(lacking | donors_lack, sources[nearest], sources[rows])
    return sources


def _merge_targets(gaps: Bools, strata: Ints, suffices: Bools, members: list[Ints]) -> Ints:
    """Return, for each pattern of gaps, the pattern that it is grouped with.

    That is itself if it `suffices` for a group, and -1 if no pattern of its stratum does.
    """
    targets, sizes = np.where(suffices, np.arange(len(gaps)), -1), np.array(list(map(len, members)))
    for patterns in members_of(strata):
        common, rare = patterns[suffices[patterns]], patterns[~suffices[patterns]]
        common = common[np.argsort(-sizes[common], kind="stable")]
        if not len(common):
            continue
        for pattern in rare:
            filled, blanked = gaps[pattern] & ~gaps[common], ~gaps[pattern] & gaps[common]
            targets[pattern] = common[(filled + BLANKING_COST * blanked).sum(axis=1).argmin()]
    return targets


def _typical_row(column: Column) -> int:
    """Return a row with the column's commonest category, or with the value nearest its mean."""
    rows = np.flatnonzero(~column.missing)
    if not len(rows):
        raise InvalidInput(f"The column {column.name!r} has only gaps, or nearly. Leave it out.")
    if column.kind == "category":
        codes = codes_of(column)[rows]
        return int(rows[np.bincount(codes)[codes].argmax()])
    measures = column.measures()[rows]
    return int(rows[np.abs(measures - measures.mean()).argmin()])


def _scaled(column: Column) -> Floats:
    """Return a column as Gower's distance reads it: codes, or numbers over their range."""
    if column.kind == "category":
        return codes_of(column).astype(float)
    measures = column.measures()
    return measures / (np.ptp(measures[~column.missing]) or 1)


def _nearest_donors(rows: Floats, donors: Floats, shared: Bools, columns: list[Column]) -> Ints:
    """Return each row's nearest donor, by Gower's distance over the `shared` columns."""
    is_category = np.array([column.kind == "category" for column in columns])
    numbers, categories = shared & ~is_category, shared & is_category
    distances = np.zeros((len(rows), len(donors)))
    if numbers.any():
        distances += cdist(rows[:, numbers], donors[:, numbers], "cityblock")
    if categories.any():
        distances += cdist(rows[:, categories], donors[:, categories], "hamming") * categories.sum()
    nearest: Ints = distances.argmin(axis=1)
    return nearest
