"""Where a problem's points and sites lie on a map, in one coordinate system."""

import warnings
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import DistprivWarning, InvalidInput
from distpriv.model.layer import WGS84, CoordinateSystem, Layer, parsed_crs, transformed

# The largest longitude and latitude. Some count longitudes from 0 to 360.
DEGREES, STATED_DEGREES = (180, 90), (360, 90)
# A projection that stretches lengths by more than this share gets a note. Local ones such as UTM
# stay far below it; Web Mercator passes it outside the tropics.
NOTABLE_STRETCH = 0.05


class Streets(NamedTuple):
    """The lines of a street network, for drawing.

    Street i joins the vertices `ends[i]`, along `corners[offsets[i]:offsets[i + 1]]`.
    """

    ends: Ints
    offsets: Ints
    corners: Floats


class Coordinates(NamedTuple):
    """The metric that `Problem` measures with, and the columns that it measures on."""

    metric: str
    names: tuple[str, str]
    points: Floats
    sites: Floats


@dataclass(frozen=True, eq=False)
class Geography:
    """The points and sites on a map. Positions are (x, y), and NaN where they are unknown."""

    system: CoordinateSystem
    points: Floats
    sites: Floats
    shapes: list[bytes | None] | None = None  # of the points, as well-known binary
    attributes: bytes | None = None  # of the points' layer, as an Arrow stream
    streets: Streets | None = None

    @classmethod
    def of(cls, points: Layer, sites: Layer | None) -> Self:
        """Put the layers into the points' system. Without `sites`, the points are the sites."""
        system, places = _system_of(points), points.positions
        if sites is not None:
            system, places = _in_one_system(points, system, sites)
        elif system.crs is None:
            system = _guess_system(points)
        shapes = None if points.shapes is None else list(points.shapes)
        return cls(system, points.positions, places, shapes)

    def coordinates(self, metric: str | None) -> Coordinates:
        """Return the coordinates for `metric`, by default the one that suits the system."""
        system, parts = self.system, [self.points, self.sites]
        metric = metric or ("haversine" if system.is_degrees else "euclidean")
        if metric != "haversine":
            self._warn_of_distortion(metric)
            return Coordinates(metric, ("x", "y"), *parts)
        if system.crs is None:
            raise InvalidInput(
                "haversine needs degrees or a coordinate system to convert from, and the layer "
                "has neither. Leave out the metric, or assign the layer its system in a GIS."
            )
        if not system.is_degrees:
            parts = [transformed(part, system.crs, WGS84, "the input") for part in parts]
        return Coordinates(metric, ("latitude", "longitude"), *(x[:, ::-1] for x in parts))

    def record(self) -> dict[str, Any]:
        """Return the fields as plain values, to be stored with a run."""
        return vars(self) | {"system": astuple(self.system)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Return the geography that `record` stored."""
        streets = record["streets"] and Streets(*record["streets"])
        parts: dict[str, Any] = record | {
            "system": CoordinateSystem(*record["system"]),
            "streets": streets,
        }
        return cls(**parts)

    def _warn_of_distortion(self, metric: str) -> None:
        """Warn if a metric of the plane would misjudge lengths on this map."""
        if self.system.is_degrees:
            _warn(
                f"The layer is in degrees, which {metric} takes for lengths. Leave the metric out."
            )
        elif self.system.crs is not None:
            crs = parsed_crs(self.system.crs, "the input")
            stretch = _stretch(crs, np.median(self.points, axis=0))
            if abs(stretch - 1) > NOTABLE_STRETCH:
                _warn(
                    f"Here {crs.name} shows lengths at {stretch:.2f} times their size. For "
                    "kilometres on the ground, choose the metric haversine."
                )


def _stretch(crs: Any, position: Floats) -> float:
    """Return the ratio of a length on the map to that on the ground, at a position.

    Of east and north, it takes the direction in which that is further from 1.
    """
    steps = position + np.array([[0, 0], [1, 0], [0, 1]])
    east, north = transformed(steps, crs.srs, WGS84, "the input").T
    ground = parsed_crs(WGS84, "").get_geod().inv(east[[0, 0]], north[[0, 0]], east[1:], north[1:])
    ratios = crs.axis_info[0].unit_conversion_factor / ground[2]
    return float(ratios[np.abs(ratios - 1).argmax()])


def _system_of(layer: Layer) -> CoordinateSystem:
    """Return the system that a layer states, checked against its positions.

    Programs label any GeoJSON as degrees, so a label that most positions belie is dropped.
    """
    system, positions = CoordinateSystem.of(layer), np.abs(layer.positions)
    outside = (positions > STATED_DEGREES).any(axis=1)
    if not (system.is_degrees and outside.any()):
        return system
    if not (positions[:, ::-1] > DEGREES).any():
        raise InvalidInput(
            f"{layer.source} has latitudes beyond ±90, and seems to put latitude first. A layer "
            "has longitude first: swap them."
        )
    if outside.mean() < 0.5:
        raise InvalidInput(
            f"Feature {outside.argmax()} of {layer.source} lies outside the range of degrees, "
            "unlike most. Mend or delete it."
        )
    return CoordinateSystem()


def _guess_system(*layers: Layer) -> CoordinateSystem:
    """Return degrees if all positions fit them, and else a plane, with a warning either way."""
    are_degrees = all(map(_fits_degrees, layers))
    reading = (
        "are within the range of degrees, and so are read as longitude and latitude. If they "
        "are on a plane, choose the metric euclidean"
        if are_degrees
        else "are outside the range of degrees, and so are read as Euclidean, in their own unit"
    )
    _warn(f"{layers[0].source} states no coordinate system that fits. Its coordinates {reading}.")
    return CoordinateSystem(WGS84, True) if are_degrees else CoordinateSystem()


def _fits_degrees(layer: Layer) -> bool:
    """Whether every position could be a longitude and a latitude."""
    return not (np.abs(layer.positions) > DEGREES).any()


def _in_one_system(
    points: Layer, system: CoordinateSystem, sites: Layer
) -> tuple[CoordinateSystem, Floats]:
    """Return the points' system, and the sites' positions in it."""
    theirs = _system_of(sites)
    if system.crs is None and theirs.crs is None:
        return _guess_system(points, sites), sites.positions
    if system.crs is None:
        system = _borrow_system(points, sites, theirs)
    elif theirs.crs is None:
        theirs = _borrow_system(sites, points, system)
    return system, transformed(sites.positions, theirs.crs, system.crs, sites.source)


def _borrow_system(layer: Layer, other: Layer, system: CoordinateSystem) -> CoordinateSystem:
    """Return the system for a layer that states none, beside an `other` that is in `system`."""
    if _fits_degrees(layer) != system.is_degrees:
        if system.is_degrees:
            raise InvalidInput(
                f"{other.source} is in degrees, but {layer.source} is not, and states no "
                "coordinate system. Assign it its system in a GIS; a shapefile keeps that in .prj."
            )
        if not _fits_degrees(other):
            return _guess_system(layer)
    _warn(f"{layer.source} states no coordinate system, so that of {other.source} is assumed.")
    return system


def _warn(message: str) -> None:
    """Warn, naming the line that called `Problem`."""
    warnings.warn(message, DistprivWarning, stacklevel=6)
