"""Cuts Parquet and CSV files into shards, and reads one.

The cuts depend on the files alone. Ray Data's own readers cut by the size of the cluster and do
not number rows, so labels would depend on the workers.
"""

import codecs
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import csv, parquet

from distpriv.columns.cells import is_numeric
from distpriv.columns.frames import ROW_LABELS
from distpriv.io.options import ReadOptions
from distpriv.io.storage.listing import base_of, list_parts
from distpriv.io.storage.remote import open_input
from distpriv.io.tables.binary import parquet_file, usable_type
from distpriv.io.tables.delimited import find_delimiter, given_delimiter, only_line
from distpriv.io.tables.parts import (
    RELEASE_MARK,
    as_type,
    check_names,
    check_not_beside_release,
    common_type,
    key_columns,
    names_with_keys,
)
from distpriv.io.tables.quoting import UnclosedQuote, check_quotes
from distpriv.model.errors import InvalidInput, listed, suggestion

PARQUET, TEXT = (".parquet", ".pq"), (".csv", ".tsv", ".csv.gz", ".tsv.gz")
# About what a number takes in text; it turns a shard's cells into bytes.
BYTES_PER_CELL = 12
# The types of a text file's columns are guessed from so many bytes, which must hold its header.
HEAD_BYTES = 1 << 20
# Footers are fetched side by side, as each is a round trip to the storage.
FOOTERS_AT_ONCE = 16


class Piece(NamedTuple):
    """Rows `start:stop` of a Parquet file, or the lines of a text that begin in those bytes."""

    file: str
    start: int
    stop: int


Shard = tuple[Piece, ...]


@dataclass(frozen=True)
class Source:
    """Files that are parts of one table, by the rules of `io.tables.parts`."""

    name: str
    base: str  # below it, a folder named key=value adds a column
    first_file: str  # that has rows
    schema: pa.Schema  # common to all Parquet files, or guessed from the start of a text
    clashes: Mapping[str, str]  # for each column that has no common type, the refusal
    keys: tuple[str, ...]
    delimiter: str | None  # None for Parquet
    for_release: bool

    @classmethod
    def open(
        cls, name: str, delimiter: str | None = None, for_release: bool = False
    ) -> tuple["Source", dict[str, int]]:
        """Return the source of a file, folder or pattern, and its files with their sizes."""
        files, base = list_parts(name), base_of(name)
        kind = PARQUET if next(iter(files)).lower().endswith(PARQUET) else TEXT
        for file in files:
            if not file.lower().endswith(kind):
                raise InvalidInput(
                    f"A sharded run reads either Parquet or CSV files, and {file} does not fit. "
                    "Convert it, or choose the files by a pattern."
                )
        if kind == PARQUET:
            delimiter, schemas = None, _parquet_schemas(files)
        else:
            delimiter, schemas = _first_text_schema(files, delimiter)
        if not schemas:
            raise InvalidInput(f"{name} has no rows.")
        first, stored = next((file, schema.names) for file, schema in schemas.items())
        if len(set(stored)) < len(stored):
            raise InvalidInput(f"{first} has two columns of one name. Rename one.")
        check_names(
            name, {file: names_with_keys(base, file, x.names) for file, x in schemas.items()}
        )
        check_names(name, {file: x.names for file, x in schemas.items()})
        check_not_beside_release({file: x.metadata == RELEASE_MARK for file, x in schemas.items()})
        keys = tuple(names_with_keys(base, first, stored)[len(stored) :])
        schema, clashes = _common_schema(schemas, stored)
        return cls(name, base, first, schema, clashes, keys, delimiter, for_release), files

    @property
    def names(self) -> list[str]:
        return [*self.schema.names, *self.keys]

    @property
    def numbers(self) -> list[str]:
        """The names of the numeric columns."""
        return [field.name for field in self.schema if is_numeric(field.type)]

    def require(self, names: Sequence[str]) -> None:
        """Raise InvalidInput unless the table has all these columns."""
        for name in names:
            if name not in self.names:
                raise InvalidInput(
                    f"{self.first_file} has no column {name!r}. It has {listed(self.names)}."
                    + suggestion(name, self.names)
                )

    def require_common_types(self, names: Iterable[str]) -> None:
        """Raise InvalidInput if one of these columns has no type that suits all files.

        This is for columns that are written out. Others may differ between the files.
        """
        for name in names:
            if name in self.clashes:
                raise InvalidInput(self.clashes[name])

    def estimated_rows(self, files: dict[str, int]) -> int:
        """Estimate the rows, as if every file were like the first. Packed text counts too low."""
        with open_input(self.first_file) as file:
            if self.delimiter is None:
                rows, size = parquet.ParquetFile(file).metadata.num_rows, file.size()
            else:
                head = file.read(HEAD_BYTES)
                rows, size = head.count(b"\n"), len(head)
        return int(rows * sum(files.values()) / max(size, 1))

    def cut(self, files: dict[str, int], rows: int) -> list[Shard]:
        """Return shards of about so many rows at most. Small files share one."""
        if self.delimiter is None:
            with ThreadPoolExecutor(FOOTERS_AT_ONCE) as threads:
                parts = list(threads.map(lambda file: _row_groups(file, rows), files))
            pieces, size = [piece for part in parts for piece in part], rows
        else:
            size = rows * BYTES_PER_CELL * len(self.schema)
            pieces = [piece for file in files for piece in _byte_ranges(file, files[file], size)]
        shards: list[list[Piece]] = []
        room = 0
        for piece in pieces:
            if piece.stop - piece.start > room or not shards:
                shards.append([])
                room = size
            room -= piece.stop - piece.start
            last = shards[-1][-1] if shards[-1] else None
            if last is not None and last.file == piece.file:
                shards[-1][-1] = last._replace(stop=piece.stop)
            else:
                shards[-1].append(piece)
        return [tuple(shard) for shard in shards]

    def read(self, piece: Piece, numbers: Sequence[str], others: Sequence[str]) -> pa.Table:
        """Return some columns of a piece.

        `numbers` come as floats, and `others` in their common type, or as spelt in a text.
        """
        stored = [name for name in dict.fromkeys((*numbers, *others)) if name not in self.keys]
        with open_input(piece.file) as file:
            if self.delimiter is None:
                table = self._with_common_types(_parquet_rows(file, piece, stored), piece, numbers)
            else:
                types = {name: pa.float64() if name in numbers else pa.string() for name in stored}
                table = self._lines(file, piece, self.delimiter, types)
            keys = key_columns(self.base, piece.file, self.schema.names, len(table))
            for key in self.keys:  # a file without rows may lie outside their folders
                table = table.append_column(key, keys.get(key, pa.nulls(len(table), pa.string())))
            for name in numbers:
                if not (
                    is_numeric(kind := table[name].type) or name in self.keys or kind == "null"
                ):
                    raise InvalidInput(
                        f"The column {name!r} of {piece.file} holds {kind}, but a sharded run "
                        "needs numbers there."
                    )
                floats = table[name].cast(pa.float64(), safe=False)
                table = table.set_column(table.schema.get_field_index(name), name, floats)
        return table.replace_schema_metadata()

    def _with_common_types(self, table: pa.Table, piece: Piece, numbers: Sequence[str]) -> pa.Table:
        """Cast a piece's columns to their common types, except those that are read as floats."""
        columns = dict(zip(table.column_names, table.columns, strict=True))
        for name, values in columns.items():
            if name not in self.clashes and not (name in numbers and is_numeric(values.type)):
                columns[name] = as_type(values, self.schema.field(name).type, name, piece.file)
        return pa.table(columns) if columns else table

    def _lines(self, file: Any, piece: Piece, delimiter: str, types: dict[str, Any]) -> pa.Table:
        """Parse the lines of a piece of text, after checking its file's header and its quotes."""
        if (line := only_line(head := _head(file, piece.file))) == "":
            return pa.schema(types).empty_table()
        stored = _text_schema(head, piece.file, delimiter).names
        if line and stored == self.schema.names:
            return pa.schema(types).empty_table()
        names = names_with_keys(self.base, piece.file, stored)
        check_names(self.name, {self.first_file: self.names, piece.file: names})
        check_names(self.name, {self.first_file: self.schema.names, piece.file: stored})
        start, stop = 0, file.size()
        if _is_packed(piece.file):
            file.seek(0)
            text = pa.CompressedInputStream(pa.BufferReader(file.read()), "gzip").read()
        else:
            start, stop = _line_start(file, piece.start), _line_start(file, piece.stop)
            text = file.read_at(stop - start, start)
        if not text.strip():
            return pa.schema(types).empty_table()
        place = f"{piece.file}, counted from byte {start:,}," if start else piece.file
        try:
            check_quotes(text.removeprefix(codecs.BOM_UTF8), delimiter, place, 0, self.for_release)
        except UnclosedQuote:
            if stop == file.size():
                raise
            raise InvalidInput(
                f"{piece.file} has a double quote that is never closed, or a line break within "
                "quotes, so it cannot be cut into shards. Close it, or convert the file to Parquet."
            ) from None
        return csv.read_csv(
            pa.BufferReader(text),
            csv.ReadOptions(column_names=self.schema.names if start else None, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(column_types=types, include_columns=list(types)),
        )


def _is_packed(file: str) -> bool:
    return file.lower().endswith(".gz")


def _parquet_schemas(files: Iterable[str]) -> dict[str, pa.Schema]:
    """The schema of each file that has rows."""

    def schema_of(name: str) -> pa.Schema | None:
        """Return the usable schema of a Parquet file, or None if it has no rows."""
        with open_input(name) as file:
            schema = (stored := parquet_file(file)).schema_arrow
        fields = [
            (x.name, usable_type(x.type)) for x in schema if not x.name.startswith(ROW_LABELS)
        ]
        mark = RELEASE_MARK if schema.metadata == RELEASE_MARK else None
        return pa.schema(fields, mark) if stored.metadata.num_rows else None

    with ThreadPoolExecutor(FOOTERS_AT_ONCE) as threads:
        schemas = zip(files, threads.map(schema_of, files), strict=True)
        return {name: schema for name, schema in schemas if schema is not None}


def _common_schema(
    schemas: dict[str, pa.Schema], names: list[str]
) -> tuple[pa.Schema, dict[str, str]]:
    """Return the schema that suits all files, and the refusal for each column that clashes.

    Such a column keeps the type of the first file.
    """
    fields, clashes = [], {}
    for at, name in enumerate(names):
        types = {file: schema.field(at).type for file, schema in schemas.items()}
        try:
            fields.append((name, common_type(name, types, partial(_has_values, name))))
        except InvalidInput as refusal:
            fields.append((name, next(iter(types.values()))))
            clashes[name] = str(refusal)
    return pa.schema(fields), clashes


def _has_values(column: str, name: str) -> bool:
    """Return whether a column of the Parquet file `name` holds anything but nulls."""
    with open_input(name) as file:
        batches = parquet_file(file, buffer_size=1 << 20).iter_batches(columns=[column])
        return any(batch[column].null_count < len(batch) for batch in batches)


def _row_groups(name: str, rows: int) -> list[Piece]:
    """Return pieces of a Parquet file that have up to so many rows, each within one row group."""
    with open_input(name) as file:
        return [
            Piece(name, at, min(at + rows, stop))
            for start, stop in _group_ranges(parquet.ParquetFile(file))
            for at in range(start, stop, rows)
        ]


def _first_text_schema(files: Iterable[str], given: str | None) -> tuple[str, dict[str, pa.Schema]]:
    """The delimiter, and the schema of the first file that has rows. Shards check the others."""
    given = given_delimiter(given)
    for name in files:
        with open_input(name) as file:
            if only_line(head := _head(file, name)) is not None:
                continue
            delimiter = given or ("\t" if ".tsv" in name[-7:].lower() else ",")
            if not given and delimiter.encode() not in head.lstrip().partition(b"\n")[0]:
                delimiter = find_delimiter(head, name, ReadOptions())
            return delimiter, {name: _text_schema(head, name, delimiter)}
    return ",", {}


def _head(file: Any, name: str) -> bytes:
    """Return the first bytes of a text file, unpacked."""
    if not _is_packed(name):
        return bytes(file.read_at(min(HEAD_BYTES, file.size()), 0))
    with open_input(name) as own:  # the stream closes what it reads from
        return bytes(pa.CompressedInputStream(own, "gzip").read(HEAD_BYTES))


def _text_schema(head: bytes, name: str, delimiter: str) -> pa.Schema:
    """Return the columns of a text, with types guessed from its first bytes."""
    options = csv.ParseOptions(
        delimiter=delimiter, newlines_in_values=True, invalid_row_handler=_skip
    )
    whole_lines = head[: head.rfind(b"\n") + 1] or head + b"\n"
    # Arrow decodes a faulty row for `_skip`, and prints a traceback if it cannot.
    text = whole_lines.decode(errors="replace").encode()
    schema = csv.read_csv(pa.BufferReader(text), csv.ReadOptions(use_threads=False), options).schema
    if text != whole_lines and "\N{REPLACEMENT CHARACTER}" in "".join(schema.names):
        raise InvalidInput(f"The header of {name} is not UTF-8. Save the file in that encoding.")
    return schema


def _skip(_row: Any) -> str:
    """Tell Arrow to skip a faulty row while it guesses types. The row's shard will refuse it."""
    return "skip"


def _byte_ranges(file: str, size: int, step: int) -> list[Piece]:
    """Return the pieces of a text file, of `step` bytes each."""
    if _is_packed(file):
        return [Piece(file, 0, max(size, step))]  # it cannot be cut, and fills a shard
    return [Piece(file, at, min(at + step, size)) for at in range(0, size, step)]


def _line_start(file: Any, position: int) -> int:
    """The first position from this one on at which a line begins."""
    size, at = int(file.size()), position - 1
    while 0 <= at < size:
        block = file.read_at(min(1 << 16, size - at), at)
        if (found := int(block.find(b"\n"))) >= 0:
            return at + found + 1
        at += len(block)
    return size if position else 0


def _group_ranges(file: parquet.ParquetFile) -> Iterator[tuple[int, int]]:
    """Yield the first row of each row group, and the one after its last."""
    start, metadata = 0, file.metadata
    for group in range(metadata.num_row_groups):
        yield start, (start := start + metadata.row_group(group).num_rows)


def _parquet_rows(file: Any, piece: Piece, columns: list[str]) -> pa.Table:
    """Read a piece's rows in batches, as one row group may be far larger than a shard."""
    stored = parquet_file(file, buffer_size=1 << 20)
    ranges = list(_group_ranges(stored))
    groups = [at for at, (a, b) in enumerate(ranges) if a < piece.stop and piece.start < b]
    at, batches = ranges[groups[0]][0] if groups else 0, []
    for batch in stored.iter_batches(row_groups=groups, columns=columns, use_threads=False):
        if at + len(batch) > piece.start:
            batches.append(batch[max(piece.start - at, 0) : piece.stop - at])
        if (at := at + len(batch)) >= piece.stop:
            return pa.Table.from_batches(batches)
    raise InvalidInput(f"{piece.file} has fewer rows than it had. Was it changed?")
