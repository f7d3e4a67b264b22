"""The command line.

Start at `execute`, which runs a command and turns its errors into messages and exit codes. Each
command is the `command` of the module that has its name. It is imported only when it is run, and
imports the solver later still, so that `--help` answers at once.

`flags` makes options from the keys of a job, `repeats` says what a repeated option means, and
`display` prints progress and summaries. `on_cluster` is what a submitted job runs.
"""

import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

import click

from distpriv import __version__
from distpriv.backends.lean_import import import_igraph_alone
from distpriv.model.errors import DistprivError, DistprivWarning, exit_code, suggestion

COMMANDS = {
    "solve": "Cluster a table, a GIS layer or a network.",
    "anonymize": "Replace values by those of their group.",
    "verify": "Recheck a run directory.",
    "report": "Write an HTML page about a run or a sweep.",
    "export": "Write a run for a GIS, as GraphML or into a graph database.",
    "run": "Run a job file: one job, a sweep or a batch.",
    "submit": "Run a job file on a Ray cluster.",
    "status": "Show how a submitted job is doing.",
    "fetch": "Bring back the results of a submitted job.",
    "stop": "Stop a submitted job.",
}
# The exit code that shells give for Ctrl-C: 128 plus the number of SIGINT.
INTERRUPTED = 130
# At Python's default, searching the imported modules for cycles takes a tenth of a short run.
OBJECTS_PER_COLLECTION = 50_000


class _Commands(click.Group):
    """A group that imports a command only to run it, and lists them from `COMMANDS`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            ctx.fail(f"No such command {cmd_name!r}.{suggestion(cmd_name, COMMANDS)}")
        command: click.Command = import_module(f"distpriv.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="distpriv")
def _distpriv() -> None:
    """Clustering with a minimum cluster size, a near-optimal radius and a proof of how near.

    \b
    Try:
      distpriv solve example:airports --metric haversine --min-size 50 --max-clusters 20
    """


def main() -> NoReturn:
    """Run the command in `sys.argv`, and exit with its code."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    if COMMANDS.keys() & sys.argv[1:2]:
        import_igraph_alone()
    code = execute(sys.argv[1:])
    gc.freeze()  # or Python would spend a third of a second on cycles that the exit frees anyway
    sys.exit(code)


def execute(arguments: list[str]) -> int:
    """Run a command and return its exit code. DISTPRIV_DEBUG=1 lets tracebacks through."""
    with warnings.catch_warnings(), _logging_to_stderr():
        warnings.simplefilter("default", DistprivWarning)
        warnings.showwarning = _show_note
        try:
            return int(_distpriv.main(arguments, "distpriv", standalone_mode=False) or 0)
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except click.Abort:
            click.echo("Interrupted.", err=True)
            return INTERRUPTED
        except Exception as error:
            if os.environ.get("DISTPRIV_DEBUG"):
                raise
            click.echo(f"Error: {_explanation(error)}", err=True)
            return exit_code(error)


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    """Print the package's log on standard error meanwhile."""
    log, handler = logging.getLogger("distpriv"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _show_note(message: Warning | str, *details: Any, **more: Any) -> None:
    """Print a warning as a note, in place of `warnings.showwarning`."""
    click.echo(f"Note: {message}", err=True)


def _explanation(error: Exception) -> str:
    """Return the message that the user sees for an error."""
    if isinstance(error, DistprivError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Earlier results are as they were."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer rows, columns or workers."
    return f"Internal error: {error!r}. Run again with DISTPRIV_DEBUG=1, and please report it."
