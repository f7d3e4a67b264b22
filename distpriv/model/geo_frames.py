"""Takes GeoPandas' frames and series, whose geometry gives the coordinates."""

from typing import Any

from distpriv.model.areas import area_borders
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput
from distpriv.model.geography import Coordinates, Geography
from distpriv.model.layer import Layer
from distpriv.model.point_input import is_geo_frame


def frame_coordinates(points: Any, locations: Any, metric: str | None) -> Coordinates:
    """Return the metric and the coordinates for GeoPandas' points and locations."""
    if metric in ("gower", "precomputed"):
        raise InvalidInput(
            f'metric="{metric}" does not measure geometry. Leave it out, or pass only the '
            "columns to cluster by."
        )
    sites = None if locations is None else _layer(locations, "locations")
    return Geography.of(_layer(points, "points"), sites).coordinates(metric)


def frame_borders(frame: Any) -> Ints | None:
    """Return the pairs of a frame's rows that share a stretch of boundary, if all are areas."""
    return area_borders(frame.geometry.to_wkb().to_numpy(object, na_value=None))


def _layer(frame: Any, name: str) -> Layer:
    """Return a frame's geometry as a layer. Refuses a frame in which any row has none."""
    if not is_geo_frame(frame):
        raise InvalidInput(
            f"{name} has no geometry, so its axes and coordinate system are in doubt. Make points "
            "and locations both GeoDataFrames, as with geopandas.points_from_xy, or neither."
        )
    if frame.empty:
        raise InvalidInput(f"Expected {name} as a table of at least one row.")
    crs = None if frame.crs is None else frame.crs.to_wkt()
    layer = Layer(name, crs, frame.geometry.to_wkb().to_numpy(object, na_value=None))
    if len(layer.gaps):
        raise InvalidInput(f"Row {layer.gaps[0]} of {name} has no geometry. Leave it out.")
    return layer
