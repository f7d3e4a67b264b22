"""Data frames as tables: pandas, and any other with Arrow's stream interface."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Number
from typing import Any

import pyarrow as pa

from distpriv.columns.table import Caller, Table
from distpriv.model.errors import InvalidInput

# How pandas begins the name of the column in which it keeps an unnamed index.
ROW_LABELS = "__index_level_"


def frame_table(frame: Any, source: str, caller: Caller) -> Table:
    """Return a data frame as a `Table`, without its index."""
    if not hasattr(frame, "iloc"):
        try:
            table = pa.RecordBatchReader.from_stream(frame).read_all()
        except (pa.ArrowException, TypeError) as error:
            raise InvalidInput(f"Cannot read {source} as a table: {error}") from None
        return replace(Table.of(source, without_row_labels(table)), caller=caller)
    if frame.empty:
        raise InvalidInput(f"Expected {source} as a table of at least one row and one column.")
    # Column by column, as pandas' own stream fails whole on a repeated name or a mixed column.
    converted = [arrow_column(series) for _, series in frame.items()]
    table = pa.Table.from_arrays([cells for cells, _ in converted], list(map(str, frame.columns)))
    mixed = frozenset(at for at, (_, has_numbers) in enumerate(converted) if has_numbers)
    return replace(Table.of(source, table), caller=caller, stored_numbers=mixed)


def without_row_labels(table: pa.Table) -> pa.Table:
    """Return the table without the columns that pandas adds to keep an unnamed index."""
    names = table.column_names
    return table.select([at for at, x in enumerate(names) if not x.startswith(ROW_LABELS)])


def arrow_column(series: Any) -> tuple[Any, bool]:
    """Convert a pandas column to Arrow. Also return whether numbers in it became text."""
    if series.dtype.name == "category":
        codes = series.array.codes
        levels = arrow_column(series.array.categories.to_series())[0]
        if isinstance(levels, pa.ChunkedArray):
            levels = levels.combine_chunks()
        indices = pa.array(codes, mask=codes < 0)
        return pa.DictionaryArray.from_arrays(indices, levels, ordered=series.array.ordered), False
    try:
        column = pa.array(series, from_pandas=True)
        is_tuples = pa.types.is_nested(column.type) and all(isinstance(x, Hashable) for x in series)
        if not isinstance(column.type, pa.BaseExtensionType) and not is_tuples:
            return column, False
    except (pa.ArrowException, TypeError, OverflowError):
        pass
    cells = [None if gap else cell for cell, gap in zip(series, series.isna(), strict=True)]
    text = pa.array([None if cell is None else str(cell) for cell in cells], pa.large_string())
    return text, any(isinstance(cell, Number) for cell in cells)
