"""Reads Parquet files and NumPy arrays."""

import io
import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import without_view
from distpriv.columns.frames import without_row_labels
from distpriv.io.limits import check_cells, check_unpacked
from distpriv.model.errors import InvalidInput


def read_parquet(data: bytes, source: str) -> pa.Table:
    """Read a Parquet file, unless it would unpack to more than the limits allow."""
    try:
        file = parquet_file(pa.BufferReader(data))
        size = _stated_size(file.metadata, source)
        check_unpacked(source, len(data), size)
        # A long text that is stored once may stand in every row, so it is measured first.
        texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
        table = parquet_file(pa.BufferReader(data), read_dictionary=texts).read()
        size += sum(_text_size(chunk) for column in table.columns for chunk in column.chunks)
        check_unpacked(source, len(data), size)
        columns = map(_as_declared, table.columns, file.schema_arrow.types)
        return without_row_labels(pa.table(list(columns), table.column_names))
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InvalidInput(f"{source} is a damaged Parquet file: {error}") from None


def geo_metadata(data: bytes) -> bytes | None:
    """Return the metadata that makes a Parquet file GeoParquet, if it has any."""
    found: bytes | None = (parquet_file(pa.BufferReader(data)).metadata.metadata or {}).get(b"geo")
    return found


def parquet_file(file: Any, **options: Any) -> Any:
    """Open a Parquet file, so that its checksums are verified and far dates stay right."""
    from pyarrow import parquet

    return parquet.ParquetFile(
        file,
        # As Spark writes them. In the default of nanoseconds, the year 9999 wraps round to 1816.
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
        **options,
    )


def usable_type(arrow_type: pa.DataType) -> pa.DataType:
    """Return a type without the views that Polars writes and few of Arrow's functions take."""
    if pa.types.is_dictionary(arrow_type):
        return pa.dictionary(
            arrow_type.index_type, usable_type(arrow_type.value_type), arrow_type.ordered
        )
    return plain_type(arrow_type) if "_view" in str(arrow_type) else arrow_type


def plain_type(arrow_type: pa.DataType) -> pa.DataType:
    """Return a type without dictionaries, views or metadata, at any depth."""
    if pa.types.is_dictionary(arrow_type):
        return plain_type(arrow_type.value_type)
    if pa.types.is_struct(arrow_type):
        return pa.struct([(field.name, plain_type(field.type)) for field in arrow_type])
    if pa.types.is_map(arrow_type):
        return pa.map_(plain_type(arrow_type.key_type), plain_type(arrow_type.item_type))
    if pa.types.is_fixed_size_list(arrow_type):
        return pa.list_(plain_type(arrow_type.value_type), arrow_type.list_size)
    if pa.types.is_large_list(arrow_type):
        return pa.large_list(plain_type(arrow_type.value_type))
    return (
        pa.list_(plain_type(arrow_type.value_type))
        if pa.types.is_list(arrow_type)
        else without_view(arrow_type)
    )


def _stated_size(metadata: Any, source: str) -> int:
    """Return the unpacked bytes that the footer implies. Refuses too many cells."""
    cells = size = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for position in range(group.num_columns):
            chunk, width = group.column(position), metadata.schema.column(position).length
            cells += chunk.num_values
            size += max(chunk.total_uncompressed_size, chunk.num_values * max(width, 4))
    check_cells(source, cells)
    return size


def _text_size(array: pa.Array) -> int:
    """Return the bytes that dictionary-encoded text takes once each row has its own copy."""
    if pa.types.is_struct(array.type):
        return sum(map(_text_size, array.flatten()))
    if pa.types.is_nested(array.type):
        return _text_size(array.values)
    if not pa.types.is_dictionary(array.type):
        return 0
    text = pc.cast(array.dictionary, pa.large_binary(), safe=False)
    return int(pc.sum(pc.binary_length(text).take(array.indices)).as_py() or 0)


def _as_declared(column: pa.ChunkedArray, declared: pa.DataType) -> pa.ChunkedArray:
    """Return a column that was read as a dictionary in the type that the file declares."""
    declared = usable_type(declared)
    return column if column.type == declared else column.cast(declared)


def read_array(data: bytes, source: str) -> pa.Table:
    """Read a .npy file as a table, with columns named by position. Pickles are never loaded."""
    try:
        stream = io.BytesIO(data)
        is_version_1 = np.lib.format.read_magic(stream) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0
            if is_version_1
            else np.lib.format.read_array_header_2_0
        )
        check_cells(source, math.prod(read_header(stream)[0]))
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except InvalidInput:
        raise
    except (ValueError, EOFError) as error:
        raise InvalidInput(
            f"Cannot read {source}: {error}. Save a plain array of numbers; pickles are not loaded."
        ) from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or array.size == 0:
        raise InvalidInput(
            f"{source} holds {array.dtype} of shape {array.shape}. Save rows by columns of numbers."
        )
    columns = (
        array.astype(np.float64 if array.dtype.kind in "bf" else np.int64).reshape(len(array), -1).T
    )
    return pa.table({str(position): column for position, column in enumerate(columns)})
