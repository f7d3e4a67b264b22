"""Finds the stray quotes that would turn records of delimited text into the text of one cell."""

import re
from collections.abc import Iterator

from distpriv.columns.cells import looks_missing
from distpriv.columns.numbers import looks_numeric
from distpriv.model.errors import InvalidInput

QUOTED = re.compile(rb'"(?:[^"]++|"")*+"')
LINE_END = re.compile(rb"\r\n?|\n")


class UnclosedQuote(InvalidInput):
    """The text ends within a cell. If it is a piece of a file, the cell may end in the next."""


def check_quotes(
    text: bytes, delimiter: str, source: str, first_line: int = 0, for_release: bool = False
) -> None:
    """Refuse a quote that opens a cell, and is not closed at the end of one.

    Two stray quotes may pair up and look right. A release would publish the lines between them as
    they are, so it also refuses a cell whose lines are shaped like records.
    """

    def message(start: int, what: str) -> str:
        """Return the message about the quote at offset `start`."""
        line = first_line + len(LINE_END.findall(text, 0, start)) + 1
        return f"Line {line} of {source} has a double quote that {what}"

    separator = delimiter.encode()
    ends_cell = re.compile(rb"[ \t]*(?:%s|[\r\n]|\Z)" % re.escape(separator))
    last_stop = 0
    for start, stop in _cells_of_several_lines(text, separator):
        if stop is None:
            raise UnclosedQuote(message(start, "is never closed. Close it, or double it."))
        if not ends_cell.match(text, stop):
            raise InvalidInput(message(start, "is never closed. Close it, or double it."))
        if for_release and _holds_records(text, last_stop, start, stop, separator):
            raise InvalidInput(
                message(start, "makes one cell of lines that look like records. Close it, or ")
                + "double it. If that cell is meant, save the table as Parquet."
            )
        last_stop = stop


def _cells_of_several_lines(text: bytes, separator: bytes) -> Iterator[tuple[int, int | None]]:
    """Yield the start and stop of each quoted cell that does not end on its line.

    The stop is None if the quote is never closed.
    """
    if b'"' not in text:
        return
    # Text without quotes, a quote within a cell, or a quoted cell on one line.
    harmless = re.compile(
        rb'(?:[^"]++|(?<=[^\r\n])(?<!%s)"|"(?:[^"\r\n]++|"")*+")*+' % re.escape(separator)
    )
    at = 0
    while (skipped := harmless.match(text, at)) and (start := skipped.end()) < len(text):
        if not (cell := QUOTED.match(text, start)):
            yield start, None
            return
        yield start, (at := cell.end())


def _holds_records(text: bytes, earliest: int, start: int, stop: int, separator: bytes) -> bool:
    """Whether the cell's first two lines are records with numbers, and those in the same places."""
    begin = max(earliest, *(text.rfind(end, earliest, start) + 1 for end in (b"\n", b"\r")))
    end = found.start() if (found := LINE_END.search(text, stop)) else len(text)
    lines = [*filter(None, (text[begin:start] + text[start + 1 : end]).splitlines()), b"", b""]
    if not lines[0].count(separator) == lines[1].count(separator) > 0:
        return False
    first, second = (x.decode(errors="replace").split(separator.decode()) for x in lines[:2])
    pairs = (pair for pair in zip(first, second, strict=True) if not any(map(looks_missing, pair)))
    numbers = [sum(map(looks_numeric, pair)) for pair in pairs]
    return 2 in numbers and 1 not in numbers
