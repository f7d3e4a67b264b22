"""Turns the result of a LadybugDB query into a DataFrame with the values that are stored."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distpriv.model.errors import InvalidInput

# Ladybug cannot hand these over, but can cast them.
CAST_FIRST = {"UINT128": "DOUBLE", "JSON": "STRING"}
# The whole numbers in which it stores decimals, by the most digits that each holds.
DECIMAL_STORAGE = {4: np.int16, 9: np.int32, 18: np.int64}


def result_frame(result: Any) -> pd.DataFrame:
    names = result.get_column_names()
    _check_columns(names, result.get_column_data_types())
    table = result.get_as_arrow()
    if nested := [field.name for field in table.schema if pa.types.is_nested(field.type)]:
        raise InvalidInput(
            f"The query's column {nested[0]!r} holds whole nodes, relationships or lists. "
            "Return single properties, as in RETURN p.age AS age."
        )
    columns = [_as_stored(column) for column in table.columns]
    try:
        frame: pd.DataFrame = pa.table(columns, names).to_pandas(integer_object_nulls=True)
    except (ValueError, OverflowError) as error:  # such as a date after the year 9999
        raise InvalidInput(
            f"The query returns a value that Python cannot hold: {error}. Cast it to STRING."
        ) from None
    for name, column in zip(names, columns, strict=True):
        if column.type == pa.uint64() and column.null_count:  # as objects they would pass for int64
            frame[name] = frame[name].astype("UInt64")
    return frame


def _check_columns(names: list[str], kinds: list[str]) -> None:
    if not names:
        raise InvalidInput("The query returns no columns. End it with RETURN.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InvalidInput(
            f"The query returns several columns named {repeated[0]!r}. "
            "Give each its own name with AS."
        )
    for name, kind in zip(names, kinds, strict=True):
        if kind in CAST_FIRST:
            raise InvalidInput(
                f"The query's column {name!r} has the type {kind}, which cannot be read. "
                f"Return CAST(... AS {CAST_FIRST[kind]}) in its place."
            )


def _as_stored(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_decimal128(column.type) and column.type.precision <= max(DECIMAL_STORAGE):
        return pa.chunked_array(map(_with_signs, column.chunks), column.type)
    return column


def _with_signs(decimals: pa.Array) -> pa.Array:
    """Ladybug copies a narrow decimal into Arrow's 128 bits without extending its sign.

    The low bits are right, and the precision says that they are the whole number.
    """
    narrow = next(kind for most, kind in DECIMAL_STORAGE.items() if decimals.type.precision <= most)
    validity, cells = decimals.buffers()
    count = decimals.offset + len(decimals)
    low = np.frombuffer(cells, np.int64, 2 * count)[::2].astype(narrow).astype(np.int64)
    widened = pa.py_buffer(np.column_stack([low, low >> 63]))
    return pa.Array.from_buffers(
        decimals.type, len(decimals), [validity, widened], offset=decimals.offset
    )
