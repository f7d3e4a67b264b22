"""What the report of a sweep says."""

import csv
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.model.errors import InvalidInput
from distpriv.report.chart import PALETTE_SIZE, Axis, Chart, gap_text, number, padded
from distpriv.runs.directory import SWEEP_FIGURES
from distpriv.runs.job import PATH_KEYS

RESULTS = ("directory", "status", *SWEEP_FIGURES, "error")
# A path may hold a name or a password, and the others may quote cells.
PRIVATE_KEYS = frozenset((*PATH_KEYS, "sheet", "query", "min_per_color"))
MAX_LISTED_JOBS = 2_000

Row = dict[str, str]


def sweep_page(table: Path, aggregates_only: bool) -> dict[str, Any]:
    """The template's variables. Errors may quote a cell, so `aggregates_only` leaves them out."""
    jobs = _read_jobs(table)
    varied = [
        name for name in jobs[0] if name not in RESULTS and len({job[name] for job in jobs}) > 1
    ]
    if aggregates_only:
        _number_private_values(jobs, varied)
    solved = [job for job in jobs if math.isfinite(_value(job["radius"]))]
    numeric = [name for name in varied if all(math.isfinite(_value(job[name])) for job in solved)]
    across = "min_size" if "min_size" in numeric else next(iter(numeric), None)
    page = {
        "headline": _headline(solved, across),
        "verdict": f"{len(solved):,} of {len(jobs):,} jobs gave a clustering.{_gaps(solved)}",
        "varied": varied,
        "n_jobs": len(jobs),
        "rows": [_listed(job, varied, aggregates_only) for job in jobs[:MAX_LISTED_JOBS]],
    }
    if solved:
        page["curves"], page["caption"] = _curves(solved, across, varied)
    return page


def _read_jobs(table: Path) -> list[Row]:
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        jobs = list(csv.DictReader(file, restval="", restkey="error"))
    if not jobs or not {"status", "radius", "lower_bound"} <= set(jobs[0]):
        raise InvalidInput(
            f"{table} lists no jobs with a status, radius and lower_bound. "
            "Run the sweep again to rewrite it."
        )
    return jobs


def _number_private_values(jobs: list[Row], varied: list[str]) -> None:
    for name in PRIVATE_KEYS.intersection(varied):
        numbers: dict[str, int] = {}
        for job in jobs:
            if math.isnan(_value(job[name])):
                job[name] = f"no. {numbers.setdefault(job[name], len(numbers) + 1)}"


def _value(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _column(jobs: list[Row], name: str) -> Floats:
    return np.array([_value(job[name]) for job in jobs])


def _headline(solved: list[Row], across: str | None) -> str:
    if not solved:
        return "No job of this sweep has a result"
    radii = f"The radius is {_extent(solved, 'radius')}"
    return f"{radii} for {across} {_extent(solved, across)}" if across else radii


def _extent(jobs: list[Row], name: str) -> str:
    values = _column(jobs, name)
    return " to ".join(dict.fromkeys([number(values.min()), number(values.max())]))


def _gaps(solved: list[Row]) -> str:
    radii, bounds = _column(solved, "radius"), _column(solved, "lower_bound")
    open_gap = radii > bounds
    if not open_gap.any():
        return " Every radius is optimal." if solved else ""
    if not (bounds[open_gap] > 0).all():
        return " For some, the gap to the optimum is unknown."
    widest = (radii[open_gap] / bounds[open_gap]).max()
    return f" Each radius is at most {gap_text(widest)} above its optimum."


def _listed(job: Row, varied: list[str], aggregates_only: bool) -> dict[str, Any]:
    return {
        "settings": [job[name] for name in varied],
        "status": job["status"],
        "figures": [_value(job.get(name, "")) for name in ("radius", "lower_bound", "seconds")],
        "error": "" if aggregates_only else job.get("error", ""),
    }


def _curves(solved: list[Row], across: str | None, varied: list[str]) -> tuple[Chart, str]:
    """One curve for each combination of the other settings."""
    xs = _column(solved, across) if across else np.arange(1.0, len(solved) + 1)
    radii, bounds = _column(solved, "radius"), _column(solved, "lower_bound")
    chart = Chart(
        f"The radius against {across or 'the job'}",
        Axis.over(across or "job", *padded(xs), whole=not (xs % 1).any()),
        Axis.over("radius", 0, 1.08 * radii.max()),
    )
    series = defaultdict(list)
    for index in np.argsort(xs, kind="stable"):
        name = ", ".join(f"{key} {solved[index][key]}" for key in varied if key != across)
        series[name or "radius"].append(index)
    for color, (name, jobs) in enumerate(list(series.items())[:PALETTE_SIZE]):
        x, upper, lower = xs[jobs], radii[jobs], bounds[jobs]
        chart.area(f"c{color}", np.append(x, x[::-1]), np.append(upper, lower[::-1]))
        chart.line(f"dashed thin c{color}", x, lower)
        chart.line(f"c{color}", x, upper, name)
        chart.dots(f"probe c{color}", x, upper)
    caption = "Dashed lines are the lower bounds. At each dot, the optimum lies between the lines."
    if len(series) > PALETTE_SIZE:
        caption += f" The first {PALETTE_SIZE} of {len(series):,} curves are drawn."
    return chart, caption
