"""What the report of one run says."""

import math
from decimal import ROUND_FLOOR, Context
from typing import Any

import numpy as np

from distpriv.io.records import location_numbers
from distpriv.model.solution import Solution
from distpriv.report.chart import gap_text, number
from distpriv.report.clusters import Clusters
from distpriv.report.limits import color_shares, radius_chart, size_chart
from distpriv.report.picture import cluster_picture
from distpriv.report.progress import search_chart
from distpriv.runs.directory import Run

MAX_LISTED_CLUSTERS = 200
MAX_LISTED_OUTLIERS = 50
MAX_LISTED_COLUMNS = 20


def run_page(run: Run, aggregates_only: bool) -> dict[str, Any]:
    """The template's variables. With `aggregates_only`, nothing of a record is among them."""
    problem, solution, scale = run.problem, run.solution, run.summary["scale"]
    clusters = Clusters.of(problem, solution)
    unit = "km" if problem.metric == "haversine" else ""
    page = {
        "headline": _headline(clusters, unit),
        "verdict": _verdict(solution, unit),
        "tiles": _tiles(clusters, unit),
        "settings": _settings(clusters, scale),
        "search": search_chart(solution, unit),
    }
    if len(clusters):
        page |= {"sizes": size_chart(clusters), "radii": radius_chart(clusters, unit)}
        if problem.colors is not None:
            page["shares"], page["color_rows"] = color_shares(clusters, aggregates_only)
    return page if aggregates_only else page | _records(clusters, run)


def _records(clusters: Clusters, run: Run) -> dict[str, Any]:
    """Every part of the page that shows or names a point or a centre."""
    picture, caption = cluster_picture(clusters, run.summary["scale"])
    listed = np.argsort(-clusters.radii, kind="stable")[:MAX_LISTED_CLUSTERS]
    locations = location_numbers(run.problem, run.solution.centers, run.rows)
    columns = (locations, clusters.sizes, clusters.radii)
    return {
        "picture": picture,
        "caption": caption,
        "n_clusters": len(clusters),
        "cluster_rows": list(zip(listed, *(column[listed] for column in columns), strict=True)),
        "n_outliers": len(clusters.outliers),
        "outlier_rows": run.rows[clusters.outliers[:MAX_LISTED_OUTLIERS]].tolist(),
    }


def _headline(clusters: Clusters, unit: str) -> str:
    if not len(clusters):
        return "Every point is left out as an outlier"
    return (
        f"{_counted(len(clusters.members), 'point')} in {_counted(len(clusters), 'cluster')}, "
        f"each within {_length(clusters.solution.radius, unit)} of its centre"
    )


def _verdict(solution: Solution, unit: str) -> str:
    if solution.optimal:
        verdict = "This radius is optimal: no valid clustering has a smaller one."
    elif math.isinf(solution.ratio):
        verdict = "No lower bound above 0 was proven, so the gap to the optimum is unknown."
    else:
        floor = float(Context(4, ROUND_FLOOR).create_decimal(repr(solution.lower_bound)))
        verdict = (
            f"That is at most {gap_text(solution.ratio)} above the optimum: no valid clustering "
            f"has a radius below {_length(floor, unit)}."
        )
    return verdict + (f" The search ended early ({solution.stopped})." if solution.stopped else "")


def _tiles(clusters: Clusters, unit: str) -> list[tuple[str, str, str]]:
    solution, sizes = clusters.solution, clusters.sizes
    factor = "no factor proven" if solution.factor is None else f"proven factor {solution.factor:g}"
    extremes = sorted({sizes.min(), sizes.max()}) if len(sizes) else [0]
    return [
        ("Radius", _length(solution.radius, unit), "farthest point from its centre"),
        ("Lower bound", _length(solution.lower_bound, unit), solution.proof),
        ("Gap, at most", gap_text(solution.ratio), factor),
        (
            "Cluster sizes",
            " to ".join(f"{size:,}" for size in extremes),
            _counted(len(clusters.outliers), "outlier"),
        ),
    ]


def _settings(clusters: Clusters, scale: str) -> dict[str, Any]:
    problem, columns = clusters.problem, clusters.problem.columns or ()
    more = len(columns) - MAX_LISTED_COLUMNS
    settings = {
        "points": f"{problem.n_points:,}",
        "columns": ", ".join(columns[:MAX_LISTED_COLUMNS]) + f" and {more:,} more" * (more > 0),
        "metric": problem.metric,
        "scale": scale,
        "min_size": problem.min_size,
        "max_clusters": problem.max_clusters or "no limit",
        "outliers": problem.outliers and f"up to {problem.outliers:,}",
        "locations": problem.locations is not None and f"{problem.n_locations:,}",
        "fair": problem.fair and "exact ratios",
        "fair_tolerance": problem.fair_tolerance is not None and f"{problem.fair_tolerance:g}",
        "method": clusters.solution.method,
    }
    return {name: value for name, value in settings.items() if value}


def _length(value: float, unit: str) -> str:
    return f"{number(value)}\N{NO-BREAK SPACE}{unit}" if unit else number(value)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
