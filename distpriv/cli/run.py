"""`distpriv run`: runs the job or the sweep in a job file."""

from pathlib import Path
from typing import Any

import click

from distpriv.cli.display import print_json, print_sweep
from distpriv.cli.flags import given_flags, job_file_argument, job_flags, json_flag
from distpriv.cli.solve import solve_and_print


@click.command("run")
@job_file_argument
@job_flags(["out", "workers", "address", "overwrite", "resume"])
@json_flag
def command(job_file: Path, as_json: bool, **flags: Any) -> int:
    """Run the job, or the sweep of jobs, in JOB.yaml. Flags take the place of its keys.

    The keys are input and the flags of solve, with underscores. All are checked before any work
    starts, and YAML aliases are refused. A value is read as its key takes it, so the columns
    [NO, 007] are names, and min_per_color may be {A: N, B: N}.

    In a list under sweep, null leaves the key out. The keys that have a flag below cannot be
    swept. Each job runs on one actor of a shared pool. The exit code is that of the failed jobs if
    they agree, and otherwise 1. --resume keeps the finished jobs and starts the others again.
    """
    from distpriv.runs.job_file import read_job_file

    grid = read_job_file(job_file, **given_flags(flags))
    if not grid.sweep:
        solve_and_print(grid.job, as_json)
        return 0
    from distpriv.runs.sweep import run_sweep, sweep_exit_code

    rows = run_sweep(grid)
    if as_json:
        print_json({"jobs": rows})
    else:
        print_sweep(rows)
    return sweep_exit_code(rows)
