"""`distpriv report`"""

from pathlib import Path

import click

from distpriv.cli.flags import job_flags


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="[default: DIR/report.html]"
)
@click.option("--aggregates-only", is_flag=True, help="Show no point, centre or row number.")
@job_flags(["overwrite"])
def command(folder: Path, out: Path | None, aggregates_only: bool, overwrite: bool | None) -> None:
    """Write one HTML file about the run or the sweep in DIR. It needs no network."""
    from distpriv.report.writing import write_report

    out = out or folder / "report.html"
    write_report(folder, out, aggregates_only, bool(overwrite))
    click.echo(f"Wrote {out}")
