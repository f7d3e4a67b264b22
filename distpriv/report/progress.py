"""How the search went: its stages, and the thresholds closing in on the radius."""

from itertools import groupby

import numpy as np

from distpriv.model.solution import Solution
from distpriv.report.chart import Axis, Chart, padded

OUTCOMES = {"clustering": "threshold met", "refuted": "refuted", "undecided": "undecided"}


def stage_rows(solution: Solution) -> list[tuple[str, int, float, float]]:
    """Return each stage's name, its number of probes, their seconds and the radius after it.

    A run of format 1 names no stages, and has no rows.
    """
    stages = ((name, list(steps)) for name, steps in groupby(solution.trace, lambda x: x.stage))
    return [
        (name, len(steps), sum(step.seconds for step in steps), _radius_or_nan(steps[-1].radius))
        for name, steps in stages
        if name
    ]


def _radius_or_nan(radius: float) -> float:
    """Return the radius; before the first clustering NaN, which shows as a dash."""
    return radius if np.isfinite(radius) else np.nan


def search_chart(solution: Solution, unit: str) -> Chart:
    """Return the chart of the best radius and bound after each probe, and the thresholds."""
    trace = solution.trace
    radii = np.array([*(step.radius for step in trace[:-1]), solution.radius])
    bounds = np.array([*(step.lower_bound for step in trace[:-1]), solution.lower_bound])
    low, high = padded(np.concatenate([radii, bounds[bounds > 0]]), 0.12)
    probes = np.arange(1.0, len(radii) + 1)
    chart = Chart(
        "The best radius and the lower bound after each probe",
        Axis.over("probe", 0.5, len(radii) + 0.5, whole=True),
        Axis.over(unit or "distance", max(low, 0.0), high),
    )
    steps = np.append(probes, chart.x.high).repeat(2)[1:-1]
    upper, lower = radii.repeat(2), bounds.repeat(2)
    chart.area("gap", np.append(steps, steps[::-1]), np.append(upper, lower[::-1]))
    chart.line("radius", steps, np.where(np.isfinite(upper), upper, np.nan), "best radius")
    chart.line("bound", steps, lower, "lower bound")
    thresholds = np.array([step.threshold for step in trace])
    # The first bound and the first clustering aim at no threshold, and fall outside the axis.
    in_sight = (thresholds > chart.y.low) & (thresholds <= chart.y.high)
    for outcome, name in OUTCOMES.items():
        chosen = in_sight & np.array([step.outcome == outcome for step in trace], dtype=bool)
        chart.dots(f"probe {outcome}", probes[: len(trace)][chosen], thresholds[chosen], name)
    return chart
