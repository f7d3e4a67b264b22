"""The one way in which inner loops are compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from distpriv.backends.kernel_cache import KernelCache
from distpriv.backends.kernel_digest import COMPILED
from distpriv.backends.parts import register_part

Function = TypeVar("Function", bound=Callable[..., Any])

Stream: TypeAlias = NDArray[np.uint64]

KERNEL_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
INNER_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function on its first call, and keep it on disk until its ingredients change.

    There is no fast-math, so that one distance has the same bits in every kernel and on every
    machine, and no threading, as parallel work belongs to the actors.
    """
    COMPILED[function] = KERNEL_OPTIONS
    compiled = numba.njit(function, **KERNEL_OPTIONS)
    if numba.config.DISABLE_JIT:
        return function
    compiled._cache = KernelCache(function)
    compiled.compile = _collector_paused()(compiled.compile)
    return cast(Function, compiled)


def is_on_disk(compiled: Any) -> bool:
    """Whether a kernel has been kept, for any types of arguments, or needs no compiling."""
    return bool(numba.config.DISABLE_JIT or compiled._cache.has_build())


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Turn the garbage collector off meanwhile.

    Compiling makes millions of objects, and searching them for cycles takes a seventh of it.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def inner(function: Function) -> Function:
    """Make a function callable from kernels, as a part of them.

    It must allocate nothing, and so can skip counting references to arrays.
    """
    COMPILED[function] = INNER_OPTIONS
    register_part(function, INNER_OPTIONS)
    return function


@inner
def random_fraction(stream: Stream) -> float:
    """The next number in [0, 1) of a xorshift stream; Numba's own generator is global state."""
    x = stream[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    stream[0] = x
    return float(x >> np.uint64(11)) / 2.0**53


@inner
def random_below(stream: Stream, limit: int) -> int:
    return int(random_fraction(stream) * limit)


def random_stream(rng: np.random.Generator) -> Stream:
    """Return a new state for `random_fraction` and `random_below`, seeded from `rng`."""
    return rng.integers(1, 2**63, 1, dtype=np.uint64)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a contiguous view that cannot be written.

    Arrays come like that from Ray's object store, and a writable one would compile a kernel anew.
    """
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
