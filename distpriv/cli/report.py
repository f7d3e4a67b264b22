"""`distpriv report`: writes an HTML page about a run or a sweep."""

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
    """Write one HTML file about the run or the sweep in DIR. It needs no network.

    It shows the clusters, the loads of the 200 widest, distances, sizes, colour shares and the
    search. For a sweep it draws the value and the bound against a swept number. At most 70,000
    points are drawn, remote ones always, and dots replace areas beyond 20,000 areas or 150,000
    corners.

    --aggregates-only leaves out the picture, the sites and the outliers' names, and pools colours
    with fewer than 5 points or than the minimum size. For a sweep it also hides errors and the
    names of inputs.
    """
    from distpriv.report.writing import write_report

    out = out or folder / "report.html"
    write_report(folder, out, aggregates_only, bool(overwrite))
    click.echo(f"Wrote {out}")
