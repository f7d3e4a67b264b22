"""Splits delimited text into columns of cells, finding the delimiter and skipping a title."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from distpriv.io.decoding import MOST_CELLS, check_size
from distpriv.io.notes import note
from distpriv.io.numbers import looks_numeric
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import Job

# In a tie the earlier wins: a comma may be a decimal mark, and the others never are.
DELIMITERS = ("\t", ";", "|", ",")
SAMPLE_ROWS = 200
LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")


def split_text(text: bytes, source: str, job: Job) -> list[pa.ChunkedArray]:
    """Every row from the header on, with each cell's text as it stands."""
    first_line = job.skip_rows or 0
    text = _after_lines(text, first_line)
    delimiter = _given_delimiter(job.delimiter)
    if declared := re.match(rb'"?sep=(.)"?[,;]*[\r\n]', text):  # as Excel writes
        delimiter, text, first_line = (
            delimiter or declared[1].decode(),
            _after_lines(text, 1),
            first_line + 1,
        )
    delimiter = delimiter or _find_delimiter(text, source, job)
    sample = list(islice(_rows(text, delimiter), SAMPLE_ROWS))
    if not sample:
        raise InvalidInput(f"{source} has no rows.")
    width = _usual_width(sample)[0]
    if job.skip_rows is None and (title := _title_lines(sample, width, source)):
        note(f"Skipped {title} line(s) above the table in {source}.")
        text, first_line = _after_lines(text, title), first_line + title
    check_size(source, width * text.count(b"\n"), MOST_CELLS, "cells")
    plain = delimiter.isascii() and delimiter != " " and b'"' not in text
    return (plain and _split_quickly(text, delimiter, width)) or _split_carefully(
        text, delimiter, width, source, first_line
    )


def _after_lines(text: bytes, count: int) -> bytes:
    ends = [line.end() for line in islice(LINE.finditer(text), min(count, len(text)))]
    return text[ends[-1] :] if ends else text


def _given_delimiter(given: str | None) -> str | None:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given or "", given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InvalidInput(f"delimiter must be one character, tab or space, not {given!r}.")
    return delimiter


def _rows(text: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank lines, each with the number of its last line."""
    csv.field_size_limit(2**31 - 1)
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    # A quote that follows spaces opens a cell only if they are skipped.
    padded = re.search(re.escape(delimiter.encode()) + rb' +"[^"]', text[: 1 << 20])
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=delimiter == " " or bool(padded)
    )
    return ((reader.line_num, row) for row in reader if len(row) > 1 or (row and row[0].strip()))


def _usual_width(sample: list[tuple[int, list[str]]]) -> tuple[int, int]:
    """The commonest number of cells, the later rows winning a tie, and how many rows have it."""
    return Counter(len(row) for _, row in reversed(sample)).most_common(1)[0] if sample else (1, 0)


def _find_delimiter(text: bytes, source: str, job: Job) -> str:
    sample = text[: 1 << 20].decode(errors="ignore").encode()
    samples = {mark: list(islice(_rows(sample, mark), SAMPLE_ROWS)) for mark in DELIMITERS}
    if job.decimal == "," and b'"' not in sample:
        del samples[","]
    fits = {mark: _usual_width(rows) for mark, rows in samples.items()}
    best = max(fits, key=lambda mark: (fits[mark][0] > 1, fits[mark][1]))
    if fits[best][0] == 1:
        spaced = list(islice(_rows(sample, " "), SAMPLE_ROWS))
        numeric = all(looks_numeric(cell) for _, row in spaced[1:-1] for cell in row)
        width, count = _usual_width(spaced)
        return " " if numeric and width > 1 and count == len(spaced) > 2 else best
    rows = [row for _, row in samples[best]]
    named_once = best == "," and len(rows[0]) == 1 and job.header is not False
    if named_once and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", ",".join(row)) for row in rows[1:]):
        raise InvalidInput(
            f"{source} may be one column with decimal commas or two columns under a title. "
            "Pass --decimal , for the first, or --delimiter , for the second."
        )
    return best


def _title_lines(sample: list[tuple[int, list[str]]], width: int, source: str) -> int:
    """How many lines come before the first row of the usual width."""
    lines = 0
    for last_line, row in sample:
        if len(row) == width:
            break
        remark = row[0].lstrip().startswith("#")
        if not remark and (len(row) > max(width // 2, 1) or any(map(looks_numeric, row[:1]))):
            raise InvalidInput(
                f"Line {last_line} of {source} has {len(row)} cell(s) and most lines have {width}. "
                f"If it is a title, pass --skip-rows {last_line}; otherwise mend it."
            )
        lines = last_line
    return lines


def _split_quickly(text: bytes, delimiter: str, width: int) -> list[pa.ChunkedArray]:
    """Without quotes every parser agrees, so the fast one will do. Empty if a row is ragged."""
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=width > 1),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return []
    return list(table.columns)


def _split_carefully(
    text: bytes, delimiter: str, width: int, source: str, first_line: int
) -> list[pa.ChunkedArray]:
    def cells_of(last_line: int, row: list[str]) -> list[str]:
        if len(row) != width and any(
            cell.strip() for cell in row[width if len(row) > width else 0 :]
        ):
            raise InvalidInput(
                f"Line {first_line + last_line} of {source} has {len(row)} cell(s), not {width}: "
                f"{delimiter.join(row)!r:.60}. Mend or remove it, or name the --delimiter."
            )
        return row if len(row) == width else (row + [""] * width)[:width]

    # If a quote is left open, it swallows this last line too.
    rows, blocks = _rows(text + b"\n\0", delimiter), []
    while block := list(islice(rows, 100_000)):
        if block[-1][1] == ["\0"]:
            block.pop()
        elif "\0" in (swallowed := block[-1][1][-1]):
            raise InvalidInput(
                f"{source} has a double quote that is never closed, before {swallowed[:40]!r}. "
                "Close it, or double it."
            )
        if block:
            columns = zip(*(cells_of(*entry) for entry in block), strict=True)
            blocks.append([pa.array(column, pa.string()) for column in columns])
    return [pa.chunked_array(parts) for parts in zip(*blocks, strict=True)]
