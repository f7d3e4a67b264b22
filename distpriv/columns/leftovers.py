"""Clears the values of removed rows out of Arrow's memory.

Dictionaries and views keep such values, and a release must not.
"""

import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import as_array, without_view


def without_leftovers(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the same cells, in memory that holds nothing else."""
    if pa.types.is_dictionary(column.type):
        return pa.chunked_array([_with_used_values(as_array(column))])
    if isinstance(column.type, pa.BaseExtensionType):
        storage = pa.chunked_array([x.storage for x in column.chunks], column.type.storage_type)
        return column.type.wrap_array(without_leftovers(storage))
    if _shares_values(column.type):
        return pa.chunked_array([column.to_pylist()], column.type)
    return column


def _with_used_values(array: pa.DictionaryArray) -> pa.DictionaryArray:
    """Return the array with a dictionary of only the values that its rows use."""
    levels, used = array.dictionary.to_pylist(), pc.unique(array.indices).drop_null().to_pylist()
    # An order of first appearance would tell what the first rows held before they were replaced.
    used.sort(key=None if array.type.ordered else lambda at: str(levels[at]))
    arrow_type = array.type
    indices = pc.index_in(array.indices, pa.array(used, arrow_type.index_type)).cast(
        arrow_type.index_type
    )
    values = pa.array([levels[at] for at in used], arrow_type.value_type)
    return pa.DictionaryArray.from_arrays(indices, values, ordered=arrow_type.ordered)


def _shares_values(arrow_type: pa.DataType) -> bool:
    """Whether the type has a dictionary or a view, at any depth."""
    if pa.types.is_dictionary(arrow_type) or without_view(arrow_type) != arrow_type:
        return True
    if pa.types.is_list_view(arrow_type) or pa.types.is_large_list_view(arrow_type):
        return True
    return any(_shares_values(arrow_type.field(at).type) for at in range(arrow_type.num_fields))
