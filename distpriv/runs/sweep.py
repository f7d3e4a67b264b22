"""Runs many jobs on one pool, each as one task, and keeps a table of their results."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distpriv.cluster.pools import open_pool
from distpriv.io.storage.files import make_private_folder
from distpriv.io.storage.remote import local_folder
from distpriv.io.tables.csv_writing import write_rows
from distpriv.model.effort import Effort
from distpriv.model.errors import DistprivError, InvalidInput, exit_code
from distpriv.model.pool import InProcessPool, Pool, WorkLost, usable_cores
from distpriv.model.solution import Solution
from distpriv.runs.directory import OBJECTIVE_FIGURES, SWEEP_FIGURES, SWEEP_TABLE
from distpriv.runs.inputs.loading import LoadedInput, problem_of
from distpriv.runs.job import Job
from distpriv.runs.job_file import JobGrid
from distpriv.runs.numbering import numbered_as_input
from distpriv.runs.runner import (
    as_begun,
    check_output,
    data_key,
    finished_summary,
    load_input,
    write_results,
)
from distpriv.search.settings import Settings
from distpriv.solver.run import run_search

# The status of a failed job in the table, by its exit code.
FAILURES = {1: "failed", 2: "invalid", 3: "infeasible", 4: "not found"}
# Inputs are loaded, and shared with the actors, about this many points at a time.
POINTS_AT_ONCE = 5_000_000
# Rewriting a long table after every short job would take longer than the jobs. So saves are so
# many times as far apart as the last one took.
SAVE_SPACING = 20
# Ray is started unasked only if it should save this many seconds, about twice what it costs.
WORTH_STARTING_RAY = 20
# Seconds in one process, roughly, by effort.
SECONDS_PER_JOB = (0.1, 2, 10)
SECONDS_PER_POINT = (2e-6, 3e-5, 2e-4)

log = logging.getLogger("distpriv")
# The loaded data, by `data_key`.
Inputs = dict[tuple[Any, ...], LoadedInput]


@dataclass
class Entry:
    """One job of a sweep, and its row in the table."""

    job: Job
    row: dict[str, Any]


def run_sweep(grid: JobGrid) -> list[dict[str, Any]]:
    """Run every job, and return the rows of the sweep's table.

    A job that fails gets its error there and stops no other.
    """
    job = grid.job
    assert job.out is not None
    with local_folder(job.out) as (folder, publish):
        if (folder / SWEEP_TABLE).exists() and not (job.overwrite or job.resume):
            raise InvalidInput(
                f"{job.out} already holds a sweep. Give out another folder, or pass "
                "--overwrite to replace it or --resume to continue it."
            )
        sweep = _Sweep(grid, folder, publish)
        make_private_folder(folder)
        sweep.run()
    return [entry.row for entry in sweep.entries]


def sweep_exit_code(rows: list[dict[str, Any]]) -> int:
    """Return 0 if no job failed, the code of the failed jobs if they agree, and otherwise 1."""
    codes = {code for code, status in FAILURES.items() for row in rows if row["status"] == status}
    return 0 if not codes else codes.pop() if len(codes) == 1 else 1


class _Sweep:
    """A sweep under way: its jobs, and the table that is saved as they finish."""

    def __init__(self, grid: JobGrid, folder: Path, publish: Callable[[], None]) -> None:
        self.grid, self.folder, self.publish, self.entries = grid, folder, publish, []
        self._next_save = 0.0
        for number, job in enumerate(grid.jobs()):
            name = f"run-{number:04d}"
            row = {key: getattr(job, key) for key in ("input", *grid.sweep)}
            row |= {"directory": name, "status": "waiting"}
            row |= dict.fromkeys([*SWEEP_FIGURES, "error"])
            row |= {"objective": job.objective} | dict.fromkeys(OBJECTIVE_FIGURES)
            self.entries.append(Entry(replace(job, out=str(folder / name)), row))
            check_output(self.entries[-1].job)

    def run(self) -> None:
        """Solve the jobs that are still to do, on one pool."""
        groups = self._groups()
        inputs, entries = next(groups, ({}, []))
        if not entries:
            self._save_table()
            return
        workers, address = self._workers(inputs, entries), self.grid.job.address
        # Without Ray the jobs run in turn, and each has the threads to itself.
        with nullcontext(InProcessPool()) if workers == 0 else open_pool(workers, address) as pool:
            try:
                while entries:
                    self._solve(pool, inputs, entries)
                    inputs, entries = next(groups, ({}, []))
            finally:
                self._save_table()

    def _groups(self) -> Iterator[tuple[Inputs, list[Entry]]]:
        """Yield the jobs still to do in groups, with their inputs, each of which is loaded once."""
        by_data: dict[tuple[Any, ...], list[Entry]] = {}
        for entry in self.entries:
            by_data.setdefault(data_key(entry.job), []).append(entry)
        inputs: Inputs = {}
        entries: list[Entry] = []
        for key, sharing in by_data.items():
            try:
                loaded = as_begun(load_input(sharing[0].job), (x.job for x in sharing))
            except DistprivError as error:
                for entry in sharing:
                    self._record(entry, error)
                continue
            if open_entries := [entry for entry in sharing if not self._is_settled(entry, loaded)]:
                inputs[key] = loaded
                entries += open_entries
            if sum(loaded.n_points for loaded in inputs.values()) >= POINTS_AT_ONCE:
                yield inputs, entries
                inputs, entries = {}, []
        yield inputs, entries

    def _is_settled(self, entry: Entry, loaded: LoadedInput) -> bool:
        """Record the job and return True if it needs no search: it is done, or is invalid."""
        try:
            summary = finished_summary(entry.job, problem_of(entry.job, loaded))
        except DistprivError as error:
            self._record(entry, error)
            return True
        if summary is not None:
            self._record(entry, summary)
        return summary is not None

    def _workers(self, inputs: Inputs, entries: list[Entry]) -> int | None:
        """Return how many actors to use for these jobs; 0 is no Ray."""
        sizes = [(inputs[data_key(entry.job)].n_points, entry.job.settings()) for entry in entries]
        seconds = sum(estimated_seconds(*size) for size in sizes)
        return choose_workers(self.grid.job.settings(), seconds, len(entries))

    def _solve(self, pool: Pool, inputs: Inputs, entries: list[Entry]) -> None:
        """Solve and record the jobs, which empties `entries`.

        A job that crashes its actors stops no other.
        """
        while entries:
            with closing(pool.map(_solve_job, inputs, [entry.job for entry in entries])) as results:
                try:
                    for result in results:
                        entry = entries.pop(0)
                        self._finish_job(entry, inputs[data_key(entry.job)], result)
                except WorkLost as error:
                    self._record(entries.pop(0), error)

    def _finish_job(
        self, entry: Entry, loaded: LoadedInput, result: tuple[Solution, float] | Exception
    ) -> None:
        """Write one job's results and record them. Pass on a Ctrl-C that stopped its search."""
        outcome: dict[str, Any] | Exception
        try:
            job = entry.job
            if isinstance(result, Exception):
                outcome = result
            else:
                outcome = write_results(job, loaded, problem_of(job, loaded), *result)
        except (DistprivError, OSError) as error:
            outcome = error
        self._record(entry, outcome)
        if time.monotonic() >= self._next_save:
            self._save_table()
        if isinstance(outcome, dict) and outcome["stopped"] == "interrupt":
            raise KeyboardInterrupt

    def _record(self, entry: Entry, outcome: dict[str, Any] | Exception) -> None:
        """Enter a job's summary, or its error, in its row."""
        if isinstance(outcome, Exception):
            entry.row |= {"status": FAILURES[exit_code(outcome)], "error": str(outcome)}
        else:
            entry.row |= {name: outcome[name] for name in SWEEP_FIGURES + OBJECTIVE_FIGURES}
            entry.row["status"] = "stopped" if outcome["stopped"] else "done"
        log.info("%s of %d: %s", entry.row["directory"], len(self.entries), entry.row["status"])

    def _save_table(self) -> None:
        """Write the table."""
        start = time.monotonic()
        rows = [
            [json.dumps(x) if isinstance(x, dict | tuple) else x for x in entry.row.values()]
            for entry in self.entries
        ]
        write_rows(self.folder / SWEEP_TABLE, list(self.entries[0].row), rows)
        self.publish()
        self._next_save = start + SAVE_SPACING * (time.monotonic() - start)


def _solve_job(inputs: Inputs, job: Job) -> tuple[Solution, float] | Exception:
    """Solve one job on a worker, and return its solution and seconds, or else its error.

    Only the driver writes, as the nodes need not share a disk.
    """
    start = time.perf_counter()
    try:
        loaded = inputs[data_key(job)]
        problem = problem_of(job, loaded)
        with numbered_as_input(loaded.rows, problem):
            solution = run_search(problem, replace(job.settings(), workers=0, address=None))
    except Exception as error:
        return error
    return solution, time.perf_counter() - start


def estimated_seconds(n_points: int, settings: Settings) -> float:
    """Return how long a search takes in one process, to within a factor of a few."""
    effort = Effort(settings.effort)
    seconds = effort.pick(*SECONDS_PER_JOB) + n_points * effort.pick(*SECONDS_PER_POINT)
    return seconds if settings.time_limit is None else min(seconds, settings.time_limit)


def choose_workers(settings: Settings, seconds: float, parallel_tasks: int) -> int | None:
    """Return the workers asked for; if that is open, 0 unless Ray pays for its start.

    Whole jobs gain more from processes than from threads. `seconds` is what all of them would take
    in one process.
    """
    if settings.workers is not None or settings.address is not None:
        return settings.workers
    workers = min(usable_cores(), parallel_tasks)
    return workers if seconds * (1 - 1 / workers) > WORTH_STARTING_RAY else 0
