"""Records whose named fields a kernel can change, as it cannot those of a named tuple.

A plain class with annotations of `int`, `float` and `bool` describes the fields. The values live in
a NumPy structured array, which Numba reads and writes in place, and start at zero.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

Fields = TypeVar("Fields")

_TYPES = {int: np.int64, float: np.float64, bool: np.bool_}


def new_records(fields: type[Fields], count: int) -> Sequence[Fields]:
    """An array of `count` records with the fields of this class."""
    return cast(Sequence[Fields], np.zeros(count, _dtype(cast(Any, fields))))


def new_record(fields: type[Fields]) -> Fields:
    """One record with the fields of this class."""
    return new_records(fields, 1)[0]


@cache
def _dtype(fields: type) -> np.dtype[Any]:
    """The layout of the fields. Elements of type `np.record` have attributes in Python too."""
    layout = [(name, _TYPES[kind]) for name, kind in fields.__annotations__.items()]
    return np.dtype((np.record, np.dtype(layout, align=True)))
