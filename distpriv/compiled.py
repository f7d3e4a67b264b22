"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call and keep the result on disk.

    There is no fast-math, so that one distance has the same bits in every kernel and on every
    machine, and no threading, as parallel work belongs to the actors.
    """
    try:
        compiled = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # nowhere to write the cache, as in a read-only container
        compiled = numba.njit(function, nogil=True, error_model="numpy")
    return cast(Function, compiled)
