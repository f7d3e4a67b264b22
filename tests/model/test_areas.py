"""Borders and regions of polygons, in clean layers and in flawed ones."""

import geopandas
import numpy as np
import pytest
import shapely
from shapely import Polygon, box

from distpriv import Problem
from distpriv.model.areas import area_borders, areas_of, dissolved

SIDE = 6
CELLS = [box(x, y, x + 1, y + 1) for x in range(SIDE) for y in range(SIDE)]


def borders(shapes):
    found = area_borders(shapely.to_wkb(shapes))
    return None if found is None else found.tolist()


def by_definition(shapes):
    return [
        [i, j]
        for i, one in enumerate(shapes)
        for j, other in enumerate(shapes)
        if i < j and one.boundary.intersection(other.boundary).length > 0
    ]


def shaken(shapes, by):
    """Each shape's corners move on their own, as if it had been traced by itself."""
    rng = np.random.default_rng(0)
    rings = [np.array(shape.exterior.coords)[:-1] for shape in shapes]
    return [Polygon(ring + rng.uniform(-by, by, ring.shape)) for ring in rings]


def test_a_clean_layer_has_the_borders_of_the_definition():
    seeds = shapely.multipoints(np.random.default_rng(0).random((60, 2)))
    cells = list(shapely.get_parts(shapely.voronoi_polygons(seeds)))
    bricks = [box(x + y / 64, y, x + y / 64 + 1, y + 1) for x in range(5) for y in range(5)]
    for shapes in (CELLS, cells, bricks, [x.reverse() for x in CELLS[:9]] + CELLS[9:]):
        assert borders(shapes) == by_definition(shapes)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize("flaw", ["rounding", "shaken", "gaps", "overlaps"])
def test_flaws_neither_part_neighbours_nor_join_corners(flaw, unit):
    shapes = {
        "rounding": shaken(CELLS, 1e-13),
        "shaken": shaken(CELLS, 5e-4),
        "gaps": shapely.buffer(CELLS, -5e-4),
        "overlaps": shapely.buffer(CELLS, 3e-3, join_style="mitre"),
    }[flaw]
    shapes = shapely.transform(shapes, lambda corners: corners * unit)
    assert borders(shapes) == by_definition(CELLS)
    halves = dissolved(areas_of(shapely.to_wkb(shapes)), np.arange(SIDE**2) // 18, 2)
    assert [(x.geom_type, len(x.interiors)) for x in halves] == [("Polygon", 0)] * 2
    assert shapely.area(halves) == pytest.approx(18 * unit**2, rel=0.005)


def test_odd_shapes():
    land, lake = box(0, 0, 9, 9), box(3, 3, 4, 4)
    bow_tie = Polygon([(9, 0), (11, 2), (11, 0), (9, 2)])
    with_line = shapely.GeometryCollection([box(9, 0, 10, 1), shapely.LineString([(0, 0), (1, 1)])])
    for other in (lake, bow_tie, with_line, land, shapely.force_3d(box(9, 0, 10, 1), 5)):
        assert borders([land, other]) == [[0, 1]]
    assert borders([land - lake, lake]) == [[0, 1]]
    assert borders([land, box(9.05, 0, 18, 9)]) == borders([land]) == []  # a strait
    assert borders([land, Polygon([(20, 0), (21, 0), (22, 0)])]) == []
    assert borders([land, shapely.Point(1, 1)]) is borders([land] * 300) is None


def test_a_frame_of_polygons_gives_borders_and_centroids():
    triangle, horseshoe = Polygon([(0, 0), (3, 0), (3, 3)]), box(3, 0, 6, 3) - box(4, 1, 5, 3)
    frame = geopandas.GeoDataFrame(geometry=[triangle, horseshoe, box(6, 3, 7, 4)], crs=3006)
    frame.geometry = frame.translate(500_000, 6_600_000)
    problem = Problem(frame, connected=True)
    assert problem.borders.tolist() == [[0, 1]]
    assert problem.points[0].tolist() == [500_002, 6_600_001]
    assert shapely.contains_xy(frame.geometry[1], *problem.points[1])
    assert Problem(frame, borders=[(1, 2)]).borders.tolist() == [[1, 2]]
