"""Finds rows of totals, which would otherwise count as people or places."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distpriv.columns.cells import Cells
from distpriv.columns.reader import ColumnReader, RawColumn
from distpriv.model.arrays import Bools, Floats, Ints

_TOTAL = (
    "(?:grand |sub-? ?)?totals?|totale?|totaal|sum|summe|gesamt(?:summe)?|insgesamt|zwischensumme"
    "|somme|suma|razem|[Ии]того|[Вв]сего|合計|合计|总计|합계"
)
# A cell that says "Total" and no more.
LABEL = rf"(?i)^(?:{_TOTAL}) ?[:.]?$"
# These may as well name a record, so only the numbers can confirm them.
LOOSE_LABEL = (
    rf"(?i)^(?:{_TOTAL}|all|overall|average|mean|avg|mittelwert)(?:$|[ :.(])|[ (](?:{_TOTAL})\W?$"
)
# Labels stand to the left, and a row of totals shows in far fewer columns than this.
MOST_COLUMNS = 40
# One sum may be chance, as in 1, 2, 3, 6, unless it has so many terms or is so large.
MANY_TERMS, LARGE_SUM = 6, 100
# A stated mean was rounded, so it may be off by this share. The looser share makes no row a total:
# it only keeps a cell from counting against one.
MEAN_TOLERANCE, LOOSE_MEAN_TOLERANCE = 2e-3, 0.02


@dataclass(frozen=True, eq=False)
class Totals:
    """The rows that are surely totals, and those that may be."""

    certain: Ints
    suspected: Ints


def find_totals(reader: ColumnReader, in_use: list[int]) -> Totals:
    """Find the rows of totals: by their labels, or as a first or last row that sums the others.

    It looks at the first columns, and at those whose positions are `in_use`.
    """
    positions = {*range(min(len(reader.columns), MOST_COLUMNS)), *in_use[:MOST_COLUMNS]}
    columns = [reader[position] for position in sorted(positions)]
    numbers = [column.numeric_values for column in columns if column.numeric_values is not None]
    certain, suspected = np.zeros((2, len(reader.table)), bool)
    words = [(column.cells, column) for column in columns if column.holds_words]
    for cells, column in [*words, *((Cells.of(level), None) for level in reader.table.row_labels)]:
        if (loose := cells.matching(LOOSE_LABEL)).any():
            labelled, loose = cells.matching(LABEL)[cells.codes], loose[cells.codes]
            among_values = column is not None and column.kind in ("number", "date")
            certain |= loose if among_values else _confirmed(labelled, loose, numbers)
            suspected |= labelled
    if not certain.any() and len(certain) > 3:
        for row in (len(certain) - 1, 0):
            certain[row], adds_up = _is_unlabelled_total(row, columns, numbers)
            suspected[row] |= adds_up
    if certain.all():
        certain[:] = False
    return Totals(np.flatnonzero(certain), np.flatnonzero(suspected & ~certain))


def _confirmed(labelled: Bools, loose: Bools, numbers: list[Floats]) -> Bools:
    """Return a mask of the labelled rows that are surely totals.

    Total is a company too, so a label needs the numbers, or its place, to bear it out.
    """
    for rows in (loose, labelled):
        if rows.any() and any(all_add_up(values, rows) for values in numbers):
            return rows
    last_only = labelled[-1] and not labelled[:-1].any()
    stands_out = not numbers or any(not (x[:-1] >= x[-1]).any() for x in numbers)
    return labelled & (last_only and stands_out)


def all_add_up(values: Floats, totals: Bools) -> bool:
    """Whether each row of `totals` sums the records just above it, just below it, or all.

    At the end of the table, it may also be their mean.
    """
    counted = ~totals & ~np.isnan(values)
    rows, block = np.flatnonzero(totals), np.cumsum(totals)
    sums = np.bincount(block[counted], values[counted], len(rows) + 1)
    terms = np.bincount(block[counted], minlength=len(rows) + 1)
    stated, fits = values[rows], np.zeros(len(rows), bool)
    for total, count in ((sums[:-1], terms[:-1]), (sums[1:], terms[1:]), (sums.sum(), terms.sum())):
        fits |= (count > 0) & _agree(stated, total)
    if terms.sum() > 1 and np.ptp(values[counted]) > 0:
        at_the_end = rows > np.flatnonzero(counted)[-1]
        fits |= at_the_end & np.isclose(stated, sums.sum() / terms.sum(), MEAN_TOLERANCE, 0)
    varied = terms.sum() > len(rows) and np.ptp(values[~np.isnan(values)]) > 0
    return bool(fits.all() and varied)


def _agree(stated: Any, total: Any) -> Bools:
    """Return where a stated total equals the true one.

    Numbers with decimals were perhaps rounded after they were added, so they may be further off.
    """
    slack = np.where(stated == np.rint(stated), 1e-9, 1e-4)
    agree: Bools = (np.abs(stated - total) <= slack * np.abs(total)) & (total != 0)
    return agree


def _is_unlabelled_total(
    row: int, columns: list[RawColumn], numbers: list[Floats]
) -> tuple[bool, bool]:
    """Return whether an unlabelled first or last row is surely totals, and whether it may be."""
    # The columns in which the row is the sum; is so beyond chance; and is neither sum nor mean.
    sums = strong = unexplained = 0
    for values in numbers:
        if np.isnan(stated := values[row]):
            continue
        others = values[1:] if row == 0 else values[:-1]
        total, terms = np.nansum(others), np.count_nonzero(np.nan_to_num(others))
        if terms > 1 and _agree(stated, total) and not (others == stated).any():
            sums += 1
            strong += bool(terms >= MANY_TERMS or (terms > 2 and abs(total) >= LARGE_SUM))
        else:
            unexplained += not np.isclose(stated, total / len(others), LOOSE_MEAN_TOLERANCE, 0)
    if not sums:
        return False, False
    words = [x for x in columns if x.numeric_values is None]
    named = any(x.table.cell(row, x.position) for x in words)
    lacks_name = any(
        x.holds_words and x.cells.gaps[x.cells.codes].nonzero()[0].tolist() == [row]
        for x in columns
    )
    alone = bool(strong) and not unexplained and not named
    return lacks_name or alone or (sums > 1 and strong > unexplained), bool(strong)
