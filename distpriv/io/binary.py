"""Reads Parquet files, workbooks and NumPy arrays."""

import datetime
import io
import math
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa

from distpriv.io.decoding import MOST_BYTES, MOST_CELLS, check_size
from distpriv.io.notes import listed
from distpriv.model.errors import InvalidInput, suggestion
from distpriv.runs.job import Job


def read_parquet(data: bytes, source: str) -> pa.Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_size(source, file.metadata.num_rows * file.metadata.num_columns, MOST_CELLS, "cells")
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InvalidInput(f"{source} is a damaged Parquet file: {error}") from None
    # What pandas adds to keep the row numbers is no column of the user's.
    return table.drop_columns([name for name in table.column_names if name == "__index_level_0__"])


def read_array(data: bytes, source: str) -> pa.Table:
    """Columns are named by position, from 0. Pickles are never loaded."""
    try:
        stream = io.BytesIO(data)
        first = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        check_size(source, math.prod(read(stream)[0]), MOST_CELLS, "cells")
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


def read_workbook(data: bytes, source: str, job: Job) -> list[pa.ChunkedArray]:
    """The cells of one sheet as text. A formula gives the value that was last saved."""
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        check_size(source, unpacked, MOST_BYTES, "bytes unpacked")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _chosen_sheet({sheet.title: sheet for sheet in book.worksheets}, source, job.sheet)
        sheet.reset_dimensions()  # some writers state them wrongly
        rows = [[_cell_text(cell, job) for cell in row] for row in sheet.iter_rows()]
    except InvalidInput:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError):
        raise InvalidInput(
            f"{source} is a zip archive, but no readable xlsx workbook. Unpack it, or save as CSV."
        ) from None
    rows = rows[job.skip_rows or 0 :]
    return [
        pa.chunked_array([[row[at] if at < len(row) else "" for row in rows]], pa.string())
        for at in range(max(map(len, rows), default=0))
    ]


def _chosen_sheet(sheets: dict[str, Any], source: str, name: str | None) -> Any:
    if name is not None:
        if name not in sheets:
            raise InvalidInput(
                f"{source} has no sheet {name!r}, only {listed(list(sheets))}."
                + suggestion(name, sheets)
            )
        return sheets[name]
    used = [
        title
        for title, sheet in sheets.items()
        if any(cell is not None for row in sheet.iter_rows(values_only=True) for cell in row)
    ]
    if len(used) > 1:
        raise InvalidInput(f"{source} has the sheets {listed(used)}. Choose one with --sheet.")
    return sheets[(used or list(sheets))[0]]


def _cell_text(cell: Any, job: Job) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float):
        return repr(value).replace(".", job.decimal or ".")
    if type(value) is int and set(cell.number_format) == {"0"}:  # leading zeros, as in a postcode
        return f"{value:0{len(cell.number_format)}d}"
    return "" if value is None else str(value)
