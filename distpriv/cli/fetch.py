"""`distpriv fetch`"""

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from distpriv.cli.display import print_json, print_summary, print_sweep
from distpriv.cli.flags import job_file_argument, job_flags, json_flag
from distpriv.model.errors import DistprivError

if TYPE_CHECKING:
    from distpriv.cluster.jobs_api import JobsClient
    from distpriv.runs.submission import Ticket

POLL_SECONDS = 1


@click.command("fetch")
@job_file_argument
@job_flags(["overwrite"])
@json_flag
def command(job_file: Path, overwrite: bool | None, as_json: bool) -> int:
    """Wait for the submitted JOB.yaml, showing its log, and bring the results back."""
    from distpriv.cluster.jobs_api import jobs_client
    from distpriv.runs.submission import Ticket

    ticket = Ticket.load(job_file)
    ticket = replace(ticket, may_replace=ticket.may_replace or bool(overwrite))
    with jobs_client(ticket.address) as client:
        return wait_and_fetch(client, job_file, ticket, as_json)


def wait_and_fetch(client: "JobsClient", job_file: Path, ticket: "Ticket", as_json: bool) -> int:
    """Returns the exit code that the job had on the cluster."""
    from distpriv.cluster.log_channel import readable_part
    from distpriv.io.storage.remote import is_uri
    from distpriv.runs.submission import fetch

    shown = 0
    while True:
        state = client.state(ticket.submission)
        log = client.log(ticket.submission)
        readable = readable_part(log)
        click.echo(readable[shown:], err=True, nl=False)
        shown = len(readable)
        if state.is_final:
            break
        time.sleep(POLL_SECONDS)
    report = fetch(log, job_file, ticket)
    if report is None:
        where = "its log is above" if shown else "its log is empty"
        reason = f" Ray says: {state.reason}" if state.reason else ""
        raise DistprivError(f"The job has {state.status} without results; {where}.{reason}")
    click.echo(report["error"], err=True, nl=False)
    if is_uri(ticket.out) and report["bytes"]:
        click.echo(f"The results are kept in {ticket.folder(job_file)}.", err=True)
    if report["summary"]:
        summary = json.loads(report["summary"])
        if "jobs" not in summary:
            print_summary(summary, ticket.out, as_json)
        elif as_json:
            print_json(summary)
        else:
            print_sweep(summary["jobs"])
    return int(report["code"])
