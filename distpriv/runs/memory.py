"""Refuses a job that would not fit in this machine's memory, before it starts."""

from contextlib import suppress
from pathlib import Path

from distpriv.io.limits import usable_memory
from distpriv.model.errors import InvalidInput
from distpriv.model.pool import usable_cores
from distpriv.runs.job import Job
from distpriv.solver.memory import SHARD_IT, refusal, search_bytes, workers_beside

# A process of a sharded job holds this much for its libraries and a shard. A worker of a release
# holds up to so many times what the search of a block would, as it also shuffles.
SHARD_BYTES, BLOCK_COPIES = 300 * 2**20, 4
# Files are not looked into if they would fit with a coordinate in each of so few bytes.
DENSEST_COORDINATE = 2


def check_input_fits(job: Job) -> None:
    """Judge large Parquet and CSV files by their footers and first lines, before they are read."""
    if job.query or job.edges or job.pairs or job.metric == "precomputed" or "://" in job.input:
        return
    points = coordinates = 0
    # What is wrong with the input, the reader says better; and it reads more than Arrow does.
    with suppress(InvalidInput, OSError, ValueError):
        path = Path(job.input)
        size = sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
        if search_bytes(size // DENSEST_COORDINATE, 1) > usable_memory():
            points, coordinates = _shape_of(job)
    workers_beside(search_bytes(points, coordinates), points, job.settings(), SHARD_IT)


def summary_workers(rows: int, columns: int, workers: int | None, is_local: bool) -> int | None:
    """Return how many actors may search a summary, each of which holds it."""
    each = SHARD_BYTES + search_bytes(rows, columns)
    what, advice = f"A summary of {rows:,} rows", "Allow fewer clusters, or use fewer columns"
    return _that_fit(each, workers, is_local, what, advice)


def block_workers(rows: int, columns: int, workers: int | None, is_local: bool) -> int | None:
    """Return how many workers a sharded release may use. On a cluster, that is as asked."""
    each = SHARD_BYTES + BLOCK_COPIES * search_bytes(rows, columns)
    what, advice = f"A block of {rows:,} rows", "Lower min_size, or drop columns"
    return _that_fit(each, workers, True, what, advice) if is_local else workers


def _shape_of(job: Job) -> tuple[int, int]:
    """Return about how many rows and coordinates the input has; zeros if Arrow cannot tell."""
    from pyarrow import ArrowException

    from distpriv.shards.source import Source

    with suppress(ArrowException):
        source, files = Source.open(job.input, job.delimiter)
        return source.estimated_rows(files), len(job.columns or source.numbers)
    return 0, 0


def _that_fit(each: int, workers: int | None, is_local: bool, what: str, advice: str) -> int | None:
    """Return how many workers of `each` bytes to use, or refuse if they do not fit in memory.

    An open number is lowered to what fits here. For a cluster, only one must fit here.
    """
    asked, most = workers or 0 if is_local else 0, (usable_memory() - SHARD_BYTES) // each
    if max(asked, 1) > most:
        raise refusal(what, SHARD_BYTES + each * max(asked, 1), advice, most or -1)
    return most if is_local and workers is None and most < usable_cores() else workers
