"""From a run directory or a sweep to its HTML file."""

from pathlib import Path
from typing import Any

from distpriv import __version__
from distpriv.io.storage.files import atomic_write, check_output_file
from distpriv.model.errors import InvalidInput, require_extra
from distpriv.report.chart import SIDE, number
from distpriv.report.release_page import release_page
from distpriv.report.run_page import run_page, sharded_page
from distpriv.report.sweep_page import sweep_page
from distpriv.runs.directory import SWEEP_TABLE, is_sharded, read_run
from distpriv.runs.sharded_run import ShardedRun

SIGNATURE = b'<meta name="generator" content="distpriv">'


def write_report(folder: Path, out: Path, aggregates_only: bool, overwrite: bool) -> None:
    """Write the report on a run or a sweep.

    A report can be made again at any time, so an earlier one is replaced unasked.
    """
    require_extra("jinja2", "report")
    if (folder / SWEEP_TABLE).is_file():
        template, page = "sweep.html", sweep_page(folder / SWEEP_TABLE, aggregates_only)
    elif is_sharded(folder):
        template, page = "run.html", sharded_page(ShardedRun.read(folder), aggregates_only)
    else:
        template, page = "run.html", run_page(read_run(folder), aggregates_only)
    check_output_file(out, overwrite or _is_report(out))
    page |= {"title": folder.resolve().name, "aggregates_only": aggregates_only}
    _write(out, template, page)


def check_release_report(out: Path, overwrite: bool, source: str | None = None) -> None:
    """Raise `InvalidInput` if the report could not be written, before the release is made."""
    require_extra("jinja2", "report")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InvalidInput(f"The report is a web page, so end its name in .html, not {out.name!r}.")
    check_output_file(out, overwrite or _is_report(out), source, "the report")


def write_release_report(summary: dict[str, Any], out: Path, title: str) -> None:
    """Write the report on a release, from its summary."""
    _write(out, "release.html", release_page(summary) | {"title": title})


def _write(out: Path, template: str, page: dict[str, Any]) -> None:
    """Fill a template with the page's variables, and write it whole or not at all."""
    with atomic_write(out) as file:
        file.write(_environment().get_template(template).render(page).encode(errors="replace"))


def _is_report(path: Path) -> bool:
    """Whether the file is a report of ours."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return SIGNATURE in file.read(200)


def _environment() -> Any:
    """Return the Jinja environment. It escapes every variable, and no template marks one safe."""
    jinja2 = require_extra("jinja2", "report")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("distpriv.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent="{:.1%}".format)
    environment.globals.update(side=SIDE, version=__version__)
    return environment
