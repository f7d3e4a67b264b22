"""Draws the clusters, in a number of bytes that does not grow with the data."""

import heapq
from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from distpriv.model.arrays import Floats, Ints
from distpriv.model.borders import border_matrix
from distpriv.model.geography import Geography
from distpriv.report.chart import PALETTE_SIZE, Axis, Chart, number, padded
from distpriv.report.clusters import Clusters
from distpriv.report.layout import Layout, lay_out

# A dot takes 13 bytes, so these keep the picture below a megabyte.
MAX_DOTS = 60_000
MAX_OUTLIER_DOTS = 10_000
# With more clusters, outlines and centres would hide the points.
MAX_OUTLINED = 200
# A hull with so many corners looks smooth.
MAX_OUTLINE_CORNERS = 100
# With more clusters, their names would crowd each other out.
MAX_LABELLED = 60
# More dots than this would hide the streets.
FEW_JUNCTIONS = 200
# Width over height. Data of another shape get empty space, never another scale.
ASPECTS = (1.25, 2.4)


def cluster_picture(
    clusters: Clusters, scale: str, geography: Geography | None = None
) -> tuple[Chart, str]:
    """Return the picture and its caption."""
    layout = lay_out(clusters, scale, geography)
    chart, caption = _frame(layout), layout.caption
    shown = _thinned(chart, layout.points, clusters.members, MAX_DOTS)
    labels = clusters.solution.labels[shown]
    outlined = 0 < len(clusters) <= MAX_OUTLINED
    tooltips, backdrop = _tooltips(clusters) if outlined else None, layout.outlines
    if backdrop is None or backdrop.neighbors is None:
        colors = _colors(layout.centers, np.unique(labels))
    else:
        colors = _map_colors(backdrop.neighbors, len(clusters))
    if backdrop is not None:
        backdrop.draw(chart, colors, tooltips)
    elif tooltips:
        _draw_hulls(chart, clusters, layout, colors, tooltips)
    if backdrop is None or not backdrop.are_areas:  # an area stands for its point
        size = _dot_size(len(shown), on_streets=backdrop is not None)
        for color in range(PALETTE_SIZE):
            chart.dots(f"{size} c{color}", *layout.points[shown[colors[labels] == color]].T)
    if outlined:
        _mark_centers(chart, clusters, layout)
    outliers = _thinned(chart, layout.points, clusters.outliers, MAX_OUTLIER_DOTS)
    x, y = layout.points[outliers].T
    chart.dots("outlier", x, y, name="outlier")
    chart.dots("hole", x, y)
    if (drawn := len(shown) + len(outliers)) < len(layout.points):
        caption += f" Where points crowd, one stands for its neighbours: {drawn:,} are drawn."
    if len(clusters) > PALETTE_SIZE:
        caption += " Colours repeat; they only tell neighbours apart."
    return chart, caption


def _dot_size(count: int, on_streets: bool) -> str:
    """Return the style of the dots: the more there are, the smaller, so that they stay apart."""
    if on_streets and count >= FEW_JUNCTIONS:
        return "tiny"
    if count < 600:
        return "large"
    return "medium" if count < 8_000 else "small"


def _frame(layout: Layout) -> Chart:
    """Return an empty chart whose axes hold all of the layout, undistorted."""
    corners = np.empty((0, 2)) if layout.outlines is None else layout.outlines.corners
    everything = np.vstack([layout.points, layout.centers, corners])
    ranges = np.array([padded(values, 0.04) for values in everything.T])
    aspect = None
    if layout.stretch is not None:
        width, height = np.diff(ranges).ravel() * (layout.stretch, 1)
        aspect = float(np.clip(width / height, *ASPECTS))
        spans = np.array(
            [max(width, height * aspect) / layout.stretch, max(height, width / aspect)]
        )
        ranges = ranges.mean(axis=1, keepdims=True) + np.outer(spans, [-0.5, 0.5])
    x = Axis.over(layout.titles[0], *ranges[0])
    y = Axis.over(layout.titles[1], *ranges[1], whole=layout.stretch is None)
    if layout.is_map:
        x = replace(x, ticks=[(at, _degrees((at + 180) % 360 - 180, "EW")) for at, _ in x.ticks])
        y = replace(y, ticks=[(at, _degrees(at, "NS")) for at, _ in y.ticks if abs(at) <= 90])
    if layout.is_projection:
        x, y = replace(x, ticks=()), replace(y, ticks=())
    return Chart("The points, coloured by cluster", x, y, aspect)


def _degrees(angle: float, sides: str) -> str:
    """Return an angle as a tick's label. `sides` has the letters for above and below 0."""
    side = "" if abs(angle) in (0, 180) else sides[int(angle < 0)]
    return f"{abs(angle):.8g}°{side}"


def _thinned(chart: Chart, positions: Floats, points: Ints, limit: int) -> Ints:
    """Return at most `limit` of the points, one for each cell of a fine grid.

    Unlike a random sample, that keeps every remote point.
    """
    cells_per_side = 600
    while len(points) > limit:
        column, row = (
            (axis.share(values) * cells_per_side).astype(np.int64)
            for axis, values in zip((chart.x, chart.y), positions[points].T, strict=True)
        )
        points = points[np.unique(column * cells_per_side + row, return_index=True)[1]]
        cells_per_side = cells_per_side * 4 // 5
    return points


def _colors(centers: Floats, visible: Ints) -> Ints:
    """Give each visible cluster a colour that the nearest ones do not have."""
    colors = np.zeros(len(centers), np.int64)
    if len(visible):
        count = min(PALETTE_SIZE, len(visible))
        near = KDTree(centers[visible]).query(centers[visible], range(1, count + 1))[1]
        chosen: list[int] = []
        for turn, neighbors in enumerate(near.tolist()):
            taken = {chosen[other] for other in neighbors if other < turn}
            in_turn = ((turn + offset) % PALETTE_SIZE for offset in range(PALETTE_SIZE))
            chosen.append(next((color for color in in_turn if color not in taken), 0))
        colors[visible] = chosen
    return colors


def _map_colors(neighbors: Ints, n_clusters: int) -> Ints:
    """Give each region a colour that none of its neighbours has, or else that the fewest have.

    The region with the fewest neighbours is set aside, again and again, and the last is coloured
    first. On a map of whole regions, each then has at most five coloured neighbours at its sides.
    """
    matrix = border_matrix(neighbors, n_clusters)
    beside, degrees = np.split(matrix.indices, matrix.indptr[1:-1]), np.diff(matrix.indptr).tolist()
    queue = sorted((degree, region) for region, degree in enumerate(degrees))
    set_aside: dict[int, None] = {}
    while queue:
        if (region := heapq.heappop(queue)[1]) not in set_aside:
            set_aside[region] = None
            for other in beside[region].tolist():
                degrees[other] -= 1
                heapq.heappush(queue, (degrees[other], other))
    colors = np.full(n_clusters, PALETTE_SIZE)
    for region in reversed(set_aside):
        uses = np.bincount(colors[beside[region]], minlength=PALETTE_SIZE)
        in_turn = (region + np.arange(PALETTE_SIZE)) % PALETTE_SIZE
        colors[region] = in_turn[uses[in_turn].argmin()]
    return colors


def _tooltips(clusters: Clusters) -> list[str]:
    """Return each cluster's tooltip."""
    tooltips = []
    for at, weight in enumerate(clusters.loads):
        name = "" if clusters.names is None else f", {clusters.names[at]}"
        weighing = f", weight {number(weight)}" if clusters.is_weighted else ""
        size, radius = clusters.sizes[at], number(clusters.radii[at])
        tooltips.append(f"Cluster {at}{name}: {size:,} points within {radius}{weighing}")
    return tooltips


def _draw_hulls(
    chart: Chart, clusters: Clusters, layout: Layout, colors: Ints, tooltips: list[str]
) -> None:
    """Draw the convex hull of each cluster."""
    for cluster, tooltip in enumerate(tooltips):
        members = layout.points[clusters.members_of(cluster)]
        corners = _hull(np.vstack([members, layout.centers[cluster]]))  # a site may lie outside
        corners = corners[:: 1 + len(corners) // MAX_OUTLINE_CORNERS]
        chart.area(f"hull c{colors[cluster]}", corners[:, 0], corners[:, 1], tooltip=tooltip)


def _hull(points: Floats) -> Floats:
    """Return the corners of the convex hull, or the two ends of points on a line."""
    try:
        corners = ConvexHull(points - points[0]).vertices
    except QhullError:  # on one line
        corners = np.lexsort(points.T)[[0, -1]]
    hull: Floats = points[corners]
    return hull


def _mark_centers(chart: Chart, clusters: Clusters, layout: Layout) -> None:
    """Draw the centres, their names if few, and the distance that sets the radius."""
    widest = int(clusters.radii.argmax())
    ends = np.vstack([layout.centers[widest], layout.points[clusters.members_of(widest)[-1]]])
    x, y = layout.centers.T
    chart.dots("halo", x, y)
    fixed = np.isin(clusters.solution.centers, clusters.instance.fixed)
    chart.dots("center", x[~fixed], y[~fixed], name="centre")
    chart.dots("fixed", x[fixed], y[fixed], name="fixed centre")
    chart.line("reach", ends[:, 0], ends[:, 1], name="the radius: farthest point from its centre")
    if clusters.names is not None and len(clusters) <= MAX_LABELLED:
        for at in np.argsort(-clusters.loads, kind="stable"):
            chart.label(x[at], y[at], clusters.names[at])
