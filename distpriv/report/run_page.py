"""What the report of one run says, whether it ran in memory or in shards."""

import math
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from typing import Any

import numpy as np

from distpriv.io.records import location_numbers
from distpriv.report.chart import counted, extent, gap_text, number
from distpriv.report.clusters import Clusters
from distpriv.report.limits import color_shares, radius_chart, size_chart
from distpriv.report.picture import cluster_picture
from distpriv.report.progress import search_chart, stage_rows
from distpriv.report.sites import coverage, site_rows
from distpriv.runs.directory import Run
from distpriv.runs.sharded_run import ShardedRun
from distpriv.runs.summary import with_objective

# The page lists no more than a reader would look through. The run's tables have the rest.
MAX_LISTED_CLUSTERS = 200
MAX_LISTED_OUTLIERS = 50
MAX_LISTED_COLUMNS = 20


def run_page(run: Run, aggregates_only: bool, clusters: Clusters | None = None) -> dict[str, Any]:
    """Return the template's variables. With `aggregates_only`, none is about a single record."""
    problem, solution, scale = run.problem, run.solution, run.summary["scale"]
    clusters = Clusters.of(problem, solution) if clusters is None else clusters
    unit = with_objective(run.summary)["unit"] or ""
    page = {
        "headline": _headline(clusters, unit),
        "verdict": _verdict(clusters, unit),
        "tiles": _tiles(clusters, unit),
        "settings": _settings(clusters, scale),
        "stages": stage_rows(solution),
        "unit": unit,
        "weighted": clusters.is_weighted,
    }
    if clusters.instance.objective.minimises_radius:  # the trace follows no other
        page["search"] = search_chart(solution, unit)
    if len(clusters):
        page |= {"sizes": size_chart(clusters), "radii": radius_chart(clusters, unit)}
        page["coverage"], page["coverage_rows"] = coverage(clusters, unit)
        if problem.colors is not None:
            page["shares"], page["color_rows"] = color_shares(clusters, aggregates_only)
    return page if aggregates_only else page | _records(clusters, run)


def _records(clusters: Clusters, run: Run) -> dict[str, Any]:
    """Return every part of the page that shows or names a point or a centre."""
    picture, caption = cluster_picture(clusters, run.summary["scale"], run.geography)
    listed = np.argsort(-clusters.radii, kind="stable")[:MAX_LISTED_CLUSTERS]
    locations = location_numbers(run.problem, run.solution.centers, run.rows)
    outliers, names = clusters.outliers[:MAX_LISTED_OUTLIERS], run.problem.names
    named = None if names is None else names.of_points(outliers)
    return {
        "picture": picture,
        "caption": caption,
        "n_clusters": len(clusters),
        "site_rows": site_rows(clusters, listed, locations),
        "has_names": clusters.names is not None,
        "n_outliers": clusters.n_outliers,
        "outlier_rows": (run.rows[outliers] if named is None else named).tolist(),
        "outliers_are_named": named is not None,
    }


def _headline(clusters: Clusters, unit: str) -> str:
    """Return the page's first sentence: the points, the clusters and the radius."""
    if not len(clusters):
        return "Every point is left out as an outlier"
    return (
        f"{counted(int(clusters.sizes.sum()), 'point')} in {counted(len(clusters), 'cluster')}, "
        f"each within {_length(clusters.solution.radius, unit)} of its centre"
    )


def _objective(clusters: Clusters, unit: str) -> tuple[str, str]:
    """Return the objective's name and its unit.

    A total has no unit, as it multiplies by weights and adds costs.
    """
    objective = clusters.instance.objective
    name = objective.title_for(clusters.problem.opening_cost is not None)
    return name, unit if objective.minimises_radius else ""


def _verdict(clusters: Clusters, unit: str) -> str:
    """Return the sentences that say how near the optimum the result is."""
    solution, (name, unit) = clusters.solution, _objective(clusters, unit)
    objective = clusters.instance.objective
    subject = "This radius" if objective.minimises_radius else f"The {name}"
    if solution.optimal:
        verdict = f"{subject} is optimal: no valid clustering has a smaller one."
    elif math.isinf(solution.ratio):
        verdict = "No lower bound above 0 was proven, so the gap to the optimum is unknown."
    else:
        bound = repr(float(solution.objective_bound))
        floor = float(Context(4, ROUND_FLOOR).create_decimal(bound))
        verdict = (
            f"{'That' if objective.minimises_radius else subject} is at most "
            f"{gap_text(solution.ratio)} above the optimum: no valid clustering "
            f"has a {name} below {_length(floor, unit)}."
        )
    if objective.is_k_means(clusters.instance) and not solution.optimal:
        verdict += " Such a bound is at best about half the optimum, so it overstates the gap."
    if (split := solution.disconnected_clusters) is not None:
        verdict += (
            f" Clusters in pieces: {split:,}." if split else " Every cluster is in one piece."
        )
    return verdict + (f" The search ended early ({solution.stopped})." if solution.stopped else "")


def _tiles(clusters: Clusters, unit: str) -> list[tuple[str, str, str]]:
    """Return the key figures, each as a title, a value and a remark."""
    solution, mean = clusters.solution, clusters.mean_distance
    factor = "no factor proven" if solution.factor is None else f"proven factor {solution.factor:g}"
    mean_text = "" if mean is None else f"mean distance {_length(mean, unit)}"
    radius = ("Radius", _length(solution.radius, unit), mean_text)
    gap = ("Gap, at most", gap_text(solution.ratio), factor)
    sizes = (
        "Cluster weights" if clusters.is_weighted else "Cluster sizes",
        extent(clusters.loads if len(clusters) else [0]),
        counted(clusters.n_outliers, "outlier"),
    )
    if clusters.instance.objective.minimises_radius:
        bound = ("Lower bound", _length(solution.lower_bound, unit), solution.proof)
        return [radius, bound, gap, sizes]
    value = (
        _objective(clusters, unit)[0].capitalize(),
        number(solution.objective_value),
        f"lower bound {number(solution.objective_bound)}",
    )
    return [value, gap, radius, sizes]


def _settings(clusters: Clusters, scale: str) -> dict[str, Any]:
    """Return the rows of the table of settings, without those that were not given."""
    problem, columns = clusters.problem, clusters.problem.columns or ()
    listed = ", ".join(columns[:MAX_LISTED_COLUMNS])
    if len(columns) > MAX_LISTED_COLUMNS:
        listed += f" and {len(columns) - MAX_LISTED_COLUMNS:,} more"
    is_directed = problem.metric == "graph" and problem.points.is_directed()
    up_to = "up to a weight of" if clusters.is_weighted else "up to"
    settings = {
        "points": f"{problem.n_points:,}",
        "columns": listed,
        "metric": problem.metric,
        "direction": is_directed and "from point to centre",
        "scale": scale,
        "objective": problem.objective,
        "total weight": clusters.is_weighted and number(clusters.instance.total, 10),
        "min_size": extent(problem.min_size, 10),
        "capacity": problem.capacity is not None and extent(problem.capacity, 10),
        "max_clusters": problem.max_clusters or "no limit",
        "min_clusters": problem.min_clusters,
        "balance": problem.balance is not None and f"{problem.balance:g}",
        "outliers": problem.outliers and f"{up_to} {problem.outliers:,}",
        "max_radius": problem.max_radius is not None and number(problem.max_radius, 10),
        "locations": problem.locations is not None and f"{problem.n_locations:,}",
        "fixed_centers": len(clusters.instance.fixed),
        "opening_cost": problem.opening_cost is not None and extent(problem.opening_cost, 10),
        "strata": len(problem.stratum_names),
        "min_colors": problem.min_colors,
        "fair": problem.fair and "exact ratios",
        "fair_tolerance": problem.fair_tolerance is not None and f"{problem.fair_tolerance:g}",
        "connected": problem.connected and "yes",
        "link_islands": problem.link_islands and "yes",
        "method": clusters.solution.method,
    }
    return {name: value for name, value in settings.items() if value}


def _length(value: float, unit: str) -> str:
    """Return a distance with its unit, if it has one."""
    return f"{number(value)}\N{NO-BREAK SPACE}{unit}" if unit else number(value)


def sharded_page(run: ShardedRun, aggregates_only: bool) -> dict[str, Any]:
    """Return the variables for a sharded run: figures of all rows, and a picture of a sample.

    The sample's weights add up to the clusters' loads, and it has each cluster's farthest row.
    Whatever counts rows or averages over them comes from the sums of all shards instead.
    """
    sample, summary, sums = run.as_sample(), run.summary, run.sums
    clusters = replace(
        Clusters.of(sample.problem, sample.solution),
        sizes=sums.sizes,
        loads=sums.weights,
        total_distances=sums.distances,
        mean_distance=summary["mean_distance"],
        n_outliers=summary["outliers"],
        is_weighted=summary["point_weights"] is not None,
    )
    page, points = run_page(sample, aggregates_only, clusters), summary["points"]
    page["settings"] |= {"points": f"{points:,}, in {summary['shards']:,} shard(s)"}
    if (drawn := len(sample.rows)) < points:
        page["verdict"] += (
            f" The picture and the shares within a distance come from a sample of {drawn:,} rows."
        )
    return page
