"""Charts of the clusters against their limits: sizes, radii and colour shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.problem import Problem
from distpriv.report.chart import (
    HEADROOM,
    MAX_BARS,
    PALETTE_SIZE,
    Axis,
    Chart,
    counted,
    evenly_spaced,
    number,
)
from distpriv.report.clusters import Clusters
from distpriv.verification.constraints import balanced_range

# A report of aggregates names no colour that fewer points have, whatever the minimum size.
FEWEST_NAMED = 5


@dataclass(frozen=True)
class ColorRow:
    """One colour's share of the whole, its extreme shares of a cluster, and its least load."""

    name: str
    overall: float
    lowest: float
    highest: float
    fewest: float
    required: float | None


def size_chart(clusters: Clusters) -> Chart:
    """Return the chart of each cluster's weight, or its points, against its limits."""
    problem, weights = clusters.problem, clusters.loads
    shown = evenly_spaced(np.argsort(weights, kind="stable"))
    sizes, sites = weights[shown], clusters.solution.centers[shown]
    minimums = np.broadcast_to(problem.min_size, problem.n_locations)[sites].astype(float)
    capacities = np.zeros(0) if problem.capacity is None else problem.capacity[sites].astype(float)
    if problem.balance is not None:
        least, most = balanced_range(problem)
        minimums = np.maximum(minimums, least)
        capacities = np.minimum(capacities if len(capacities) else np.full(len(sites), most), most)
    # A capacity far above every size is drawn at the top edge, or it would flatten the bars.
    top = HEADROOM * min(np.append(sizes, capacities).max(), 3 * sizes.max())
    weighted = clusters.is_weighted
    y = Axis.over("weight" if weighted else "points", 0, top, whole=not weighted)
    chart = Chart(
        "Cluster sizes against their limits", _cluster_axis(clusters, "smallest first"), y
    )
    chart.bars("plain", np.zeros(len(sizes)), sizes)
    _draw_limit(chart, "limit", "minimum size", minimums)
    _draw_limit(chart, "ceiling", "capacity", capacities)
    return chart


def _draw_limit(chart: Chart, style: str, name: str, limits: Floats) -> None:
    """Draw a stepped line with one limit for each bar, if there are any."""
    if len(limits):
        name += f" {number(limits[0], 10)}" if np.ptp(limits) == 0 else ""
        edges = np.linspace(0, 1, len(limits) + 1)
        chart.line(style, edges.repeat(2)[1:-1], limits.repeat(2), name)


def radius_chart(clusters: Clusters, unit: str) -> Chart:
    """Return the chart of each cluster's radius, with the bound and the mean distance."""
    radii, bound = (
        clusters.radii[evenly_spaced(np.argsort(clusters.radii))],
        clusters.solution.lower_bound,
    )
    y = Axis.over(unit or "distance", 0, HEADROOM * radii.max())
    chart = Chart("The radius of each cluster", _cluster_axis(clusters, "tightest first"), y)
    chart.bars("plain", np.zeros(len(radii)), radii)
    if clusters.instance.objective.minimises_radius:
        chart.level("bound dashed", bound, f"lower bound {number(bound)} on the widest")
    if (cap := clusters.problem.max_radius) is not None and cap <= y.high:
        chart.level("limit", cap, f"max_radius {number(cap)}")
    if (mean := clusters.mean_distance) is not None:
        chart.level("overall", mean, f"mean distance {number(mean)}")
    return chart


def color_shares(clusters: Clusters, aggregates_only: bool) -> tuple[Chart, list[ColorRow]]:
    """Return the chart and the table of the commonest colours' shares. The rest are pooled."""
    problem = clusters.problem
    assert problem.colors is not None
    totals = np.bincount(problem.colors, problem.point_weights)
    named = _named_colors(problem, totals, aggregates_only)
    names = [str(problem.color_names[code]) for code in named]
    if len(named) < len(totals):
        names.append(f"rarer colours ({len(totals) - len(named):,})")
    column_of = np.full(len(totals), len(named))
    column_of[named] = np.arange(len(named))
    counts = _cross_table(clusters, column_of[problem.colors], len(names))
    shares, overall = _as_shares(counts), _as_shares(np.bincount(column_of, totals).astype(float))

    y = Axis.of_shares("share")
    chart = Chart(
        "Colour shares in each cluster", _cluster_axis(clusters, f"by share of {names[0]}"), y
    )
    shown = shares[evenly_spaced(np.argsort(shares[:, 0], kind="stable"))]
    for column, (share, top) in enumerate(zip(shown.T, shown.cumsum(axis=1).T, strict=True)):
        chart.bars(f"c{column}", top - share, top, names[column])
    for level in overall.cumsum()[:-1]:
        chart.level("overall", level, clusters.share_title)
    minimums = [] if problem.color_minimum is None else problem.color_minimum[named].tolist()
    required = minimums + [None] * (len(names) - len(minimums))
    columns = (names, overall, shares.min(axis=0), shares.max(axis=0), counts.min(axis=0), required)
    return chart, [ColorRow(*row) for row in zip(*columns, strict=True)]


def _named_colors(problem: Problem, totals: Any, aggregates_only: bool) -> Ints:
    """Return the colours that the report shows by name, the commonest first."""
    assert problem.colors is not None
    # The pooled rest needs a colour of the palette too.
    count = PALETTE_SIZE - 1 if len(totals) > PALETTE_SIZE else PALETTE_SIZE
    named = np.argsort(-totals, kind="stable")[:count]
    if not aggregates_only:
        return named
    is_common = (np.bincount(problem.colors) >= FEWEST_NAMED) & (totals >= np.max(problem.min_size))
    return np.asarray(named[is_common[named]])


def _cross_table(clusters: Clusters, columns: Ints, width: int) -> Floats:
    """Return the weight of each cluster in each column, given each point's column."""
    cells = (clusters.solution.labels * width + columns)[clusters.members]
    weights, given = np.ones(len(cells)), clusters.problem.point_weights
    weights = weights if given is None else given[clusters.members]
    return np.bincount(cells, weights, len(clusters) * width).astype(float).reshape(-1, width)


def _as_shares(amounts: Floats) -> Floats:
    """Return each row divided by its sum. A row that weighs nothing stays 0."""
    totals = amounts.sum(axis=-1, keepdims=True)
    return amounts / np.where(totals > 0, totals, 1)


def _cluster_axis(clusters: Clusters, order: str) -> Axis:
    """Return the axis along which the clusters stand in this order."""
    some = f"{MAX_BARS} evenly spaced of " if len(clusters) > MAX_BARS else ""
    return Axis(f"{some}{counted(len(clusters), 'cluster')}, {order}", 0, 1)
