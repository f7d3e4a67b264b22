"""What sharded runs and sharded releases share: the keys they take, and how files are opened."""

from collections.abc import Callable, Collection
from dataclasses import fields
from importlib import resources
from typing import Any

from distpriv.cluster.session import is_local
from distpriv.io.notes import note
from distpriv.io.storage.sources import EXAMPLES
from distpriv.model.errors import InvalidInput, listed
from distpriv.model.point_input import longitude_comes_first
from distpriv.runs.job import PER_SITE, Job
from distpriv.search.state import SearchState
from distpriv.shards.rows import NORMS, Reader
from distpriv.shards.source import Source
from distpriv.shards.storage import absolute, is_within
from distpriv.summary.passes import Progress

OnRound = Callable[[SearchState], None] | None

# The keys that every sharded job takes. A key that is listed nowhere is refused, not ignored.
COMMON_KEYS = (
    *("input", "columns", "metric", "scale", "drop_missing", "delimiter", "sharded", "min_size"),
    *("effort", "probes", "workers", "address", "seed", "out", "overwrite"),
)
# Files of fewer bytes are read sooner than Ray starts.
WORTH_STARTING_RAY = 2**27


def refuse_other_keys(job: Job, taken: Collection[str], command: str) -> None:
    """Refuse a job that uses more than `COMMON_KEYS` and those `taken`, or has no `out`.

    `command` is "run" or "release", for the message.
    """
    if job.is_network:
        raise _refusal(command, "a network")
    if (job.metric or "euclidean") not in NORMS:
        matrix = " (a matrix)" if job.metric == "precomputed" else ""
        raise _refusal(command, f"metric={job.metric}{matrix}")
    if job.method != "auto":
        raise _refusal(command, f"method={job.method}")
    for key in job.named_by(PER_SITE):
        raise _refusal(command, f"a column for {key}")
    refuse_other_fields(job, (*COMMON_KEYS, *taken), command)
    if job.out is None:
        raise InvalidInput(f"A sharded {command} needs --out, as the workers write the result.")


def refuse_other_fields(options: Any, taken: Collection[str], command: str) -> None:
    """Refuse a dataclass in which a field that is not `taken` differs from its default."""
    for field in fields(options):
        if field.name not in taken and getattr(options, field.name) != field.default:
            raise _refusal(command, field.name)


def _refusal(command: str, what: str) -> InvalidInput:
    return InvalidInput(f"A sharded {command} does not take {what}. Drop that, or --sharded.")


def check_apart(source: str, out: str) -> None:
    """Refuse an output folder within the input."""
    if is_within(out, source):
        raise InvalidInput(f"{out} would become a part of the input. Choose another folder.")


def open_source(job: Job, for_release: bool = False) -> tuple[Source, dict[str, int]]:
    """Open the job's input, and return it with the size of each of its files."""
    name = job.input
    if name in EXAMPLES:
        name = str(resources.files("distpriv").joinpath("data", EXAMPLES[name]))
    return Source.open(absolute(name), job.delimiter, for_release)


def reader_for(job: Job, source: Source, unused: Collection[str] = ()) -> Reader:
    """Return a reader of the job's columns: by default, those of numbers with no other use."""
    by_rule = list(job.named_by().values())
    source.require([*(job.columns or ()), *by_rule, *unused])
    free = [name for name in source.names if name not in (*by_rule, *unused)]
    columns = job.columns or tuple(name for name in free if name in source.numbers)
    if not columns:
        raise InvalidInput(
            f"{source.first_file} has no column of numbers. Name some with --columns."
        )
    if len(set(columns)) < len(columns):
        raise InvalidInput(f"columns names a column twice: {listed(columns)}.")
    if not job.columns and (skipped := [name for name in free if name not in columns]):
        note(f"Using {listed(columns)}, and not {listed(skipped)}. Choose with --columns.")
    if job.metric == "haversine" and len(columns) != 2:
        raise InvalidInput(f"haversine takes latitude and longitude, not {listed(columns)}.")
    if job.metric == "haversine" and longitude_comes_first(columns):
        note(
            f"A sharded job takes {columns[0]!r} as the latitude, as it comes first. If it is the "
            "longitude, give --columns the other way round."
        )
    metric = job.metric or "euclidean"
    return Reader(source, columns, metric, job.colors, job.point_weights, job.drop_missing)


def workers_for(workers: int | None, address: str | None, size: int) -> int | None:
    """Return the `workers` asked for; if that is open, 0 where Ray would not pay for its start.

    `size` is that of the input, in bytes.
    """
    return 0 if workers is None and is_local(address) and size < WORTH_STARTING_RAY else workers


def progress_of(on_round: OnRound) -> Progress:
    """Return a callback that reports each pass to `on_round`, as a stage before any round."""
    return lambda doing: on_round(SearchState(stage=doing)) if on_round else None
