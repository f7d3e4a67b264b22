"""Tells the notes below a table from its last records."""

import re
from collections.abc import Sequence

from distpriv.io.notes import note
from distpriv.model.columns.cells import looks_missing
from distpriv.model.columns.numbers import looks_numeric

# The notes, and enough records above them to show what a record looks like.
LAST_ROWS = 100
KEYWORD = re.compile(
    r"(data )?(sources?|notes?|footnotes?|quellen?|anmerkung(en)?|hinweis|fuente|nota|legend|key)"
    r" ?\d? ?:|©|copyright\b|\(\d+ rows?( affected)?\)$",
    re.IGNORECASE,
)
SYMBOL = re.compile(r"[*†‡¹²³].* |# |\(?[0-9a-z]\) |\[\w\] ")


def is_remark(row: Sequence[str]) -> bool:
    first = row[0].strip()
    return bool(KEYWORD.match(first) or (SYMBOL.match(first) and not any(map(str.strip, row[1:]))))


def count_footnotes(rows: Sequence[Sequence[str]], source: str) -> int:
    """How many of the last rows are notes, which is said. An empty line is an empty row."""
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [at for at, row in enumerate(rows) if any(row)]
    records = [rows[at] for at in filled if sum(map(bool, rows[at])) > 1]
    width = len(records[len(records) // 2]) if records else 1
    firsts = [row[0] for row in records or map(rows.__getitem__, filled)]
    under_numbers = 2 * sum(map(looks_numeric, firsts)) > len(firsts)

    start = len(rows)
    for at in reversed(filled[2:]):
        row = rows[at]
        is_prose = not any(looks_numeric(cell) for cell in row) and (
            (width > 1 and (len(row) < width or not any(row[1:]))) or under_numbers
        )
        is_prose &= not looks_missing(row[0]) and sum(map(bool, row)) < max(width, 2)
        marked = is_remark(row) and (width > 1 or under_numbers or not any(rows[at - 1]))
        if not (marked or is_prose):
            break
        # Prose alone may be a record with gaps, unless a note or an empty line comes before it.
        sentence = under_numbers and width > 1 and not row[0].isalnum()
        if marked or sentence or not any(rows[at - 1]):
            start = at
    if skipped := sum(at >= start for at in filled):
        note(f"Skipped {skipped} line(s) of notes below the table in {source}.")
    return len(rows) - start
