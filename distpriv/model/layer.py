"""The geometry of a GIS layer, and coordinate systems. Positions are (x, y): longitude first."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import InvalidInput, require_extra

WGS84 = "EPSG:4326"
UNIT_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}


@dataclass(frozen=True, eq=False)
class Layer:
    """The geometry of a table's rows, in the coordinate system `crs`.

    It has each row's shape as well-known binary, None for a gap; or else the rows' `coordinates`.
    """

    source: str
    crs: str | None
    shapes: Any = None
    coordinates: Floats | None = None

    def only(self, rows: Ints) -> Self:
        """Return the layer with just these rows, keeping any positions that were computed."""
        shapes = None if self.shapes is None else self.shapes[rows]
        known = vars(self).get("positions", self.coordinates)
        return replace(self, shapes=shapes, coordinates=None if known is None else known[rows])

    @cached_property
    def positions(self) -> Floats:
        """Each row's (x, y); NaN where there is no shape.

        For an area it is the centroid, if that lies inside. For other areas and for lines, it is a
        point that surely lies on them.
        """
        return self._points_on_shapes(True) if self.coordinates is None else self.coordinates

    def without_centroids(self) -> Self:
        """Return the layer with the positions that runs of formats 1 and 2 gave its shapes."""
        if self.shapes is None:
            return self
        return replace(self, coordinates=self._points_on_shapes(False))

    def _points_on_shapes(self, prefer_centroids: bool) -> Floats:
        """Return a point on each shape, as (x, y); NaN where there is no shape."""
        shapely, positions = require_extra("shapely", "gis"), np.full((len(self.shapes), 2), np.nan)
        try:
            with np.errstate(invalid="ignore"):
                shapes = parsed_shapes(self.shapes)
            corners, owners = shapely.get_coordinates(shapes, return_index=True)
            shapes[owners[~np.isfinite(corners).all(axis=1)]] = None  # GEOS would answer (0, 0)
            points = shapely.point_on_surface(shapes)
            if prefer_centroids:
                areas = np.flatnonzero(shapely.get_dimensions(shapes) == 2)
                centroids = shapely.centroid(shapes[areas])
                inside = _lie_inside(centroids, shapes[areas])
                points[areas[inside]] = centroids[inside]
        except (shapely.errors.ShapelyError, NotImplementedError) as error:
            raise InvalidInput(
                f"{self.source} has a shape that cannot be used: {error}. Repair it in a GIS."
            ) from None
        found, rows = shapely.get_coordinates(points, return_index=True)
        positions[rows] = found
        return positions

    @property
    def gaps(self) -> Ints:
        """The rows that have no position."""
        return np.flatnonzero(np.isnan(self.positions).any(axis=1))


@dataclass(frozen=True)
class CoordinateSystem:
    """What the numbers of a position mean. Without `crs`, they are on a plane of unknown scale."""

    crs: str | None = None
    is_degrees: bool = False
    unit: str = ""

    @classmethod
    def of(cls, layer: Layer) -> Self:
        """Return the system that a layer states. Refuses angles that are not in degrees."""
        if layer.crs in (None, WGS84):
            return cls(layer.crs, layer.crs == WGS84)
        crs = parsed_crs(layer.crs, layer.source)
        if crs.name.lower().startswith("undefined") or not (crs.is_geographic or crs.is_projected):
            return cls()
        unit = crs.axis_info[0].unit_name
        if crs.is_geographic and not unit.lower().startswith("degree"):
            raise InvalidInput(
                f"{layer.source} gives its angles in the unit {unit!r}. Save it as {WGS84}."
            )
        symbol = UNIT_SYMBOLS.get(unit, unit) if crs.is_projected else ""
        return cls(layer.crs, crs.is_geographic, symbol)


def _lie_inside(points: Any, areas: Any) -> Any:
    """Return whether each point lies inside its area, which need not be a valid polygon."""
    shapely = require_extra("shapely", "gis")
    shapely.prepare(areas)  # which only counts crossings, and so cannot fail on a flawed ring
    return shapely.contains(areas, points)


def parsed_shapes(shapes: Any) -> Any:
    """Return well-known binary as Shapely's geometries. Rings that were left open are closed."""
    return require_extra("shapely", "gis").from_wkb(np.array(shapes, object), on_invalid="fix")


def parsed_crs(crs: str | None, source: str) -> Any:
    """Return pyproj's object for a coordinate system. Refuses an unknown one."""
    pyproj = require_extra("pyproj", "gis")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InvalidInput(
            f"The coordinate system of {source}, {crs!r:.60}, is unknown. Save it as {WGS84}."
        ) from None


def transformed(positions: Floats, crs: str | None, target: str | None, source: str) -> Floats:
    """Return the positions, converted from the system `crs` to `target`."""
    if crs == target:
        return positions
    pyproj, ends = require_extra("pyproj", "gis"), [parsed_crs(x, source) for x in (crs, target)]
    try:
        transformer = pyproj.Transformer.from_crs(*ends, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InvalidInput(
            f"Nothing converts {source} from {ends[0].name} to {ends[1].name}. Save it as {WGS84}."
        ) from None
    moved = np.column_stack(transformer.transform(*positions.T.tolist()))
    if len(lost := np.flatnonzero(~np.isfinite(moved[:, 0]) & np.isfinite(positions[:, 0]))):
        raise InvalidInput(
            f"Feature {lost[0]} of {source} has no place in {ends[1].name}. Check that its "
            f"coordinates are really in {ends[0].name}."
        )
    return moved
