"""Polygons: which share a stretch of boundary, and what they look like when dissolved.

Real layers have slivers and tiny gaps, so lengths are judged against an area's *size*, the square
root of its surface. Then one setting suits city blocks and counties, in any unit.
"""

from typing import Any, NamedTuple

import numpy as np

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.borders import distinct_pairs
from distpriv.model.errors import require_extra
from distpriv.model.layer import parsed_shapes

# A gap below this share of the smaller area's size is a flaw: 2 m between tracts of 1 km².
WIDEST_GAP = 0.002
# Across a gap or an overlap, a border is at least so many widest gaps long. Areas that meet at a
# corner are near each other for two to four, and those beside a wedge of 6° for ten.
STRETCH_IN_GAPS = 10
# Where boundaries coincide, any length counts that is above this share of the size. Less may come
# from the rounding of a corner.
SHORTEST_STRETCH = 1e-6
# On a map an area touches six others on average, or eight in a grid. Where it is many more, the
# shapes lie on top of each other, and the pairs grow with the square of their number.
MOST_NEIGHBORS = 50
# So many areas are enough to estimate that average.
SAMPLE = 200
# Odd numbers with well-mixed bits, which hash a corner's x and y.
MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], np.uint64)


class _Edges(NamedTuple):
    """Straight parts of boundaries. Edge i runs from `corners[starts[i]]` to the next corner."""

    corners: Floats
    starts: Ints
    owners: Ints

    def only(self, chosen: Ints | Bools) -> "_Edges":
        """Return just these edges."""
        return _Edges(self.corners, self.starts[chosen], self.owners[chosen])

    def ends(self) -> Floats:
        """Return the first and the last (x, y) of each edge."""
        return np.asarray(self.corners[self.starts[:, None] + np.arange(2)])


def areas_of(shapes: Any) -> Any:
    """Return well-known binary as valid polygons or multipolygons; None unless all are areas."""
    if shapes is None:
        return None
    shapely = require_extra("shapely", "gis")
    if shapely.get_dimensions(parsed_shapes(shapes[:1]))[0] != 2:  # spares parsing many points
        return None
    areas = shapely.force_2d(parsed_shapes(shapes))
    if (shapely.get_dimensions(areas) != 2).any():
        return None
    flawed = ~shapely.is_valid(areas)
    areas[flawed] = shapely.make_valid(areas[flawed], method="structure", keep_collapsed=False)
    mixed = shapely.get_type_id(areas) == shapely.GeometryType.GEOMETRYCOLLECTION
    areas[mixed] = shapely.buffer(areas[mixed], 0)  # drops their points and lines
    return areas


def area_borders(shapes: Any) -> Ints | None:
    """Return the pairs of shapes that share a stretch of boundary, and not just a corner.

    Returns None unless all shapes are areas, of which few lie on top of each other. In a clean
    layer one sort of the edges finds nearly all pairs. Only edges without a twin are measured.
    """
    if (areas := areas_of(shapes)) is None or _are_stacked(areas):
        return None
    edges, sizes = _edges_of(areas), _sizes(areas)
    one, other = _twins(edges)
    pairs = np.column_stack([edges.owners[one], edges.owners[other]])
    lengths = np.hypot(*np.diff(edges.only(one).ends(), axis=1)[:, 0].T)
    pairs = pairs[lengths > SHORTEST_STRETCH * sizes[pairs].min(axis=1)]
    known = distinct_pairs(np.vstack([pairs, _enclosed(areas)]), len(areas))
    is_single = np.ones(len(edges.starts), bool)
    is_single[one] = is_single[other] = False
    inexact = _inexact_borders(areas, edges.only(is_single), known)
    return distinct_pairs(np.vstack([known, inexact]), len(areas))


def dissolved(areas: Any, labels: Ints, n_clusters: int) -> Any:
    """Return the region of each cluster: the union of its areas, with tiny gaps closed."""
    shapely, regions = require_extra("shapely", "gis"), np.empty(n_clusters, object)
    order, gaps = np.argsort(labels, kind="stable"), WIDEST_GAP * _sizes(areas)
    limits = np.searchsorted(labels[order], np.arange(n_clusters + 1))
    for cluster in range(n_clusters):
        members = order[limits[cluster] : limits[cluster + 1]]
        regions[cluster] = region = shapely.union_all(areas[members])
        if len(members) > 1 and (n_rings := _count_rings(region)) > 1:
            gap = float(np.median(gaps[members]))
            closed = region.buffer(gap / 2, join_style="mitre").buffer(-gap / 2, join_style="mitre")
            if _count_rings(closed := shapely.union(closed, region)) < n_rings:
                regions[cluster] = closed
    regions[shapely.is_empty(regions)] = shapely.Polygon()
    return regions


def touching(regions: Any) -> Ints:
    """Return the pairs of regions that meet anywhere, if only at a corner or across a tiny gap."""
    shapely = require_extra("shapely", "gis")
    pairs = shapely.STRtree(regions).query(regions, "dwithin", WIDEST_GAP * _sizes(regions))
    return distinct_pairs(pairs.T, len(regions))


def _sizes(areas: Any) -> Floats:
    """Return the square root of each area's surface."""
    return np.asarray(np.sqrt(require_extra("shapely", "gis").area(areas)))


def _count_rings(region: Any) -> int:
    """Return the number of a region's parts and holes."""
    shapely = require_extra("shapely", "gis")
    return len(shapely.get_rings(shapely.get_parts(region)))


def _are_stacked(areas: Any) -> bool:
    """Whether a sample of the areas touches more than `MOST_NEIGHBORS` others on average."""
    sample = areas[:: 1 + len(areas) // SAMPLE]
    met = require_extra("shapely", "gis").STRtree(areas).query(sample, "intersects")[0]
    # The one that touches most may be a sea or a countryside around all the others.
    return bool(len(met) - np.bincount(met, minlength=1).max() > MOST_NEIGHBORS * len(sample))


def _edges_of(areas: Any) -> _Edges:
    """Return all edges, directed so that their area lies to the left."""
    shapely = require_extra("shapely", "gis")
    parts, area_of_part = shapely.get_parts(shapely.orient_polygons(areas), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero((ring[1:] == ring[:-1]) & (corners[1:] != corners[:-1]).any(axis=1))
    return _Edges(corners, starts, area_of_part[part_of_ring[ring[starts]]])


def _twins(edges: _Edges) -> tuple[Ints, Ints]:
    """Return the pairs of edges that join the same two corners, in opposite directions.

    Sorting by a hash of both corners puts them side by side. Three or more alike are no twins.
    """
    bits = np.ascontiguousarray(edges.corners).view(np.uint64)
    mixed = (bits ^ (bits >> np.uint64(32))) @ MIXERS
    mixed ^= mixed >> np.uint64(29)
    keys = mixed[edges.starts] + mixed[edges.starts + 1]
    order = np.argsort(keys)
    firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)[1:]
    one, other = order[firsts[counts == 2]], order[firsts[counts == 2] + 1]
    are_twins = (edges.only(one).ends() == edges.only(other).ends()[:, ::-1]).all(axis=(1, 2))
    return one[are_twins], other[are_twins]


def _enclosed(areas: Any) -> Ints:
    """Return the pairs in which one area covers the other's inner point, as if no hole was cut."""
    shapely = require_extra("shapely", "gis")
    return np.asarray(shapely.STRtree(shapely.point_on_surface(areas)).query(areas, "contains").T)


def _inexact_borders(areas: Any, edges: _Edges, known: Ints) -> Ints:
    """Return the borders, beyond the `known`, along edges that have no twin.

    It measures the edges of the larger area against the smaller area, so that a huge one with many
    neighbours is not gone through for each of them.
    """
    shapely, sizes, n_areas = require_extra("shapely", "gis"), _sizes(areas), len(areas)
    lines, gaps = shapely.linestrings(edges.ends()), WIDEST_GAP * sizes
    small, line = shapely.STRtree(lines).query(areas, "dwithin", gaps)
    large, ranks = edges.owners[line], np.argsort(np.argsort(sizes, kind="stable"))
    keys = np.minimum(small, large) * n_areas + np.maximum(small, large)
    is_open = (ranks[small] < ranks[large]) & ~np.isin(keys, known[:, 0] * n_areas + known[:, 1])
    small, lines = small[is_open], lines[line[is_open]]
    keys, pair = np.unique(keys[is_open], return_inverse=True)
    is_border = np.zeros(len(keys), bool)

    def accept(measured: Bools, lengths: Floats, shortest: Floats) -> None:
        """Mark the pairs whose `measured` lines add up to more than the small area's `shortest`."""
        totals = np.bincount(pair[measured], lengths, len(keys))
        is_border[pair[totals[pair] > shortest[small]]] = True

    grown, rims, used = np.empty(n_areas, object), np.empty(n_areas, object), np.unique(small)
    grown[used] = shapely.buffer(areas[used], gaps[used], quad_segs=2)
    rims[used] = shapely.boundary(areas[used])
    shapely.prepare(grown)
    # Most borders show in the lines that lie wholly near, and those need no cutting.
    whole = shapely.contains_properly(grown[small], lines)
    accept(whole, shapely.length(lines[whole]), STRETCH_IN_GAPS * gaps)
    for shapes, shortest in ((grown, STRETCH_IN_GAPS * gaps), (rims, SHORTEST_STRETCH * sizes)):
        left = ~is_border[pair]
        shared = shapely.intersection(lines[left], shapes[small[left]])
        accept(left, shapely.length(shared), shortest)
    return np.column_stack(np.divmod(keys[is_border], n_areas))
