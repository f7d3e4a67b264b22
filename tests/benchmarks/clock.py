"""Times a call. It imports no distpriv, so that it can time an earlier release as well."""

import time
from dataclasses import dataclass

from numba.core import event
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Timing:
    value: object
    seconds: float
    compiling: float  # not part of `seconds`: Numba compiling kernels, or loading them


def clocked(function, *arguments):
    """With one thread for BLAS and OpenMP. The threads of distpriv's own pool are not limited."""
    compiler = event.TimingListener()
    with threadpool_limits(1), event.install_listener("numba:compiler_lock", compiler):
        start = time.perf_counter()
        value = function(*arguments)
        seconds = time.perf_counter() - start
    compiling = compiler.duration if compiler.done else 0.0
    return Timing(value, seconds - compiling, compiling)
