"""Charts of the clusters against their limits: sizes, radii and colour shares."""

from dataclasses import dataclass

import numpy as np

from distpriv.model.arrays import Ints
from distpriv.report.chart import MAX_BARS, PALETTE_SIZE, Axis, Chart, number, spread
from distpriv.report.clusters import Clusters

# A report of aggregates names no colour that fewer points have, whatever the minimum size.
FEWEST_NAMED = 5


@dataclass(frozen=True)
class ColorRow:
    name: str
    overall: float
    lowest: float
    highest: float
    fewest: int
    required: int | None


def size_chart(clusters: Clusters) -> Chart:
    problem, shown = clusters.problem, spread(np.argsort(clusters.sizes, kind="stable"))
    sizes, capacities = clusters.sizes[shown].astype(float), np.zeros(0)
    if clusters.instance.capacity is not None and problem.capacity is not None:
        capacities = problem.capacity[clusters.solution.centers[shown]].astype(float)
    # A capacity far above every size is drawn at the top edge, or it would flatten the bars.
    top = 1.08 * min(np.append(sizes, capacities).max(), 3 * sizes.max())
    y = Axis.over("points", 0, top, whole=True)
    chart = Chart("Cluster sizes against their limits", _ranked(clusters, "smallest first"), y)
    chart.bars("plain", np.zeros(len(sizes)), sizes)
    chart.level("limit", problem.min_size, f"minimum size {problem.min_size:,}")
    if len(capacities):
        name = f"capacity {capacities[0]:,.0f}" if np.ptp(capacities) == 0 else "capacity"
        edges = np.linspace(0, 1, len(sizes) + 1)
        chart.line("ceiling", edges.repeat(2)[1:-1], capacities.repeat(2), name)
    return chart


def radius_chart(clusters: Clusters, unit: str) -> Chart:
    radii, bound = clusters.radii[spread(np.argsort(clusters.radii))], clusters.solution.lower_bound
    y = Axis.over(unit or "distance", 0, 1.08 * radii.max())
    chart = Chart("The radius of each cluster", _ranked(clusters, "tightest first"), y)
    chart.bars("plain", np.zeros(len(radii)), radii)
    chart.level("bound dashed", bound, f"lower bound {number(bound)} on the widest")
    return chart


def color_shares(clusters: Clusters, aggregates_only: bool) -> tuple[Chart, list[ColorRow]]:
    """Shares of the commonest colours; the rest are pooled."""
    problem = clusters.problem
    assert problem.colors is not None
    totals = np.bincount(problem.colors)
    named = np.argsort(-totals, kind="stable")[: PALETTE_SIZE - (len(totals) > PALETTE_SIZE)]
    if aggregates_only:
        named = named[totals[named] >= max(problem.min_size, FEWEST_NAMED)]
    names = [str(problem.color_names[code]) for code in named]
    if len(named) < len(totals):
        names.append(f"rarer colours ({len(totals) - len(named):,})")
    column_of = np.full(len(totals), len(named))
    column_of[named] = np.arange(len(named))
    counts = _cross_table(clusters, column_of[problem.colors], len(names))
    shares, overall = counts / clusters.sizes[:, None], np.bincount(column_of, totals) / sum(totals)

    y = Axis("share", 0, 1, [(share, f"{share:.0%}") for share in np.linspace(0, 1, 5)])
    chart = Chart("Colour shares in each cluster", _ranked(clusters, f"by share of {names[0]}"), y)
    shown = shares[spread(np.argsort(shares[:, 0], kind="stable"))]
    for column, (share, top) in enumerate(zip(shown.T, shown.cumsum(axis=1).T, strict=True)):
        chart.bars(f"c{column}", top - share, top, names[column])
    for level in overall.cumsum()[:-1]:
        chart.level("overall", level, "share of all points")
    minimums = [] if problem.color_minimum is None else problem.color_minimum[named].tolist()
    required = minimums + [None] * (len(names) - len(minimums))
    columns = (names, overall, shares.min(axis=0), shares.max(axis=0), counts.min(axis=0), required)
    return chart, [ColorRow(*row) for row in zip(*columns, strict=True)]


def _cross_table(clusters: Clusters, columns: Ints, width: int) -> Ints:
    cells = (clusters.solution.labels * width + columns)[clusters.members]
    return np.bincount(cells, minlength=len(clusters) * width).reshape(-1, width)


def _ranked(clusters: Clusters, order: str) -> Axis:
    some = f"{MAX_BARS} evenly spaced of " if len(clusters) > MAX_BARS else ""
    return Axis(f"{some}{len(clusters):,} cluster{'s' * (len(clusters) != 1)}, {order}", 0, 1)
