"""`distpriv submit`: sends a job file to a Ray cluster."""

from pathlib import Path
from typing import Any

import click

from distpriv.cli.display import print_json
from distpriv.cli.fetch import wait_and_fetch
from distpriv.cli.flags import given_flags, job_file_argument, job_flags, json_flag


@click.command("submit")
@job_file_argument
@click.option("--address", required=True, metavar="URL", help="The cluster's dashboard.")
@click.option("--no-wait", is_flag=True, help="Return at once; then use status, fetch and stop.")
@job_flags(["out", "workers", "overwrite", "resume"])
@json_flag
def command(job_file: Path, address: str, no_wait: bool, as_json: bool, **flags: Any) -> int:
    """Run JOB.yaml on a Ray cluster, show its log, and bring the results back.

    The cluster's token is read from RAY_AUTH_TOKEN, RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token.
    """
    from distpriv.cluster.jobs_api import jobs_client
    from distpriv.runs.job_file import read_job_file
    from distpriv.runs.submission import submit

    grid = read_job_file(job_file, **given_flags(flags))
    with jobs_client(address) as client:
        ticket = submit(client, address, job_file, grid)
        click.echo(f"Submitted {ticket.submission}. Later: distpriv fetch {job_file}", err=True)
        if not no_wait:
            return wait_and_fetch(client, job_file, ticket, as_json)
    if as_json:
        print_json({"submission": ticket.submission})
    return 0
