"""Makes Ctrl-C a KeyboardInterrupt also when it arrives during compiled code."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """Within this block, put off Ctrl-C until it can be raised as a `KeyboardInterrupt`.

    Numba calls Python to hand back a result, and an exception there becomes a `SystemError`.
    Outside the main thread, or if the program has a handler of its own, nothing changes.
    """
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Handle Ctrl-C: raise `KeyboardInterrupt` now, or at the first moment that is safe."""
    _raise_if_safe(frame)
    sys.setprofile(_raise_if_safe)  # asked again at each call and return, until it raises


def _raise_if_safe(frame: FrameType | None, *event: object) -> None:
    """Raise `KeyboardInterrupt`, unless `frame` runs within Numba's hand-back or this module."""
    modules = {caller.f_globals.get("__name__") for caller, _ in walk_stack(frame)}
    if not modules & {"numba.core.serialize", __name__}:
        raise KeyboardInterrupt
