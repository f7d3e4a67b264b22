"""`distpriv status`: shows the state of a submitted job."""

from pathlib import Path

import click

from distpriv.cli.display import print_json, print_rows
from distpriv.cli.flags import job_file_argument, json_flag


@click.command("status")
@job_file_argument
@json_flag
def command(job_file: Path, as_json: bool) -> None:
    """Show whether the submitted JOB.yaml is pending, running, succeeded, failed or stopped."""
    from distpriv.cluster.jobs_api import jobs_client
    from distpriv.runs.submission import Ticket

    ticket = Ticket.load(job_file)
    with jobs_client(ticket.address) as client:
        state = client.state(ticket.submission)
    facts = {"submission": ticket.submission, "status": state.status}
    if state.reason:
        facts["reason"] = state.reason
    if as_json:
        print_json(facts)
    else:
        print_rows(facts)
