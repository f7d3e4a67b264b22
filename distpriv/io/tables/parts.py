"""Makes one table of its parts. Reading into memory and reading by shards both go by these rules.

`listing` finds the parts, and `quoting` checks those of text.
"""

import csv
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from distpriv.columns.table import Table
from distpriv.io.limits import check_bytes, check_cells
from distpriv.io.storage.listing import base_of, list_parts, partition_keys
from distpriv.io.storage.remote import open_input
from distpriv.io.storage.sources import read_bytes
from distpriv.io.tables.binary import plain_type
from distpriv.io.tables.delimited import only_line
from distpriv.model.errors import InvalidInput, listed
from distpriv.model.layer import Layer

# The files of a sharded release have this in their footers.
RELEASE_MARK = {b"distpriv": b"release"}


def read_parts(source: str, read: Callable[[str], Table], for_release: bool = False) -> Table:
    """Read a folder or pattern into memory. Rows count through the files in name order."""
    parts = _read_each(source, read)
    first = next(iter(parts.values()))
    check_names(source, {name: part.names for name, part in parts.items()})
    for part in parts.values():
        if part.variables != first.variables:
            raise InvalidInput(
                f"{part.source} and {first.source} differ in their labels or missing codes. "
                "Merge them in the program that wrote them."
            )
    if for_release:
        check_not_beside_release({name: _is_released(name) for name in parts})
    columns = [
        _joined_column(column, {name: part.columns[at] for name, part in parts.items()})
        for at, column in enumerate(first.names)
    ]
    return replace(
        Table.of(source, pa.table(columns, list(first.names)), first.has_header),
        delimiter=first.delimiter,
        variables=first.variables,
        layer=_joined_layers(list(parts.values()), source),
        stored_numbers=frozenset.intersection(*(part.stored_numbers for part in parts.values())),
    )


def names_with_keys(base: str, file: str, stored: Sequence[str]) -> list[str]:
    """Return the names of a file's columns, and then of those that its folders add."""
    return [*stored, *(key for key in partition_keys(base, file) if key not in stored)]


def key_columns(base: str, file: str, stored: Sequence[str], rows: int) -> dict[str, pa.Array]:
    """Return the columns that a file's `key=value` folders add to those stored in it."""
    return {
        key: pa.repeat(pa.scalar(value, pa.string()), rows)
        for key, value in partition_keys(base, file).items()
        if key not in stored
    }


def check_names(source: str, names: Mapping[str, Sequence[str]]) -> None:
    """Refuse parts that differ in their columns' names, which are given by file."""
    (first, expected), *others = names.items()
    for file, found in others:
        if list(found) != list(expected):
            raise InvalidInput(
                f"{file} has the columns {listed(list(found))}, but {first} has "
                f"{listed(list(expected))}. Keep only the parts of one table in {source}."
            )


def check_not_beside_release(is_released: Mapping[str, bool]) -> None:
    """Refuse a release beside its own input or another release: each person would count twice."""
    origins = {name.rpartition("/")[0] if x else None: name for name, x in is_released.items()}
    if len(origins) > 1:
        own = next(name for name, marked in is_released.items() if marked)
        other = next(name for folder, name in origins.items() if folder != own.rpartition("/")[0])
        raise InvalidInput(
            f"{own} is part of an earlier release, and {other} is no part of that. Their rows "
            "may be of the same people, so keep them out of one input."
        )


def common_type(
    column: str, types: Mapping[str, pa.DataType], has_values: Callable[[str], bool]
) -> pa.DataType:
    """Return the type that holds a column's values from all files, or raise InvalidInput.

    A file in which the column is all null has no say, as its writer had to guess a type.
    """
    if len(set(types.values())) == 1:
        return next(iter(types.values()))
    first_file_of: dict[pa.DataType, str] = {}
    for file, arrow_type in types.items():
        if (
            arrow_type not in first_file_of
            and not pa.types.is_null(arrow_type)
            and has_values(file)
        ):
            first_file_of[arrow_type] = file
    common = pa.null()
    for arrow_type, file in first_file_of.items():
        if (wider := _wider(common, arrow_type)) is None:
            clashing = (x for x in first_file_of if _wider(x, arrow_type) is None)
            other = next(clashing, next(iter(first_file_of)))
            raise InvalidInput(
                f"The column {column!r} holds {arrow_type} in {file}, but {other} in "
                f"{first_file_of[other]}. Give it one type in all files."
            )
        common = wider
    return common if first_file_of else next(iter(types.values()))


def as_type(
    values: pa.ChunkedArray, arrow_type: pa.DataType, column: str, file: str
) -> pa.ChunkedArray:
    """Return one file's column in the common type. Raises InvalidInput if a value would change."""
    if values.type == arrow_type:
        return values
    if values.null_count == len(values):
        return pa.chunked_array([pa.nulls(len(values), arrow_type)])
    with suppress(pa.ArrowException):
        cast = values.cast(arrow_type)
        # Arrow checks the other casts itself, but lets a decimal be rounded.
        if not pa.types.is_decimal(values.type) or cast.cast(values.type).equals(values):
            return cast
    raise InvalidInput(
        f"The column {column!r} holds {values.type} in {file}, with values that would change as "
        f"{arrow_type}, which other files call for. Give it one type in all files."
    )


def _wider(first: pa.DataType, second: pa.DataType) -> pa.DataType | None:
    """Return a type that holds the values of both, or None if there is none."""
    # Categories stay categories if both are.
    for pair in ((first, second), (plain_type(first), plain_type(second))):
        with suppress(pa.ArrowException):
            schemas = [pa.schema([("", arrow_type)]) for arrow_type in pair]
            return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    return None


def _read_each(source: str, read: Callable[[str], Table]) -> dict[str, Table]:
    """Return the parts that have rows, by file, with the columns that their folders add."""
    base, size, count = base_of(source), 0, 0
    parts: dict[str, Table] = {}
    # The files of one line, which must turn out to be the header of the others.
    single_lines: dict[str, tuple[str, InvalidInput]] = {}
    first: Table | None = None
    for name in list_parts(source):
        try:
            part = read(name)
        except InvalidInput as refusal:
            if (line := only_line(read_bytes(name))) is None:
                raise
            if line:
                single_lines[name] = line, refusal
            continue
        if not part.names or not len(part):
            continue
        first = first or part
        parts[name] = _with_key_columns(part, base, name)
        size += sum(column.nbytes for column in parts[name].columns)
        count += len(part) * len(parts[name].names)
        check_bytes(source, size, "bytes unpacked")
        check_cells(source, count)
    if first is None:
        raise InvalidInput(f"{source} has no rows.")
    _check_single_lines(source, single_lines, first)
    return parts


def _check_single_lines(
    source: str, single_lines: dict[str, tuple[str, InvalidInput]], first: Table
) -> None:
    """Refuse a file of one line, unless that line is the header of the `first` part with rows.

    `single_lines` has each such file's line, and the error that reading it alone gave.
    """
    base = base_of(source)
    for name, (line, error) in single_lines.items():
        if first.delimiter is None or not first.has_header:
            raise error
        if (stored := _split_header(line, first.delimiter)) != list(first.names):
            expected = names_with_keys(base, first.source, first.names)
            check_names(source, {first.source: expected, name: names_with_keys(base, name, stored)})
            raise error


def _with_key_columns(part: Table, base: str, file: str) -> Table:
    """Return a file's table with the columns that its `key=value` folders add."""
    keys = key_columns(base, file, part.names, len(part))
    added = (pa.chunked_array([column]) for column in keys.values())
    return replace(part, names=(*part.names, *keys), columns=(*part.columns, *added))


def _split_header(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_released(file: str) -> bool:
    """Whether the file is part of a sharded release, by the mark in its footer."""
    from pyarrow import parquet

    with open_input(file) as opened:
        is_parquet = opened.read_at(4, 0) == b"PAR1"
        return bool(is_parquet and parquet.read_schema(opened).metadata == RELEASE_MARK)


def _joined_column(column: str, parts: Mapping[str, pa.ChunkedArray]) -> pa.ChunkedArray:
    """Return one column from its pieces, which are given by file, in their common type."""
    types = {file: values.type for file, values in parts.items()}
    arrow_type = common_type(column, types, lambda file: parts[file].null_count < len(parts[file]))
    cast = (as_type(values, arrow_type, column, file) for file, values in parts.items())
    return pa.chunked_array([chunk for values in cast for chunk in values.chunks], arrow_type)


def _joined_layers(parts: list[Table], source: str) -> Layer | None:
    """Return the geometry of all parts, or None if they have none. Refuses parts that differ."""
    layers = [part.layer for part in parts if part.layer is not None]
    if not layers:
        return None
    if len(layers) < len(parts) or len({(x.crs, x.shapes is None) for x in layers}) > 1:
        raise InvalidInput(
            f"The files in {source} differ in their geometry or its coordinate system. "
            "Merge them in a GIS."
        )
    if layers[0].shapes is None:
        return Layer(source, layers[0].crs, None, np.vstack([x.positions for x in layers]))
    return Layer(source, layers[0].crs, np.concatenate([x.shapes for x in layers]))
