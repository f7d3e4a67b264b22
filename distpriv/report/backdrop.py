"""The areas and streets that the input brought, in the colours of their clusters."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from distpriv.model.areas import areas_of, dissolved, touching
from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.geography import Geography, Streets
from distpriv.model.problem import vertices_of
from distpriv.report.chart import PALETTE_SIZE, Chart
from distpriv.report.clusters import Clusters

# A corner takes 10 bytes. More areas would be a few pixels each, so only their regions are drawn.
MAX_CORNERS, MAX_AREAS = 150_000, 20_000
# Outlines are simplified to this share of the map's width, about half a pixel, or else coarser.
FINEST_DETAIL = 1 / 2_000
OUTLIER, NO_POINT = -1, -2


@dataclass(frozen=True, eq=False)
class Outlines:
    """The areas or streets to draw.

    Corner i belongs to the ring or street `lines[i]`, which is drawn for `clusters[i]`.
    Areas come with the rims of their clusters' regions.
    """

    corners: Floats
    lines: Ints
    clusters: Ints
    are_areas: bool
    is_rim: Bools | None = None  # of each corner, whether it is a region's and not an area's
    neighbors: Ints | None = None  # the pairs of clusters whose regions meet

    def draw(self, chart: Chart, colors: Ints, tooltips: list[str] | None) -> None:
        """Add the outlines to the chart, in the `colors` of their clusters.

        With `tooltips`, each cluster is a mark of its own; otherwise each colour is.
        """
        kind = "area land" if self.are_areas else "line street"
        by_color = np.where(
            self.clusters < 0, self.clusters, np.append(colors, [0, 0])[self.clusters]
        )
        groups = by_color if tooltips is None else self.clusters
        is_rim = np.zeros(len(groups), bool) if self.is_rim is None else self.is_rim
        for group in np.unique(groups).tolist():
            chosen = (groups == group) & ~is_rim
            color = int(by_color[chosen.argmax()])
            style = {OUTLIER: "unserved", NO_POINT: "between"}.get(
                color, f"c{color % PALETTE_SIZE}"
            )
            text = tooltips[group] if tooltips and group >= 0 else ""
            chart.outlines(f"{kind} {style}", self.corners[chosen], self.lines[chosen], text)
        chart.outlines("rim", self.corners[is_rim], self.lines[is_rim])


def outlines_of(geography: Geography, clusters: Clusters) -> Outlines | None:
    """Return the input's streets or areas; None if it has none, or too many to draw."""
    if geography.streets is not None:
        return _streets(geography.streets, clusters)
    if not find_spec("shapely") or (areas := areas_of(geography.shapes)) is None:
        return None
    labels = clusters.solution.labels
    regions = dissolved(areas, labels, len(clusters))
    outlines = _areas(areas, labels, regions) if len(areas) <= MAX_AREAS else None
    if outlines is None and 0 < len(regions) <= MAX_AREAS:
        outlines = _areas(regions, np.arange(len(regions)), regions)
    return outlines


def _areas(areas: Any, labels: Ints, regions: Any) -> Outlines | None:
    """Return the areas and the regions' rims, simplified until they fit; None if they never do."""
    import shapely

    shapes, clusters = np.append(areas, regions), np.append(labels, np.arange(len(regions)))
    if shapely.is_empty(areas).all():
        return None
    bounds = shapely.total_bounds(areas)
    detail = FINEST_DETAIL * float((bounds[2:] - bounds[:2]).max())
    for coarseness in (1, 3, 10, 30):
        simple = shapely.simplify(shapes, coarseness * detail)
        parts, owners = shapely.get_parts(simple, return_index=True)
        rings, polygons = shapely.get_rings(parts, return_index=True)
        corners, lines = shapely.get_coordinates(rings, return_index=True)
        shape = owners[polygons[lines]]
        is_rim = shape >= len(areas)
        if max(np.count_nonzero(is_rim), np.count_nonzero(~is_rim)) <= MAX_CORNERS:
            return Outlines(corners, lines, clusters[shape], True, is_rim, touching(regions))
    return None


def _streets(streets: Streets, clusters: Clusters) -> Outlines | None:
    """Return the streets, or None if there are too many.

    A street has a cluster's colour if no point at its ends belongs to another.
    """
    ends, offsets, corners = streets
    if not 0 < 2 * len(ends) <= MAX_CORNERS:
        return None
    labels = np.full(clusters.problem.points.vcount(), NO_POINT)
    labels[vertices_of(clusters.problem)[0]] = clusters.solution.labels
    low, high = np.sort(labels[ends]).T
    colored = np.where((high >= 0) & ((low == high) | (low == NO_POINT)), high, NO_POINT)
    lines = np.repeat(np.arange(len(ends)), np.diff(offsets))
    if len(corners) > MAX_CORNERS:  # straight from end to end
        kept = np.column_stack([offsets[:-1], offsets[1:] - 1]).ravel()
        corners, lines = corners[kept], lines[kept]
    return Outlines(corners, lines, colored[lines], False)
