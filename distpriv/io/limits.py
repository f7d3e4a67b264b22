"""Refuses input that is too large, before it has filled the memory."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from distpriv.model.errors import InvalidInput

# Ceilings on any machine, as a file is read whole. Larger input is for --sharded.
MOST_BYTES = 4 * 2**30
MOST_CELLS = 400_000_000
# At the peak of reading, each byte is held this many times, and a cell takes this many bytes.
COPIES, CELL_BYTES = 4, 40
# Real tables pack to a tenth or so. Beyond this ratio, only a harmless size is unpacked.
MOST_RATIO, HARMLESS_BYTES = 100, 2**27
# A stream overshoots its limit by less than this.
BLOCK_BYTES = 2**24


def usable_memory() -> int:
    """Return the bytes that this process may use: the machine's, container's or its own limit."""
    limits = [2**62]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def most_bytes() -> int:
    """Return the size of the largest input that may be read into memory."""
    return min(MOST_BYTES, usable_memory() // COPIES)


def check_bytes(source: str, size: int, unit: str = "bytes") -> None:
    """Refuse an input of more bytes than may be read into memory."""
    _refuse_above(source, size, most_bytes(), unit)


def check_cells(source: str, count: int) -> None:
    """Refuse a table of more cells than fit into memory."""
    _refuse_above(source, count, min(MOST_CELLS, usable_memory() // CELL_BYTES), "cells")


def check_unpacked(source: str, packed: int, unpacked: int) -> None:
    """Refuse a file that unpacks to too many bytes, or to implausibly many for its size."""
    check_bytes(source, unpacked, "bytes unpacked")
    if unpacked > max(HARMLESS_BYTES, MOST_RATIO * packed):
        raise InvalidInput(
            f"{source} unpacks from {packed:,} to {unpacked:,} bytes or more, far beyond what "
            "tables do. If you trust it, unpack it yourself or save it as plain CSV."
        )


def read_checked(stream: BinaryIO, check: Callable[[int], None]) -> bytes:
    """Read all of a stream that does not tell its size. `check` gets the bytes so far."""
    content = io.BytesIO()
    while block := stream.read(BLOCK_BYTES):
        content.write(block)
        check(content.tell())
    return content.getvalue()


def _refuse_above(source: str, size: int, limit: int, unit: str) -> None:
    """Raise InvalidInput if the input holds more than `limit` of the `unit`."""
    if size > limit:
        raise InvalidInput(
            f"{source} holds about {size:,} {unit}, and the limit here is {limit:,}. "
            "Keep only the columns that you need, split the rows, or use --sharded."
        )
