"""A run on disk: two tables and a summary for people, and the state that proves them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from distpriv.io.records import Records
from distpriv.io.storage.files import atomic_write, complete_pending, files_together
from distpriv.io.tables.csv_writing import write_rows
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput
from distpriv.model.geography import Geography
from distpriv.model.names import Names
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.runs.inputs.loading import LoadedInput
from distpriv.runs.job import Job
from distpriv.runs.packing import pack, unpack
from distpriv.runs.stored import problem_from, problem_record, solution_from, solution_record

LABELS, CENTERS, SUMMARY = "labels.csv", "centers.csv", "summary.json"
STATE, CHECKPOINT = "state.msgpack", "checkpoint.msgpack"
RESULTS = (LABELS, CENTERS, SUMMARY, STATE)
# A sharded run has these in place of LABELS and STATE.
LABEL_PARTS, SHARDED_STATE = "labels", "shards.msgpack"
SWEEP_TABLE = "sweep.csv"
SWEEP_FIGURES = ("radius", "lower_bound", "ratio", "clusters", "seconds")
# These columns come last, so that the others are where programs expect them.
OBJECTIVE_FIGURES = ("objective_value", "objective_bound", "mean_distance")
# From so many rows on, Arrow writes a table of whole numbers, as Python would be slow.
LONG_TABLE = 100_000

# A table, as the name and the values of each column.
Columns = list[tuple[str, Any]]


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run, as its state holds it."""

    problem: Problem
    solution: Solution
    summary: dict[str, Any]
    rows: Ints  # each point's row in the input
    sites: dict[str, Any]  # the centres' coordinates as they were read, by column
    job: dict[str, Any]  # the fingerprint
    geography: Geography | None = None  # if the input brought a map


def run_of(
    loaded: LoadedInput,
    problem: Problem,
    solution: Solution,
    summary: dict[str, Any],
    job: dict[str, Any],
) -> Run:
    """Gather what is stored of a solved job. `job` is its fingerprint."""
    sites = {name: values[solution.centers] for name, values in loaded.sites.items()}
    sites = {name: x if x.dtype == float else _texts(x) for name, x in sites.items()}
    rows = np.arange(problem.n_points) if loaded.rows is None else loaded.rows
    return Run(problem, solution, summary, rows, sites, job, loaded.geography)


def write_run(folder: Path, run: Run) -> None:
    """Replace the folder's results, all together. Other files in it stay."""
    record = {
        **vars(run),
        "problem": problem_record(run.problem),
        "solution": solution_record(run.solution),
        "names": run.problem.names and run.problem.names.record(),
        "geography": run.geography and run.geography.record(),
    }
    write_together(folder, tables_of(run), STATE, pack("run", record), run.summary)


def write_together(
    folder: Path, tables: dict[str, Columns], state: str, packed: bytes, summary: dict[str, Any]
) -> None:
    """Write the tables, the state and the summary, so that all appear or none does.

    `state` names the file that holds `packed`.
    """
    text = f"{json.dumps(summary, indent=2, allow_nan=False)}\n"
    with files_together(folder) as staging:
        for name, columns in tables.items():
            _write_table(staging / name, columns)
        for name, data in ((state, packed), (SUMMARY, text.encode())):
            with atomic_write(staging / name) as file:
                file.write(data)


def check_may_replace(job: Job, found: list[str], state: str) -> None:
    """Refuse to replace the files `found` in `job.out`, unless it overwrites or can resume them."""
    ours = state in found or CHECKPOINT in found
    if found and not job.overwrite and not (job.resume and ours):
        raise InvalidInput(
            f"{job.out} already holds {found[0]}. Give --out another folder, or pass "
            f"--overwrite to replace it{' or --resume to continue it' if ours else ''}."
        )


def is_sharded(folder: Path) -> bool:
    """Whether the folder holds a sharded run. An interrupted write is completed first."""
    complete_pending(folder)
    return (folder / SHARDED_STATE).is_file() and not (folder / STATE).exists()


def read_run(folder: Path) -> Run:
    """Read a finished run, or raise InvalidInput that says what the folder holds instead."""
    if is_sharded(folder):
        raise InvalidInput(f"The run in {folder} is sharded. Read its labels from {LABEL_PARTS}/.")
    path = folder / STATE
    if not path.is_file():
        raise InvalidInput(_why_no_run(folder))
    record = unpack("run", path.read_bytes(), path)
    problem = problem_from(record["problem"], record["summary"]["columns"])
    if names := record.pop("names", None):
        problem.names = Names.from_record(names)
    if record.get("geography"):
        record["geography"] = Geography.from_record(record["geography"])
    return Run(**{**record, "problem": problem, "solution": solution_from(record["solution"])})


def _why_no_run(folder: Path) -> str:
    """Return the message for a folder without a stored state."""
    if (folder / SWEEP_TABLE).is_file():
        return f"{folder} is a sweep. Give one of its runs, as {folder}/run-0000."
    if (folder / CHECKPOINT).exists():
        return f"The run in {folder} is unfinished. Finish it with --resume."
    return f"{folder} is no run directory: it has no {STATE}. Give the --out of a solve."


def tables_of(run: Run) -> dict[str, Columns]:
    """Return the columns of labels.csv and centers.csv, by the name of the file."""
    records = Records.of(run.problem, run.solution, run.rows)
    labels = [("row", run.rows), ("cluster", run.solution.labels)]
    labels += [(name, records.points[name]) for name in ("vertex", "id") if name in records.points]
    return {LABELS: labels, CENTERS: [*records.centers.items(), *run.sites.items()]}


def _texts(values: Any) -> list[str]:
    """Return values as text, with dates in their shortest ISO form."""
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, "auto")
    return [str(value) for value in values]


def _write_table(path: Path, columns: Columns) -> None:
    """Write columns as a CSV file."""
    names, arrays = [name for name, _ in columns], [np.asarray(values) for _, values in columns]
    if len(arrays[0]) < LONG_TABLE or any(array.dtype.kind != "i" for array in arrays):
        write_rows(path, names, zip(*(array.tolist() for array in arrays), strict=True))
        return
    with atomic_write(path) as file:
        file.write(f"{','.join(names)}\n".encode())
        options = arrow_csv.WriteOptions(include_header=False)
        arrow_csv.write_csv(pa.table(arrays, names), file, options)
