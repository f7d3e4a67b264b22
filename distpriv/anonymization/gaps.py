"""Sorts subjects by their gaps, and gives the gaps stand-ins so that distances exist."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from distpriv.anonymization.counting import combinations, first_rows, members_of
from distpriv.anonymization.roles import codes_of
from distpriv.anonymization.subjects import Subjects
from distpriv.columns.column import Column
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.errors import InvalidInput

# Blanking a cell loses an answer, whereas filling one only adds a guess.
BLANKING_COST = 2
# A stand-in only steers the grouping, so the nearest of so many rows is near enough.
MOST_DONORS = 2000


def sort_by_gaps(subjects: Subjects) -> tuple[Ints, list[Column]]:
    """The part of each subject, and the columns without gaps.

    A part is those of a stratum who have the same gaps. Too few for a group join the part with
    the most similar gaps, as if they had answered like its nearest member. No stand-in is released.
    """
    columns = subjects.selection.columns
    missing = np.column_stack([column.missing for column in columns])
    if not missing.any():
        return subjects.strata, columns
    patterns = combinations([subjects.strata, *missing.T.astype(np.int64)])
    firsts, members = first_rows(patterns), members_of(patterns)
    hosts = _hosts(missing[firsts], subjects.strata[firsts], subjects.suffice(patterns), members)
    typical = np.array([_typical_row(column) for column in columns])
    sources = np.where(missing, typical, np.arange(len(subjects))[:, None])
    guests = np.flatnonzero((hosts >= 0) & (hosts != np.arange(len(hosts))))
    scaled = np.column_stack(list(map(_scaled, columns)))
    for guest in guests:
        rows, donors = members[guest], members[hosts[guest]]
        donors = donors[:: 1 + len(donors) // MOST_DONORS]
        lacking, host_lacks = missing[rows[0]], missing[donors[0]]
        nearest = donors[_nearest(scaled[rows], scaled[donors], ~lacking & ~host_lacks, columns)]
        sources[rows] = np.where(lacking | host_lacks, sources[nearest], sources[rows])
    filled = [
        replace(column.only(source), missing=np.zeros(len(source), bool))
        for column, source in zip(columns, sources.T, strict=True)
    ]
    return combinations([subjects.strata, hosts[patterns]]), filled


def _hosts(gaps: Bools, strata: Ints, suffices: Bools, members: list[Ints]) -> Ints:
    """Per pattern, the pattern that it is grouped with; -1 if none of its stratum suffices."""
    hosts, sizes = np.where(suffices, np.arange(len(gaps)), -1), np.array(list(map(len, members)))
    for patterns in members_of(strata):
        able, rare = patterns[suffices[patterns]], patterns[~suffices[patterns]]
        able = able[np.argsort(-sizes[able], kind="stable")]
        for guest in rare if len(able) else ():
            filled, blanked = gaps[guest] & ~gaps[able], ~gaps[guest] & gaps[able]
            hosts[guest] = able[(filled + BLANKING_COST * blanked).sum(axis=1).argmin()]
    return hosts


def _typical_row(column: Column) -> int:
    rows = np.flatnonzero(~column.missing)
    if not len(rows):
        raise InvalidInput(f"The column {column.name!r} has only gaps, or nearly. Leave it out.")
    if column.kind == "category":
        codes = codes_of(column)[rows]
        return int(rows[np.bincount(codes)[codes].argmax()])
    measures = column.measures()[rows]
    return int(rows[np.abs(measures - measures.mean()).argmin()])


def _scaled(column: Column) -> Floats:
    if column.kind == "category":
        return codes_of(column).astype(float)
    measures = column.measures()
    return measures / (np.ptp(measures[~column.missing]) or 1)


def _nearest(rows: Floats, donors: Floats, shared: Bools, columns: list[Column]) -> Ints:
    """By Gower's distance over the columns that both have."""
    is_category = np.array([column.kind == "category" for column in columns])
    numbers, categories = shared & ~is_category, shared & is_category
    distances = np.zeros((len(rows), len(donors)))
    if numbers.any():
        distances += cdist(rows[:, numbers], donors[:, numbers], "cityblock")
    if categories.any():
        distances += cdist(rows[:, categories], donors[:, categories], "hamming") * categories.sum()
    nearest: Ints = distances.argmin(axis=1)
    return nearest
