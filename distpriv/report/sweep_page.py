"""What the report of a sweep says."""

import csv
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.model.errors import InvalidInput
from distpriv.objectives import OBJECTIVES, Objective
from distpriv.report.chart import HEADROOM, PALETTE_SIZE, Axis, Chart, extent, gap_text, padded
from distpriv.runs.directory import OBJECTIVE_FIGURES, SWEEP_FIGURES
from distpriv.runs.job import PATH_KEYS

RESULTS = ("directory", "status", *SWEEP_FIGURES, "error", *OBJECTIVE_FIGURES)
# A path may hold a name or a password, and the others may quote cells.
PRIVATE_KEYS = frozenset((*PATH_KEYS, "sheet", "query", "min_per_color"))
# The page lists no more jobs than this, to stay small. The sweep's own table has all.
MAX_LISTED_JOBS = 2_000

Row = dict[str, str]


def sweep_page(table: Path, aggregates_only: bool) -> dict[str, Any]:
    """Return the template's variables for a sweep.

    Errors may quote a cell, so `aggregates_only` leaves them out.
    """
    jobs = _read_jobs(table)
    varied = [
        name for name in jobs[0] if name not in RESULTS and len({job[name] for job in jobs}) > 1
    ]
    if aggregates_only:
        _number_private_values(jobs, varied)
    solved = [job for job in jobs if math.isfinite(_number_in(job["objective_value"]))]
    numeric = [
        name for name in varied if all(math.isfinite(_number_in(job[name])) for job in solved)
    ]
    across = "min_size" if "min_size" in numeric else next(iter(numeric), None)
    # The values of different objectives do not compare, so each has a chart of its own.
    groups = defaultdict(list)
    for job in solved:
        groups[job["objective"]].append(job)
    name, others = _minimised(solved or jobs), [key for key in varied if key != "objective"]
    figures = {"objective_value": name, "objective_bound": "lower bound"}
    objective = _shared_objective(solved or jobs)
    if objective is None or not objective.minimises_radius:
        figures["radius"] = "radius"
    figures |= {"mean_distance": "mean distance", "clusters": "clusters", "seconds": "seconds"}
    return {
        "headline": _headline(solved, across, len(groups)),
        "verdict": f"{len(solved):,} of {len(jobs):,} jobs gave a clustering."
        + _optimality_sentence(solved),
        "varied": varied,
        "n_jobs": len(jobs),
        "headings": list(figures.values()),
        "rows": [
            _job_row(job, varied, list(figures), aggregates_only) for job in jobs[:MAX_LISTED_JOBS]
        ],
        "curves": [_curves(group, across, others) for group in groups.values()],
    }


def _read_jobs(table: Path) -> list[Row]:
    """Return the rows of the sweep's table, as text."""
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        jobs = list(csv.DictReader(file, restval="", restkey="error"))
    if not jobs or not {"status", "radius", "lower_bound"} <= set(jobs[0]):
        raise InvalidInput(
            f"{table} lists no jobs with a status, radius and lower_bound. "
            "Run the sweep again to rewrite it."
        )
    for job in jobs:  # a table of format 1 is about the radius
        job.setdefault("objective", "radius")
        job.setdefault("objective_value", job["radius"])
        job.setdefault("objective_bound", job["lower_bound"])
    return jobs


def _shared_objective(jobs: list[Row]) -> Objective | None:
    """Return the objective of all these jobs; None if they differ, or if it is unknown."""
    name, *others = {job["objective"] for job in jobs}
    return None if others else OBJECTIVES.get(name)


def _minimised(jobs: list[Row]) -> str:
    """Return the name of what these jobs minimise."""
    objective = _shared_objective(jobs)
    # Whether a total includes opening costs is in the table only if they were swept.
    return "objective value" if objective is None else objective.title_for(has_opening_costs=None)


def _number_private_values(jobs: list[Row], varied: list[str]) -> None:
    """Replace the texts of varied settings that may be private by "no. 1", "no. 2" and so on."""
    for name in PRIVATE_KEYS.intersection(varied):
        numbers: dict[str, int] = {}
        for job in jobs:
            if math.isnan(_number_in(job[name])):
                job[name] = f"no. {numbers.setdefault(job[name], len(numbers) + 1)}"


def _number_in(text: str) -> float:
    """Return the number that a cell holds, or NaN."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def _column(jobs: list[Row], name: str) -> Floats:
    """Return one column of the jobs as numbers."""
    return np.array([_number_in(job[name]) for job in jobs])


def _headline(solved: list[Row], across: str | None, n_objectives: int) -> str:
    """Return the range of the results, and of the setting that the charts run `across`."""
    if not solved:
        return "No job of this sweep has a result"
    values = f"The {_minimised(solved)} is {extent(_column(solved, 'objective_value'))}"
    if n_objectives > 1:
        values = (
            f"Under {n_objectives} objectives the radius is {extent(_column(solved, 'radius'))}"
        )
    return f"{values} for {across} {extent(_column(solved, across))}" if across else values


def _optimality_sentence(solved: list[Row]) -> str:
    """Return the sentence on how far above their optima the jobs are at most."""
    values, bounds = _column(solved, "objective_value"), _column(solved, "objective_bound")
    open_gap = values > bounds
    if not open_gap.any():
        return f" Every {_minimised(solved)} is optimal." if solved else ""
    if not (bounds[open_gap] > 0).all():
        return " For some, the gap to the optimum is unknown."
    widest = (values[open_gap] / bounds[open_gap]).max()
    return f" Each {_minimised(solved)} is at most {gap_text(widest)} above its optimum."


def _job_row(
    job: Row, varied: list[str], figures: list[str], aggregates_only: bool
) -> dict[str, Any]:
    """Return one job's row of the page's table."""
    return {
        "settings": [job[name] for name in varied],
        "status": job["status"],
        "figures": [_number_in(job.get(name, "")) for name in figures],
        "error": "" if aggregates_only else job.get("error", ""),
    }


def _curves(solved: list[Row], across: str | None, varied: list[str]) -> tuple[Chart, str]:
    """Return a chart with a curve for each combination of the other settings, and its caption."""
    xs = _column(solved, across) if across else np.arange(1.0, len(solved) + 1)
    values, bounds = _column(solved, "objective_value"), _column(solved, "objective_bound")
    measure, objective = _minimised(solved), _shared_objective(solved)
    is_whole = objective is not None and objective.counts_centers
    chart = Chart(
        f"The {measure} against {across or 'the job'}",
        Axis.over(across or "job", *padded(xs), whole=not (xs % 1).any()),
        Axis.over(measure, 0, HEADROOM * values.max(), whole=is_whole),
    )
    series = defaultdict(list)
    for index in np.argsort(xs, kind="stable"):
        name = ", ".join(f"{key} {solved[index][key]}" for key in varied if key != across)
        series[name or measure].append(index)
    for color, (name, jobs) in enumerate(list(series.items())[:PALETTE_SIZE]):
        x, upper, lower = xs[jobs], values[jobs], bounds[jobs]
        chart.area(f"c{color}", np.append(x, x[::-1]), np.append(upper, lower[::-1]))
        chart.line(f"dashed thin c{color}", x, lower)
        chart.line(f"c{color}", x, upper, name)
        chart.dots(f"probe c{color}", x, upper)
    caption = "Dashed lines are the lower bounds. At each dot, the optimum lies between the lines."
    if len(series) > PALETTE_SIZE:
        caption += f" The first {PALETTE_SIZE} of {len(series):,} curves are drawn."
    return chart, caption
