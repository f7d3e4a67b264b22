"""Flags made from the keys of a job, so that the two cannot drift apart."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from distpriv.cli.repeats import Flag
from distpriv.runs.job import CONSTRAINT, DATA, KEYS, OUTPUT, READING, SOLVER, Job

Command = TypeVar("Command", bound=Callable[..., Any])

option = partial(click.option, cls=Flag)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
job_file_argument = click.argument("job_file", metavar="JOB.yaml", type=click.Path(path_type=Path))

HEADINGS = {
    CONSTRAINT: "Rules and objective",
    DATA: "What to cluster",
    READING: "How the file is read",
    SOLVER: "The search",
    OUTPUT: "Output",
}


class GroupedHelp(click.Command):
    """Lists the flags of a job under the headings of their groups, after the command's own."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the options of `--help` under the headings of their groups."""
        sections: dict[str, list[tuple[str, str]]] = {
            x: [] for x in ("Options", *HEADINGS.values())
        }
        for flag in self.get_params(ctx):
            if record := flag.get_help_record(ctx):
                key = KEYS.get(flag.name or "")
                sections[HEADINGS[key.group] if key else "Options"].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def job_flags(names: Iterable[str], hidden: bool = False) -> Callable[[Command], Command]:
    """Add a flag for each key. A flag that is not given passes None; see `given_flags`."""

    def decorate(command: Command) -> Command:
        for name in reversed(list(names)):
            command = _flag(name, hidden)(command)
        return command

    return decorate


def given_flags(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that the user gave, so that the others keep the job's defaults."""
    return {name: value for name, value in flags.items() if value is not None}


def _flag(name: str, hidden: bool) -> Callable[[Command], Command]:
    """Return the decorator that adds the option for one key."""
    key, flag, default = KEYS[name], f"--{name.replace('_', '-')}", getattr(Job, name)
    if key.shape == "SWITCH":
        both = f"{flag}/--no-{flag[2:]}" if default is None else flag
        return click.option(both, is_flag=True, default=None, help=key.help, hidden=hidden)
    text = key.help if default is None else f"{key.help}  [default: {default}]"
    if isinstance(key.shape, tuple):
        return click.option(flag, metavar="|".join(key.shape), help=text, hidden=hidden)
    kind = {"N": int, "NUMBER": float}.get(key.shape, str)
    return option(flag, type=kind, metavar=key.shape, help=text, hidden=hidden)
