"""Splits delimited text into columns of cells, finding the delimiter and skipping a title."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

import pyarrow as pa
from pyarrow import csv as arrow_csv

from distpriv.columns.numbers import looks_numeric
from distpriv.io.limits import check_cells
from distpriv.io.notes import note
from distpriv.io.options import ReadOptions
from distpriv.io.tables.layout import (
    FEWEST_ROWS,
    LAST_ROWS,
    MOST_ROWS,
    Grid,
    count_footnotes,
    is_remark,
)
from distpriv.io.tables.quoting import check_quotes
from distpriv.model.errors import InvalidInput

# In a tie the earlier wins: a comma may be a decimal mark, and the others never are.
DELIMITERS = ("\t", ";", "|", ",")
# The layout of a wide table is told from the rows in so many bytes, as each candidate delimiter
# parses them again.
SAMPLE_BYTES = 1 << 16
# The delimiter and the style of quoting are told from the start, so as not to scan a large file.
DIALECT_BYTES = 1 << 20
# Arrow refuses a row that is longer than its block, so blocks are larger than by default.
ARROW_BLOCK_BYTES = 1 << 24
# Python's strings take far more memory than Arrow's, so only so many rows are those at once.
BLOCK_ROWS = 100_000
LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")

# The first rows, each with the number of its last line.
Sample = list[tuple[int, list[str]]]


def split_text(text: bytes, source: str, options: ReadOptions) -> Grid:
    """Split text into a grid: every row from the header to the last record, as it stands."""
    first_line = options.skip_rows or 0
    text = _after_lines(text, first_line)
    delimiter = given_delimiter(options.delimiter)
    if declared := re.match(rb'"?sep=(.)"?[,;]*[\r\n]', text):  # as Excel writes
        delimiter, text = delimiter or declared[1].decode(), _after_lines(text, 1)
        first_line += 1
    if options.is_matrix and (triangle := _ragged_triangle(text, delimiter, source)):
        return triangle
    delimiter = delimiter or find_delimiter(text, source, options)
    if not options.verbatim:
        text = _without_footnotes(text, delimiter, source)
    if not (sample := _sample(text, delimiter)):
        raise InvalidInput(f"{source} has no rows.")
    width = _usual_width(sample)[0]
    if options.skip_rows is None and (title := _title_lines(sample, width, source)):
        note(f"Skipped {title} line(s) above the table in {source}.")
        text, first_line = _after_lines(text, title), first_line + title
    check_cells(source, width * (text.count(b"\n") or text.count(b"\r")))
    unpadded = _without_quote_padding(text, delimiter)
    check_quotes(unpadded, delimiter, source, first_line, options.for_release)
    columns = _split_with_arrow(text, delimiter, width)
    return Grid(
        columns or _split_with_python(text, delimiter, width, source, first_line), delimiter
    )


def only_line(text: bytes) -> str | None:
    """Return the one line of a text, which may be blank; None if it has more.

    For an empty partition, engines write a header or nothing.
    """
    line = text.removeprefix(codecs.BOM_UTF8).strip(b" \r\n")
    return None if b"\n" in line or b"\r" in line else line.decode(errors="replace")


def _without_quote_padding(text: bytes, delimiter: str) -> bytes:
    """Return the text without the spaces before opening quotes, which the parser skips too."""

    def unpadded(found: re.Match[bytes]) -> bytes:
        return (found[0][:-1].rstrip(b" ") or b" ") + b'"'

    if not _pads_quotes(text, delimiter):
        return text
    return re.sub(re.escape(delimiter.encode()) + rb' +"', unpadded, text)


def _after_lines(text: bytes, count: int) -> bytes:
    """Return the text without its first `count` lines."""
    ends = [line.end() for line in islice(LINE.finditer(text), min(count, len(text)))]
    return text[ends[-1] :] if ends else text


def given_delimiter(given: str | None) -> str | None:
    """Return the character that the option names, which may say "tab" or "space"."""
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given or "", given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InvalidInput(f"delimiter must be one character, tab or space, not {given!r}.")
    return delimiter


def _rows(text: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Iterate over the rows that are not blank lines, each with the number of its last line."""
    csv.field_size_limit(2**31 - 1)
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    padded = delimiter == " " or _pads_quotes(text, delimiter)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded)
    return ((reader.line_num, row) for row in reader if len(row) > 1 or (row and row[0].strip()))


def _pads_quotes(text: bytes, delimiter: str) -> bool:
    """Whether spaces stand between a delimiter and a quote.

    Such a quote opens a cell only if the parser skips the spaces.
    """
    start = text[:DIALECT_BYTES]
    return b' "' in start and bool(re.search(re.escape(delimiter.encode()) + rb' +"[^"]', start))


def _sample(text: bytes, delimiter: str) -> Sample:
    """Return the first rows, from which the layout is told."""
    count = max(text.count(b"\n", 0, SAMPLE_BYTES) + text.count(b"\r", 0, SAMPLE_BYTES), 1)
    return list(islice(_rows(text, delimiter), min(count + FEWEST_ROWS, MOST_ROWS)))


def _usual_width(sample: Sample) -> tuple[int, int]:
    """Return the commonest number of cells, and how many rows have it. Later rows win a tie."""
    widths = Counter(len(row) for _, row in reversed(sample) if not is_remark(row))
    return widths.most_common(1)[0] if widths else (1, 0)


def find_delimiter(text: bytes, source: str, options: ReadOptions) -> str:
    """Return the delimiter that splits most of the first rows into one number of cells."""
    sample = text[:DIALECT_BYTES].decode(errors="ignore").encode()
    samples = {candidate: _sample(sample, candidate) for candidate in DELIMITERS}
    if options.decimal == "," and b'"' not in sample:
        del samples[","]
    fits = {candidate: _usual_width(rows) for candidate, rows in samples.items()}
    best = max(fits, key=lambda candidate: (fits[candidate][0] > 1, fits[candidate][1]))
    if fits[best][0] == 1:
        spaced = _sample(sample, " ")
        numeric = all(looks_numeric(cell) for _, row in spaced[1:-1] for cell in row)
        width, count = _usual_width(spaced)
        return " " if numeric and width > 1 and count == len(spaced) > 2 else best
    rows = [row for _, row in samples[best]]
    named_once = best == "," and len(rows[0]) == 1 and options.header is not False
    if named_once and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", ",".join(row)) for row in rows[1:]):
        raise InvalidInput(
            f"{source} may be one column with decimal commas or two columns under a title. "
            "Pass --decimal , for the first, or --delimiter , for the second."
        )
    return best


def _title_lines(sample: Sample, width: int, source: str) -> int:
    """Return how many lines come before the first row of the usual width.

    Raises InvalidInput if one of them may be a record.
    """
    start = next((at for at, (_, row) in enumerate(sample) if len(row) == width), 0)
    if not start:
        return 0
    (last_line, _), (header_line, header) = sample[start - 1 : start + 1]
    # Details of an export, such as "Created,2024-01-31", stand apart from the header.
    apart = header_line > last_line + 1 and not any(map(looks_numeric, header))
    for line, row in sample[:start]:
        remark = row[0].lstrip().startswith("#") or (apart and not looks_numeric(row[0]))
        if not remark and (len(row) > max(width // 2, 1) or looks_numeric(row[0])):
            raise InvalidInput(
                f"Line {line} of {source} has {len(row)} cell(s) and most lines have {width}. "
                f"If it is a title, pass --skip-rows {line}; otherwise mend it."
            )
    return last_line


def _without_footnotes(text: bytes, delimiter: str, source: str) -> bytes:
    """Return the text without the notes and blank lines below the table.

    Arrow's parser would stumble over the blank lines.
    """
    lines = text[-SAMPLE_BYTES:].splitlines(keepends=True)
    if len(text) > SAMPLE_BYTES:
        del lines[0]  # it may have been cut
    lines = lines[-LAST_ROWS:]
    # A line with an odd quote is part of a cell that goes over several.
    lines = lines[max((at + 1 for at, x in enumerate(lines) if x.count(b'"') % 2), default=0) :]
    rows = [next(_rows(line, delimiter), (0, [""]))[1] for line in lines]
    kept = len(lines) - count_footnotes(rows, source)
    while kept and not lines[kept - 1].strip():
        kept -= 1
    return text[: len(text) - sum(map(len, lines[kept:]))]


def _ragged_triangle(text: bytes, delimiter: str | None, source: str) -> Grid | None:
    """Return the grid of a triangular matrix, or None if the text is none.

    Each line of a triangle has one cell more than the last, or each has one fewer.
    """
    for candidate in [delimiter] if delimiter else [*DELIMITERS, " "]:
        lengths = [len(row) for _, row in islice(_rows(text, candidate), FEWEST_ROWS)]
        steps = [after - before for before, after in pairwise(lengths)]
        # The first line may be a header.
        if len(steps) < 2 or set(steps[1:]) not in ({1}, {-1}):
            continue
        grows, has_header = steps[1] > 0, steps[0] != steps[1]
        if has_header and len(steps) < 3:
            continue
        check_cells(source, text.count(b"\n") ** 2)
        rows = [row for _, row in _rows(text, candidate)]
        _pad_triangle(rows, grows, has_header)
        return Grid(
            [pa.chunked_array([x], pa.string()) for x in zip(*rows, strict=True)], candidate
        )
    return None


def _pad_triangle(rows: list[list[str]], grows: bool, has_header: bool) -> None:
    """Fill the rows up with empty cells, on the side of the missing half of the matrix."""
    first_cell = rows[1 if has_header else 0][0]
    is_distance = looks_numeric(first_cell) or first_cell.strip().lower() == "inf"
    width = max(map(len, rows))
    for at, row in enumerate(rows):
        if has_header and at == 0:
            start = 0
        elif grows:
            start = len(row)
        else:
            start = 0 if is_distance else 1  # a label stays in front
        row[start:start] = [""] * (width - len(row))


def _split_with_arrow(text: bytes, delimiter: str, width: int) -> list[pa.ChunkedArray]:
    """Return the columns by Arrow's parser; none if a row is ragged or the quoting is beyond it."""
    if not delimiter.isascii() or delimiter == " " or _pads_quotes(text, delimiter):
        return []
    names, quoted = [str(position) for position in range(width)], b'"' in text
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(column_names=names, block_size=ARROW_BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=quoted,
                ignore_empty_lines=width > 1 or quoted,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return []
    return list(table.columns)


def _split_with_python(
    text: bytes, delimiter: str, width: int, source: str, first_line: int
) -> list[pa.ChunkedArray]:
    """Return the columns by Python's parser, which is slower, but can name a faulty line."""

    def cells_of(last_line: int, row: list[str]) -> list[str]:
        """Return the row with `width` cells. Only empty cells may be added to or cut from it."""
        misfits = row[width:] if len(row) > width else row
        if len(row) != width and any(cell.strip() for cell in misfits):
            raise InvalidInput(
                f"Line {first_line + last_line} of {source} has {len(row)} cell(s), not {width}: "
                f"{delimiter.join(row)!r:.60}. Mend or remove it, or name the --delimiter."
            )
        return row if len(row) == width else (row + [""] * width)[:width]

    rows, blocks = _rows(text, delimiter), []
    while block := list(islice(rows, BLOCK_ROWS)):
        columns = zip(*(cells_of(*entry) for entry in block), strict=True)
        blocks.append([pa.array(column, pa.string()) for column in columns])
    return [pa.chunked_array(parts) for parts in zip(*blocks, strict=True)]
