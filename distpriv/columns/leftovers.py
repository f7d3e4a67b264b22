"""Arrow's dictionaries and views keep the values of rows that were left out. These do not."""

import pyarrow as pa
import pyarrow.compute as pc

from distpriv.columns.cells import as_array, without_view


def without_leftovers(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The same cells, in memory that holds nothing else."""
    if pa.types.is_dictionary(column.type):
        return pa.chunked_array([_with_used_values(as_array(column))])
    if isinstance(column.type, pa.BaseExtensionType):
        storage = pa.chunked_array([x.storage for x in column.chunks], column.type.storage_type)
        return column.type.wrap_array(without_leftovers(storage))
    if _shares_values(column.type):
        return pa.chunked_array([column.to_pylist()], column.type)
    return column


def _with_used_values(array: pa.DictionaryArray) -> pa.DictionaryArray:
    levels, used = array.dictionary.to_pylist(), pc.unique(array.indices).drop_null().to_pylist()
    # An order of first appearance would tell what the first rows held before they were replaced.
    used.sort(key=None if array.type.ordered else lambda at: str(levels[at]))
    kind = array.type
    indices = pc.index_in(array.indices, pa.array(used, kind.index_type)).cast(kind.index_type)
    values = pa.array([levels[at] for at in used], kind.value_type)
    return pa.DictionaryArray.from_arrays(indices, values, ordered=kind.ordered)


def _shares_values(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind) or without_view(kind) != kind:
        return True
    if pa.types.is_list_view(kind) or pa.types.is_large_list_view(kind):
        return True
    return any(_shares_values(kind.field(at).type) for at in range(kind.num_fields))
