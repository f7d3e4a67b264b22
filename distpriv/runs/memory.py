"""Refuses a run that would not fit in this machine's memory, before it starts."""

from contextlib import suppress
from pathlib import Path

from distpriv.io.limits import memory
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import Job
from distpriv.search.settings import Settings

# What each process of a search holds at its peak, as measured: labels, trees and lists for each
# point, and copies of each coordinate. They are on the low side, so no run is refused in vain.
BYTES_PER_POINT, BYTES_PER_COORDINATE = 110, 16
GIB = 2**30


def check_memory(points: int, coordinates: int, settings: Settings) -> int:
    """How many workers fit beside this process. Raises InvalidInput if those asked for do not."""
    each, room = points * (BYTES_PER_POINT + BYTES_PER_COORDINATE * coordinates), memory()
    workers = 0 if settings.address else settings.workers or 0
    if (needed := each * (1 + workers)) > room:
        fewer = f", or at most --workers {room // each - 1}" * (each <= room)
        raise InvalidInput(
            f"A run on {points:,} points needs about {needed / GIB:,.1f} GiB of memory, and there "
            f"are {room / GIB:,.1f} here. Use --sharded (in Python, solve_dataset), which leaves "
            f"the rows in their files{fewer}."
        )
    return room // max(each, 1) - 1


def check_input_fits(job: Job) -> None:
    """Judge Parquet and CSV files by their footers and first lines, before they are read."""
    from pyarrow import ArrowException

    from distpriv.shards.source import Source

    if job.query or job.edges or job.pairs or job.metric == "precomputed" or "://" in job.input:
        return
    points = coordinates = 0
    # What is wrong with the input, the reader says better; and it reads more than Arrow does.
    with suppress(InvalidInput, OSError, ValueError, ArrowException):
        if not ("*" in job.input or Path(job.input).is_file() or Path(job.input).is_dir()):
            return  # a pipe can be read only once
        source, files = Source.open(job.input, job.delimiter)
        points, coordinates = source.estimated_rows(files), len(job.columns or source.numbers)
    check_memory(points, coordinates, job.settings())
