"""`solve_dataset`: one job on rows that no process holds."""

import os
import sys
import time
from contextlib import ExitStack
from typing import Any

from distpriv.cluster.pools import open_shard_pool
from distpriv.cluster.session import is_local
from distpriv.io.storage.listing import files_of
from distpriv.io.storage.remote import local_folder
from distpriv.model.effort import Effort
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import Job, check_keys
from distpriv.runs.packing import digest_of
from distpriv.runs.sharded_directory import STAGED_COPY, RunFolder
from distpriv.runs.sharded_input import (
    OnRound,
    check_apart,
    open_source,
    progress_of,
    reader_for,
    refuse_other_keys,
    workers_for,
)
from distpriv.runs.sharded_run import ShardedRun
from distpriv.runs.sharded_solver import RULE_KEYS, ShardedSolver
from distpriv.runs.stored import DECISIVE
from distpriv.search.interrupts import clean_interrupts
from distpriv.shards.storage import absolute, fresh_folder
from distpriv.shards.survey import Shards, survey
from distpriv.shards.tuning import SIZES, Sizes


def solve_dataset(
    source: Any, out: str | os.PathLike[str], columns: Any = None, **rest: Any
) -> dict[str, Any]:
    """Cluster rows that need not fit in memory, and write a run directory with `labels/`.

    The rules hold exactly on all rows, and the lower bound is proven for all rows.

    Args:
        source: A folder, pattern or URI of Parquet or CSV files, or a Ray `Dataset`.
        out: The run directory. Every node must be able to write there.
        columns: The columns to cluster by; by default, those of numbers.
        **rest: The keys of a job file, such as `min_size`, `colors`, `workers` or `resume`.

    Returns:
        What `summary.json` holds.

    Raises:
        InvalidInput: If a file or an argument is wrong, or cannot be used with shards.
        Infeasible: If it is proven that no clustering meets the constraints.
        NotFound: If the search ends with neither a clustering nor such a proof.
    """
    check_keys(rest)
    if "input" in rest or not isinstance(out, str | os.PathLike):
        raise InvalidInput("solve_dataset takes the source first, and then a folder for the run.")
    data = sys.modules.get("ray.data")  # whoever holds a dataset has imported it
    is_dataset = data is not None and isinstance(source, data.Dataset)
    if not (is_dataset or isinstance(source, str | os.PathLike)):
        raise InvalidInput(
            f"solve_dataset takes the name of files or a Ray Dataset, not {type(source).__name__}. "
            "For points in memory, use solve."
        )
    name = f"{absolute(os.fspath(out))}/{STAGED_COPY}" if is_dataset else os.fspath(source)
    rest.update(input=name, out=os.fspath(out), columns=columns, sharded=True)
    return run_sharded(Job(**rest), dataset=source if is_dataset else None)


def run_sharded(
    job: Job, on_round: OnRound = None, dataset: Any = None, sizes: Sizes = SIZES
) -> dict[str, Any]:
    """Solve, write the run directory, and return the summary."""
    start = time.perf_counter()
    refuse_other_keys(job, (*RULE_KEYS, "colors", "time_limit", "resume"), "run")
    assert job.out is not None
    check_apart(job.input, job.out)
    deadline = None if job.time_limit is None else time.time() + job.time_limit
    with ExitStack() as stack:
        folder = RunFolder(job, *stack.enter_context(local_folder(job.out)), dataset is not None)
        stack.enter_context(folder.claimed())
        stack.enter_context(clean_interrupts())
        if dataset is not None:
            _copy_dataset(dataset, job, sizes)
        source, files = open_source(job)
        reader = reader_for(job, source)
        pieces = source.cut(files, sizes.shard_rows(len(reader.columns)))
        workers = workers_for(job.workers, job.address, sum(files.values()))
        pool = stack.enter_context(open_shard_pool(workers, job.address))
        shards = survey(reader, pieces, job.scale, pool, progress_of(on_round))
        if (finished := folder.begin(_fingerprint(job, shards, sizes))) is not None:
            return finished
        effort = Effort(job.effort, deadline)
        solver = ShardedSolver(
            job, shards, folder, effort, workers, is_local(job.address), on_round
        )
        claim, labelled, proofs = solver.solved(sizes)
        claim.verify(labelled.sums, proofs.lower_bound, proofs.objective_bound)
        run = ShardedRun.of(job, shards, files, claim, labelled, proofs, solver.sites(claim))
        return folder.finish(run, time.perf_counter() - start)


def _copy_dataset(dataset: Any, job: Job, sizes: Sizes) -> None:
    """Write a Ray dataset to the files that the job reads.

    A dataset may give other rows each time it is run, and `verify` needs them later.
    """
    from distpriv.cluster.data import write_dataset

    used = job.columns and list(dict.fromkeys([*job.columns, *job.named_by().values()]))
    fresh_folder(job.input)
    n_columns = len(job.columns) if job.columns else 2  # unnamed, they are taken for a plane
    write_dataset(dataset, used or None, job.input, sizes.shard_rows(n_columns))
    if not files_of(job.input):
        raise InvalidInput("The dataset has no rows.")


def _fingerprint(job: Job, shards: Shards, sizes: Sizes) -> dict[str, Any]:
    """Return what a saved run must share with the job that resumes it."""
    data = {"parts": [part.checksum for part in shards.parts], "sizes": repr(sizes)}
    keys = (*RULE_KEYS, "colors", "metric", "scale", *DECISIVE)
    return {"data": digest_of(data), **{key: repr(getattr(job, key)) for key in keys}}
