"""Runs one job: load, resume, search with checkpoints, write."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from distpriv.io.notes import note
from distpriv.io.storage.files import make_private_folder
from distpriv.io.storage.remote import local_folder
from distpriv.model.errors import DistprivError, Infeasible, InvalidInput, NotFound
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.runs.directory import (
    CHECKPOINT,
    RESULTS,
    STATE,
    check_may_replace,
    is_sharded,
    read_run,
    run_of,
    write_run,
)
from distpriv.runs.inputs.borders import with_borders
from distpriv.runs.inputs.loading import LoadedInput, load_points, problem_of
from distpriv.runs.inputs.tables import input_table
from distpriv.runs.job import DATA, READING, Job
from distpriv.runs.memory import check_input_fits
from distpriv.runs.numbering import numbered_as_input
from distpriv.runs.packing import unpack
from distpriv.runs.stored import check_same_job, fingerprint, load_checkpoint, save_checkpoint
from distpriv.runs.summary import summarize, with_objective
from distpriv.search.state import SearchState
from distpriv.solver.run import run_search


def load_input(job: Job) -> LoadedInput:
    """Read the job's data, with the borders between its points."""
    check_input_fits(job)
    return with_borders(job, _load_by_kind(job))


def _load_by_kind(job: Job) -> LoadedInput:
    """Read the job's data, whether they are pairs, a network or a table."""
    if job.pairs is not None:
        from distpriv.runs.inputs.pairs import load_pairs

        return load_pairs(job)
    if job.is_network:
        from distpriv.runs.inputs.networks import load_network

        return load_network(job)
    if job.weight is not None or job.vertices is not None or job.directed:
        message = "directed, weight and vertices need a network: a .graphml file, or --edges."
        if job.weight is not None:
            message += " For the weights of points, pass --point-weights."
        raise InvalidInput(message)
    return load_points(job, input_table(job))


def as_begun(loaded: LoadedInput, jobs: Iterable[Job]) -> LoadedInput:
    """Return the data with the points on which the saved runs of these jobs were begun.

    Formats 1 and 2 took another point than the centroid for an area. What such a run has found and
    proven holds for those points only, so it goes on with them.
    """
    present = replace(loaded, without_centroids={})
    if not loaded.without_centroids:
        return present
    former = replace(present, **loaded.without_centroids)
    for job in jobs:
        if job.out is None or _asks_for_borders(job):
            continue
        # A damaged file or a wrong job is reported when its turn comes.
        with suppress(DistprivError), warnings.catch_warnings(action="ignore"):
            if saved := _saved_fingerprint(Path(job.out)):
                for data in (present, former):
                    if saved["data"] == _fingerprint(job, problem_of(job, data))["data"]:
                        return data
    return present


def _saved_fingerprint(folder: Path) -> dict[str, Any] | None:
    """Return the fingerprint of the folder's checkpoint, or else of its run, if it has either."""
    for kind, path in (("checkpoint", folder / CHECKPOINT), ("run", folder / STATE)):
        if path.is_file():
            return dict(unpack(kind, path.read_bytes(), path)["job"])
    return None


def _fingerprint(job: Job, problem: Problem) -> dict[str, Any]:
    """Return the job's fingerprint. Borders that it did not ask for are no part of that."""
    return fingerprint(problem, job.settings(), _asks_for_borders(job))


def _asks_for_borders(job: Job) -> bool:
    return job.borders is not None or job.connected or job.link_islands


def data_key(job: Job) -> tuple[Any, ...]:
    """Return a key that is equal for jobs which load the same data."""
    return *job.values(DATA, READING).values(), *job.named_by().items()


def check_output(job: Job) -> None:
    """Refuse, before any work, to replace the input, or results without --overwrite."""
    if job.out is None:
        return
    folder = Path(job.out)
    if is_sharded(folder):  # its labels would stay beside those of this run
        raise InvalidInput(
            f"{folder} holds a sharded run. Remove it, or give --out another folder."
        )
    found = [folder / name for name in (*RESULTS, CHECKPOINT) if (folder / name).exists()]
    for source in filter(None, (job.input, job.locations, job.vertices, job.borders)):
        if Path(source).exists() and any(path.samefile(source) for path in found):
            raise InvalidInput(f"The results would replace {source}. Give --out another folder.")
    check_may_replace(job, [path.name for path in found], STATE)


def run_job(job: Job, on_round: Callable[[SearchState], None] | None = None) -> dict[str, Any]:
    """Solve, write the run directory if the job names one, and return the summary."""
    if job.sharded:
        from distpriv.runs.sharded import run_sharded

        return run_sharded(job, on_round)
    start = time.perf_counter()
    if job.out is not None:
        with local_folder(job.out) as (folder, publish):
            return _run_in_folder(replace(job, out=str(folder)), folder, publish, on_round, start)
    loaded = load_input(job)
    problem = problem_of(job, loaded)
    with numbered_as_input(loaded.rows, problem):
        solution = run_search(problem, job.settings(), on_round=on_round)
    return summarize(job, loaded, problem, solution, time.perf_counter() - start)


def _run_in_folder(
    job: Job,
    folder: Path,
    publish: Callable[[], None],
    on_round: Callable[[SearchState], None] | None,
    start: float,
) -> dict[str, Any]:
    """Run or resume a job with a checkpoint after each round, and return its summary.

    `publish` uploads the folder if it is the local copy of a URI.
    """
    check_output(job)
    loaded = as_begun(load_input(job), [job])
    problem = problem_of(job, loaded)
    identity, checkpoint = _fingerprint(job, problem), folder / CHECKPOINT
    resume = load_checkpoint(checkpoint, identity) if job.resume else None
    if resume is None and (summary := finished_summary(job, problem)) is not None:
        return summary

    is_cut_short = False

    def save(state: SearchState) -> None:
        """Write the checkpoint after a round, and pass the state on to `on_round`."""
        nonlocal is_cut_short
        is_cut_short = state.stopgap is not None
        try:
            save_checkpoint(checkpoint, identity, state)
            publish()
        except OSError as error:  # there may be room again when the results are due
            note(f"Could not save the checkpoint in {folder}: {error.strerror}.")
        if on_round is not None:
            on_round(state)

    with _folder_unless_empty(folder), numbered_as_input(loaded.rows, problem):
        try:
            solution = run_search(problem, job.settings(), resume=resume, on_round=save)
        except (Infeasible, NotFound) as error:
            # With nothing left to resume, a checkpoint would only block the corrected job.
            if isinstance(error, Infeasible) or not is_cut_short:
                checkpoint.unlink(missing_ok=True)
            raise
        return write_results(job, loaded, problem, solution, time.perf_counter() - start)


def finished_summary(job: Job, problem: Problem) -> dict[str, Any] | None:
    """Return the summary of the run to be resumed if it has nothing left to do, else None."""
    if not (job.resume and job.out and Path(job.out, STATE).exists()):
        return None
    earlier = read_run(Path(job.out))
    check_same_job(earlier.job, _fingerprint(job, problem), Path(job.out))
    return with_objective(earlier.summary) if earlier.solution.stopped is None else None


def write_results(
    job: Job, loaded: LoadedInput, problem: Problem, solution: Solution, seconds: float
) -> dict[str, Any]:
    """Write the job's run directory, and return its summary."""
    assert job.out is not None
    folder, summary = Path(job.out), summarize(job, loaded, problem, solution, seconds)
    make_private_folder(folder)
    write_run(folder, run_of(loaded, problem, solution, summary, _fingerprint(job, problem)))
    if solution.stopped is None:
        (folder / CHECKPOINT).unlink(missing_ok=True)
    return summary


@contextmanager
def _folder_unless_empty(folder: Path) -> Iterator[None]:
    """Make the folder, and take it back if the run fails before it has saved anything."""
    existed = folder.is_dir()
    make_private_folder(folder)
    try:
        yield
    finally:
        if not existed:
            with suppress(OSError):
                folder.rmdir()
