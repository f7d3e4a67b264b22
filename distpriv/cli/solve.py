"""`distpriv solve`: runs one job that is given by flags."""

from typing import Any

import click

from distpriv.cli.display import print_summary, progress
from distpriv.cli.flags import GroupedHelp, given_flags, job_flags, json_flag
from distpriv.io.notes import note
from distpriv.objectives import OBJECTIVES
from distpriv.runs.job import KEYS, Job

EPILOG = """\
Without --columns, all columns of numbers that no rule names are used; for haversine, those named
like latitude and longitude. Put a name with a comma in double quotes. After --scale, the radius
is in scaled units.

--locations is a layer, or a table with the same columns as INPUT; for a matrix, its first column
has column numbers. The COLUMN of a rule for sites is one of that table, or else of INPUT.

--drop-missing never drops a fixed centre or a row of --locations, and the other rows keep their
numbers.
"""


@click.command("solve", cls=GroupedHelp, epilog=EPILOG)
@click.argument("input")
@job_flags(name for name in KEYS if name != "input")
@json_flag
def command(as_json: bool, **flags: Any) -> None:
    """Cluster the rows of INPUT, the features of a layer, or the vertices of a network.

    INPUT is a CSV, TSV, Parquet, xlsx, SPSS, Stata, npy, GraphML, GeoJSON, GeoPackage or .shp
    file, perhaps packed; a folder of parts; - for standard input; or example:airports or
    example:penguins. After Ctrl-C the best clustering so far is kept.
    """
    solve_and_print(Job(**given_flags(flags)), as_json)


def solve_and_print(job: Job, as_json: bool) -> None:
    """Run a job while showing its progress, and print its summary."""
    with progress() as on_round:
        from distpriv.runs.runner import run_job

        summary = run_job(job, on_round=on_round)
    is_unlimited = job.min_size == 1 and job.max_clusters is None
    if is_unlimited and not OBJECTIVES[job.objective].counts_centers and summary["radius"] == 0:
        note("Every point is its own centre. To group them, give --min-size or --max-clusters.")
    print_summary(summary, job.out, as_json)
