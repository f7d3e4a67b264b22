"""`distpriv fetch`: waits for a submitted job, and brings back its results."""

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from distpriv.cli.display import print_json, print_summary, print_sweep
from distpriv.cli.flags import job_file_argument, job_flags, json_flag
from distpriv.model.errors import DistprivError

if TYPE_CHECKING:
    from distpriv.cluster.jobs_api import JobsClient, JobState
    from distpriv.runs.submission import Ticket

# Each poll downloads the whole log, so it is not done more often than a reader would notice.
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
    """Wait for a job, fetch and print its results, and return its exit code on the cluster."""
    from distpriv.cluster.log_channel import readable_part
    from distpriv.io.storage.remote import is_uri
    from distpriv.runs.submission import fetch

    state, log = _follow_log(client, ticket.submission)
    report = fetch(log, job_file, ticket)
    if report is None:
        where = "its log is above" if readable_part(log) else "its log is empty"
        reason = f" Ray says: {state.reason}" if state.reason else ""
        raise DistprivError(f"The job has {state.status} without results; {where}.{reason}")
    click.echo(report["error"], err=True, nl=False)
    if is_uri(ticket.out) and report["bytes"]:
        click.echo(f"The results are kept in {ticket.folder(job_file)}.", err=True)
    if report["summary"]:
        _print_result(json.loads(report["summary"]), ticket.out, as_json)
    return int(report["code"])


def _follow_log(client: "JobsClient", submission: str) -> tuple["JobState", str]:
    """Show a job's log as it grows, and return the job's final state and its whole log."""
    from distpriv.cluster.log_channel import readable_part

    shown = 0
    while True:
        state = client.state(submission)
        log = client.log(submission)
        readable = readable_part(log)
        click.echo(readable[shown:], err=True, nl=False)
        shown = len(readable)
        if state.is_final:
            return state, log
        time.sleep(POLL_SECONDS)


def _print_result(summary: dict[str, Any], out: str, as_json: bool) -> None:
    """Print the summary of one job, or the table of a sweep."""
    if "jobs" not in summary:
        print_summary(summary, out, as_json)
    elif as_json:
        print_json(summary)
    else:
        print_sweep(summary["jobs"])
