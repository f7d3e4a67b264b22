"""`distpriv stop`: asks a submitted job to end with what it has."""

from pathlib import Path

import click

from distpriv.cli.flags import job_file_argument


@click.command("stop")
@job_file_argument
def command(job_file: Path) -> None:
    """Stop the submitted JOB.yaml. What it has found so far can still be fetched."""
    from distpriv.cluster.jobs_api import jobs_client
    from distpriv.runs.submission import Ticket

    ticket = Ticket.load(job_file)
    with jobs_client(ticket.address) as client:
        client.stop(ticket.submission)
    click.echo(f"Stopping {ticket.submission}. Next: distpriv fetch {job_file}", err=True)
