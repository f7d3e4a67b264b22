"""Finds where a job's points and sites lie on a map."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pyarrow as pa

from distpriv.columns.cells import as_text, rows_of
from distpriv.columns.reader import ColumnReader
from distpriv.columns.table import Table
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput
from distpriv.model.geography import Geography
from distpriv.model.layer import WGS84, CoordinateSystem, Layer
from distpriv.model.point_input import angle_named, longitude_comes_first
from distpriv.model.problem import Problem


def layer_of(reader: ColumnReader, named: Sequence[str] = ()) -> Layer | None:
    """Return a table's geometry, or its columns of coordinates as a layer, or else None.

    Those are the two that are `named`, or else longitude and latitude, or x and y.
    """
    table = reader.table
    if table.layer is not None and not named:
        return table.layer
    angles = [name for name in named or table.names if angle_named(name)]
    if sorted(map(str, map(angle_named, angles))) == ["latitude", "longitude"]:
        names, crs = angles if longitude_comes_first(angles) else angles[::-1], WGS84
    elif len(named) == 2 or (not named and table.has("x") and table.has("y")):
        names, crs = list(named or "xy"), None
        names = names[::-1] if [name.lower() for name in names] == ["y", "x"] else names
    else:
        return None
    columns = [reader.named(name).read("number").values for name in names]
    return Layer(table.source, crs, coordinates=np.column_stack(columns))


def geography_of(table: Table, layer: Layer, kept: Ints, sites: Layer | None) -> Geography:
    """Return the map of a table's rows `kept`, with their attributes if it is a GIS layer."""
    geography = Geography.of(layer.only(kept), sites)
    if table.layer is None:
        return geography
    columns = [rows_of(column, kept) for column in table.columns]
    plain = [
        as_text(x) if pa.types.is_nested(x.type) or x.type == pa.null() else x for x in columns
    ]
    plain = [as_text(x) if pa.types.is_dictionary(x.type) else x for x in plain]
    attributes, stream = pa.table(plain, list(table.names)), pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, attributes.schema) as writer:
        writer.write_table(attributes)
    return replace(geography, attributes=stream.getvalue().to_pybytes())


def optional_map(
    points: ColumnReader, kept: Ints, sites: ColumnReader | None, n_sites: int = 0
) -> Geography | None:
    """Return a map for a job that measures something else, or None unless all points are on it.

    Without their table, there are `n_sites` sites somewhere, or else the points are the sites.
    Such a job never fails for want of a map.
    """
    layers = [reader.table.layer for reader in (points, sites) if reader is not None]
    if any(layers) and not (find_spec("shapely") and find_spec("pyproj")):
        return None
    try:
        layer, places = layer_of(points), None if sites is None else layer_of(sites)
        if layer is None or len(layer.only(kept).gaps):
            return None
        if layer.crs is None and not any(layers):  # x and y of no stated meaning
            geography = Geography(CoordinateSystem(), layer.positions[kept], layer.positions[kept])
            if places is not None and places.crs is None:
                return replace(geography, sites=places.positions)
            places = None
        else:
            geography = geography_of(points.table, layer, kept, places)
    except InvalidInput:
        return None
    n_sites = n_sites if sites is None else len(sites.table)
    if places is None and n_sites:
        return replace(geography, sites=np.full((n_sites, 2), np.nan))
    return geography


def map_from_coordinates(problem: Problem, scale: str) -> Geography | None:
    """Return the map of a run that was clustered on two unscaled columns, or else None."""
    if problem.metric in ("graph", "precomputed", "gower") or scale != "none":
        return None
    if problem.points.shape[1] != 2:
        return None
    names = problem.columns or ("", "")
    angles = list(map(angle_named, names))
    is_degrees = problem.metric == "haversine" or set(angles) == {"latitude", "longitude"}
    is_turned = problem.metric == "haversine" or angles[0] == "latitude" or names[0].lower() == "y"
    sites = problem.points if problem.locations is None else problem.locations
    points, sites = (part[:, ::-1] if is_turned else part for part in (problem.points, sites))
    return Geography(
        CoordinateSystem(WGS84, True) if is_degrees else CoordinateSystem(), points, sites
    )
