"""Decides whether a table's first rows are a header, and what they name its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from distpriv.columns.cells import looks_missing
from distpriv.columns.dates import looks_like_time
from distpriv.columns.numbers import has_unit, is_bare_number, looks_numeric
from distpriv.columns.table import name_key
from distpriv.io.notes import note
from distpriv.io.options import ReadOptions
from distpriv.model.errors import InvalidInput

Rows = Sequence[Sequence[str]]
# What a record may have in place of a number, and no column is called.
NO_VALUE = re.compile(
    r"unknown|unk|missing|refused|withheld|declined|not \w+|no (answer|data)|don'?t know"
    r"|n\.? ?[ad]\.?|k\.? ?a\.?|unbekannt|tbd|[-+]?inf(inity)?|#[A-Z/0]+[!?]|\W+",
    re.IGNORECASE,
)
# A cell in a row of units below the header.
UNIT = re.compile(
    r"[(\[].+[)\]]|(in )?([kcmµ]?[mgls]|[mk]m?[²³2]|km/h|kwh?|mi|ft|lbs?|h|min|°[cf]?|deg\w*"
    r"|[%$€£]|eur|usd|gbp|chf|years?|yrs?|jahre|months|days|hours|minutes|seconds|count|units?)",
    re.IGNORECASE,
)
DIGIT = re.compile(r"\d")
# Enough rows to show which columns hold numbers below a header of two.
FIRST_RECORDS = 10
# The numbers that may head the columns of a table with a column for each year.
YEARS = range(1900, 2100)
# A record may hold this many consecutive numbers by chance, such as 1, 2, 3.
LONGEST_CHANCE_RUN = 3


def looks_typed(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    return bool(DIGIT.search(cell)) and (looks_numeric(cell) or looks_like_time(cell))


def find_header(
    sample: Rows, length: int, source: str, options: ReadOptions
) -> tuple[tuple[str, ...], int]:
    """Return the columns' names, and how many of the table's `length` rows they take up."""
    rows = [[cell.strip() for cell in row] for row in sample]
    has_header = options.header
    if has_header is None:
        has_header = _has_header(rows, length, source, options)
        if not has_header:
            note(
                f"{source} has no header; its columns are named 0, 1, ... If it has, pass --header."
            )
    if not has_header:
        return tuple(map(str, range(len(rows[0])))), 0
    if len(rows) > 2 and not (options.is_matrix or options.verbatim):
        typed = _typed_columns(rows[2:FIRST_RECORDS])
        if names := _two_row_names(rows[0], rows[1], typed, source, options):
            return names, 2
    return tuple(rows[0]), 1


def _typed_columns(rows: Rows) -> list[int]:
    """Return the positions of the columns that hold mostly numbers, dates or times."""
    return [
        at
        for at, cells in enumerate(zip(*rows, strict=True))
        if 2 * sum(map(looks_typed, cells)) > sum(not looks_missing(cell) for cell in cells)
    ]


def _is_word(cell: str) -> bool:
    """Whether a cell is text that could name a column: no value, and no stand-in for one."""
    no_value = NO_VALUE.fullmatch(cell) and not UNIT.fullmatch(cell)
    return not (looks_typed(cell) or looks_missing(cell) or no_value)


def _is_name(top: str, below: Sequence[str]) -> bool:
    """Whether `top` names the cells below it. Above bare numbers, a date, 25% or 5 km does."""
    is_label = looks_like_time(top) or (looks_numeric(top) and has_unit(top))
    return _is_word(top) or (is_label and bool(below) and all(map(is_bare_number, below)))


def _has_header(rows: Rows, length: int, source: str, options: ReadOptions) -> bool:
    """Whether the first row is a header, by the names that the user gave or else by the cells.

    Raises InvalidInput if it is in doubt and a wrong guess would matter.
    """
    first, positions = set(map(name_key, rows[0])), set(map(str, range(len(rows[0]))))
    named = set(map(name_key, options.named))
    if (named - positions) & first:
        return True
    if options.is_list and length == 1:
        return False
    typed = _typed_columns(rows[1:] or rows)
    if typed and (verdict := _names_typed_columns(rows, typed, length, options)) is not None:
        return verdict
    if named and named <= positions and not named <= first:
        return False
    if typed or options.for_release:
        raise InvalidInput(
            f"The first row of {source} may be a header or a record. Pass --header or --no-header."
        )
    if not named:
        note(f"Took the first row of {source} for its header. If it is not, pass --no-header.")
    return True


def _names_typed_columns(
    rows: Rows, typed: list[int], length: int, options: ReadOptions
) -> bool | None:
    """Whether the first row names the `typed` columns; None if it may as well be a record."""
    first, for_release = rows[0], options.for_release
    below = {at: [row[at] for row in rows[1:] if not looks_missing(row[at])] for at in typed}
    # The first row's cells are sorted into names, values and stand-ins for a value.
    words = [first[at] for at in typed if _is_name(first[at], below[at])]
    values = [first[at] for at in typed if looks_typed(first[at]) and first[at] not in words]
    # Such as "unknown", which is a record's unless a column is so called.
    stand_ins = [x for x in (first[at] for at in typed) if NO_VALUE.fullmatch(x)]
    stand_ins = [x for x in stand_ins if not (looks_missing(x) or x in words)]
    # Years head the columns of a wide table, unless the columns hold years themselves.
    years = [at for at in typed if _is_year(first[at]) and not all(map(_is_year, below[at]))]
    by_year = len(years) == len(set(values)) == len(values)

    if options.is_matrix and length > 1 and _labels_a_matrix(rows, words, length):
        return True
    if values and words:
        fewest = 2 if for_release else 1  # one year, or a count of two, may be a record's
        in_series = _counts_upwards(values) and len(values) > fewest
        return True if in_series or (by_year and len(values) >= fewest) else None
    if values:
        in_doubt = (by_year and len(values) > 1) or (for_release and stand_ins)
        return None if in_doubt else _is_numbered(rows, length, options)
    # pandas and R leave their row numbers without a name.
    if words or (typed == [0] and not first[0] and len(first) > 1):
        return None if for_release and _resembles_a_record(rows, typed) else True
    return None if stand_ins else False


def _labels_a_matrix(rows: Rows, words: list[str], length: int) -> bool:
    """Whether the first row heads a matrix: it has words, or the labels of the first column."""
    across, down = rows[0][1:], [row[0] for row in rows[1:]]
    corner = rows[0][0]
    # A symmetric matrix without labels is mirrored too, but has a zero in its corner.
    mirrored = len(across) == length - 1 and set(down) <= set(across) and all(down)
    # Or a gap, if its whole diagonal is empty.
    has_diagonal = len(rows[1]) > 1 and rows[1][1] != ""
    return bool(words) or (mirrored and not corner and has_diagonal)


def _is_numbered(rows: Rows, length: int, options: ReadOptions) -> bool | None:
    """Whether a first row of numbers is a header that counts the columns; None if in doubt."""
    first = rows[0]
    numbers = first if first[0] else first[1:]
    if length == 1 or len(first) == 1 or not _counts_upwards(numbers):
        return False
    if options.is_matrix and length == len(first):
        return not first[0]
    if first[0] in ("", "0") and any("." in cell for row in rows[1:] for cell in row[1:]):
        return True  # as pandas names its columns
    return None if len(first) > LONGEST_CHANCE_RUN or _is_year(first[-1]) else False


def _is_year(cell: str) -> bool:
    """Whether the cell is a year."""
    return cell.isdecimal() and len(cell) == 4 and int(cell) in YEARS


def _counts_upwards(cells: Sequence[str]) -> bool:
    """Whether the cells are two or more consecutive whole numbers."""
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    return all(float(after) - float(before) == 1 for before, after in pairwise(cells))


def _resembles_a_record(rows: Rows, typed: list[int]) -> bool:
    """Whether a cell of the first row recurs below, or is shaped like those below: ID-7, ID-8."""
    below = [row for row in rows[1:] if row != rows[0]]
    for at, (top, *cells) in enumerate(zip(rows[0], *below, strict=True)):
        shape = _shape(top)
        alike = shape != top and cells and all(_shape(cell) == shape for cell in cells)
        if top and at not in typed and (top in cells or alike):
            return True
    return False


def _shape(cell: str) -> str:
    """Return the cell with a placeholder for each number and e-mail address."""
    return re.sub(r"[\w.+-]+@[\w.-]+|\d+", "\0", cell)


def _two_row_names(
    upper: Sequence[str], lower: Sequence[str], typed: list[int], source: str, options: ReadOptions
) -> tuple[str, ...] | None:
    """Return the names in a header of two rows, or None if `lower` may be a record.

    The two rows are headings above the names that they span, or names above units.
    """
    words = [lower[at] for at in typed if lower[at] not in ("", "-")]
    no_units = set(lower) <= {"", "-"} and bool(typed)
    if not (words or no_units) or not all(map(_is_word, words)):
        return None
    named = set(map(name_key, options.named))
    names_lower = bool(named & set(map(name_key, lower)) - set(map(name_key, upper)))
    has_units = no_units or any(map(UNIT.fullmatch, words))
    spans = not all(upper[1:]) or len(set(upper)) < len(upper)
    if spans and (names_lower or (len(words) > 1 and not all(map(UNIT.fullmatch, words)))):
        note(f"Joined the two rows of the header of {source}.")
        return _join_header_rows(upper, lower)
    if not names_lower and (has_units or len(words) > 1):
        note(f"Skipped the row below the header of {source}, taking it for units.")
        return tuple(upper)
    return None


def _join_header_rows(upper: Sequence[str], lower: Sequence[str]) -> tuple[str, ...]:
    """Return one name per column: the lower, with its heading if it would else occur twice."""
    counts, names, heading = Counter(lower), [], ""
    for top, name in zip(upper, lower, strict=True):
        heading = top or heading  # a heading spans the empty cells to its right
        if not name:
            names.append(top)
        elif counts[name] == 1:
            names.append(name)
        else:
            names.append(f"{heading} {name}".strip())
    return tuple(names)
