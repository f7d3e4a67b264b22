"""Turns rows of results into a Markdown table, and puts it between its markers in a page."""

import fcntl
import math
import re
import statistics
from dataclasses import dataclass, field
from numbers import Integral, Real


class Precise(float):
    """A figure to show with five significant digits. Times and the like get three."""


@dataclass(frozen=True)
class Row:
    """One run's line. The same name in a run with another seed is the same line of the table."""

    name: str
    cells: dict = field(default_factory=dict)  # column: a number or text
    targets: dict = field(default_factory=dict)  # target: whether it is met
    losses: dict = field(default_factory=dict)  # measure: whether the other method is better

    @property
    def missed(self):
        return [target for target, met in self.targets.items() if not met]

    @property
    def lost(self):
        return [measure for measure, lost in self.losses.items() if lost]

    def __str__(self):
        parts = [", ".join(f"{column} {spread([value])}" for column, value in self.cells.items())]
        if self.lost:
            parts.append(f"[we lose on {', '.join(self.lost)}]")
        if self.targets:
            verdict = "MISSED" if self.missed else "met"
            parts.append(f"[{verdict}: {'; '.join(self.missed or self.targets)}]")
        return f"{self.name:<44} {'  '.join(parts)}"


def spread(values):
    """The median, with the least and the greatest where they show a difference."""
    if not all(isinstance(value, Real) for value in values):
        return " / ".join(dict.fromkeys(map(str, values)))
    figures = statistics.median(values), min(values), max(values)
    middle, least, most = (_number(figure, like=values[0]) for figure in figures)
    return middle if least == most else f"{middle} ({least} to {most})"


def _number(value, like):
    if not math.isfinite(value):
        return "∞" if value > 0 else str(value)
    if value == 0 or (isinstance(like, Integral) and value % 1 == 0):
        return f"{value:,.0f}"
    digits = 5 if isinstance(like, Precise) else 3
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), digits + 1)
    shown = f"{value:z,.{decimals}f}"
    return shown.rstrip("0").rstrip(".") if decimals else shown


def table(rows):
    """A target counts as missed, and a case as lost, if that is so with any seed."""
    runs_of = {}
    for row in rows:
        runs_of.setdefault(row.name, []).append(row)
    lines = [{"Job": name, **_merged(runs)} for name, runs in runs_of.items()]
    columns = dict.fromkeys(["Job", *(column for row in rows for column in row.cells)])
    columns = [*columns, *(c for c in ("We lose on", "Target") if any(x[c] for x in lines))]
    body = [[line.get(column, "") for column in columns] for line in lines]
    return "\n".join([_line(columns), "|---" * len(columns) + "|", *map(_line, body)])


def _merged(runs):
    columns = dict.fromkeys(column for run in runs for column in run.cells)
    cells = {c: spread([run.cells[c] for run in runs if c in run.cells]) for c in columns}
    lost = dict.fromkeys(measure for run in runs for measure in run.lost)
    missed = dict.fromkeys(target for run in runs for target in run.missed)
    met = dict.fromkeys(target for run in runs for target in run.targets if target not in missed)
    verdicts = [f"**Missed: {'; '.join(missed)}.**"] * bool(missed)
    verdicts += [f"Met: {'; '.join(met)}."] * bool(met)
    losses = f"**{', '.join(lost)}**" if lost else ""
    return cells | {"We lose on": losses, "Target": " ".join(verdicts)}


def _line(cells):
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def block(settings, rows, origin):
    return "\n\n".join(filter(None, [settings, table(rows), f"<sub>{origin}</sub>"]))


def publish(page, suite, content):
    """Replace what stands between the suite's markers. False if the page has none."""
    start, end = f"<!-- {suite} -->\n", f"<!-- /{suite} -->"
    between = re.compile(f"{re.escape(start)}.*?{re.escape(end)}", re.DOTALL)
    with page.open("r+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # runs on other cores may write the same page
        changed, found = between.subn(lambda _: f"{start}\n{content}\n\n{end}", file.read())
        if found:
            file.seek(0)
            file.write(changed)
            file.truncate()
    return bool(found)
