"""Writes a solution for a GIS: the clustered layer, centres, lines between them, and regions."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from distpriv.io.notes import note
from distpriv.io.records import Records
from distpriv.io.storage.files import atomic_draft
from distpriv.model.areas import areas_of, dissolved
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import require_extra
from distpriv.model.geography import Geography
from distpriv.model.layer import parsed_crs, parsed_shapes

GEOMETRY = "geometry"
# The formats keep these columns for themselves.
RESERVED = (GEOMETRY, "geom", "fid", "kind")
KINDS = {"points": "point", "centers": "center", "lines": "line", "regions": "region"}


def write_geopackage(path: Path, records: Records, geography: Geography, centers: Ints) -> None:
    """Write the layers in the input's coordinate system. `centers` index the sites."""
    _write(path, "GPKG", _layers(records, geography, centers), geography, {})


def write_geojson(path: Path, records: Records, geography: Geography, centers: Ints) -> None:
    """Write one collection in longitude and latitude, whose features tell their `kind`."""
    layers = [
        table.add_column(0, "kind", pa.repeat(KINDS[name], len(table)))
        for name, table in _layers(records, geography, centers).items()
    ]
    options = {"RFC7946": "YES"}
    if geography.system.crs is None:
        note(f"The input has no coordinate system, so {path} is not in degrees, as a GIS expects.")
        options = {}
    if len(layers) == len(KINDS):
        layers[0] = _beside_figures(layers[0], ("weight", "deviation"))
    whole = pa.concat_tables(layers, promote_options="permissive")
    _write(path, "GeoJSON", {"clusters": whole}, geography, options)


def _layers(records: Records, geography: Geography, centers: Ints) -> dict[str, pa.Table]:
    """Return the tables of points, centres, lines and any regions, each with its geometry."""
    shapely, labels = require_extra("shapely", "gis"), records.points["cluster"]
    served, sites = labels >= 0, geography.sites[centers]
    points = records.points | {"distance": pa.array(records.distances, mask=~served)}
    for name in {"id", "vertex"}.intersection(records.centers):
        points[f"center_{name}"] = pa.array(
            np.array([*records.centers[name], None], object)[labels], "string"
        )
    shapes = _point_shapes(geography.points) if geography.shapes is None else geography.shapes
    ends = np.stack([geography.points[served], sites[labels[served]]], axis=1)
    known = ~np.isnan(ends).any(axis=(1, 2))
    if np.isnan(sites).any():
        note("The input does not say where the sites are, so centres and lines have no geometry.")
    lines = np.full(len(ends), None)
    lines[known] = shapely.to_wkb(shapely.linestrings(ends[known]))
    table = pa.table(dict(sorted(points.items(), key=lambda item: item[0].startswith("center_"))))
    layers = {
        "points": _with_shapes(_with_attributes(table, geography, records), shapes),
        "centers": _with_shapes(pa.table(records.centers), _point_shapes(sites)),
        "lines": _with_shapes(table.filter(served), lines),
    }
    if (areas := areas_of(geography.shapes)) is not None:
        layers["regions"] = _regions(records, areas)
    return layers


def _regions(records: Records, areas: Any) -> pa.Table:
    """Return a row for each cluster, with its areas dissolved.

    The deviation is from an equal share of all the weight, as in `balance`: 0.02 is 2% above it.
    """
    shapely, columns = require_extra("shapely", "gis"), records.centers
    weights = np.asarray(columns.get("weight", columns["size"]), np.float64)
    regions = dissolved(areas, records.points["cluster"], len(weights))
    table = {name: columns[name] for name in ("cluster", "size", "radius")}
    table["weight"] = weights
    total = np.sum(records.points.get("point_weight", len(areas)))
    table["deviation"] = weights * len(weights) / total - 1 if total else np.zeros(len(weights))
    for name in sorted({"id", "vertex"}.intersection(columns)):
        table[f"center_{name}"] = pa.array(columns[name], "string")
    return _with_shapes(pa.table(table), shapely.to_wkb(regions))


def _with_attributes(table: pa.Table, geography: Geography, records: Records) -> pa.Table:
    """Append the input's own columns. One whose name is taken gets the prefix input_."""
    if geography.attributes is None:
        return table
    attributes = pa.ipc.open_stream(geography.attributes).read_all()
    taken = {*table.column_names, *records.centers, *RESERVED}
    for name, column in zip(attributes.column_names, attributes.columns, strict=True):
        while name.lower() in taken:
            name = f"input_{name}"
        taken.add(name.lower())
        if pa.types.is_duration(column.type):  # GDAL has no such type
            cells = column.cast(pa.duration("us"), safe=False).to_pylist()  # not pandas' Timedelta
            column = pa.array([None if x is None else str(x) for x in cells], "string")
        table = table.append_column(name, column)
    return table


def _beside_figures(table: pa.Table, figures: tuple[str, ...]) -> pa.Table:
    """Put input_ before each column that is named like one of the `figures`, but cannot hold it."""
    names = table.column_names
    for position, (name, kind) in enumerate(zip(names, table.schema.types, strict=True)):
        can_share = name in figures and (pa.types.is_floating(kind) or pa.types.is_integer(kind))
        if name.lower() in figures and not can_share:
            while name.lower() in map(str.lower, names):
                name = f"input_{name}"
            names[position] = name
    return table.rename_columns(names)


def _point_shapes(positions: Floats) -> Any:
    """Return each position as a point in well-known binary, or None if it is unknown."""
    shapely = require_extra("shapely", "gis")
    return np.where(np.isnan(positions[:, 0]), None, shapely.to_wkb(shapely.points(positions)))


def _with_shapes(table: pa.Table, shapes: Any) -> pa.Table:
    """Append the shapes, in well-known binary, as the geometry column."""
    # Without clusters, a column of names is empty and has no type, which GDAL refuses.
    typed = [x.with_type(pa.string()) if x.type == pa.null() else x for x in table.schema]
    table = table.cast(pa.schema(typed))
    return table.append_column(GEOMETRY, pa.array(shapes, pa.large_binary()))


def _with_one_geometry_type(table: pa.Table) -> tuple[pa.Table, str]:
    """Return the table with one type of geometry if that is possible, and the type's name.

    A GIS styles a layer by its one type, so polygons beside multipolygons become those.
    """
    shapely = require_extra("shapely", "gis")
    shapes = parsed_shapes(table[GEOMETRY].to_pylist())
    types = shapely.get_type_id(shapes)
    present = {
        shapes[at].geom_type for at in np.unique(types, return_index=True)[1] if types[at] >= 0
    }
    if present != {"Polygon", "MultiPolygon"}:
        return table, present.pop() if len(present) == 1 else "Unknown"
    single = types == shapely.GeometryType.POLYGON
    shapes[single] = shapely.multipolygons(shapes[single][:, None])
    return _with_shapes(table.drop_columns(GEOMETRY), shapely.to_wkb(shapes)), "MultiPolygon"


def _write(
    path: Path,
    driver: str,
    layers: dict[str, pa.Table],
    geography: Geography,
    options: dict[str, str],
) -> None:
    """Write the layers to one file, atomically, with the GDAL `driver`."""
    pyogrio, crs = require_extra("pyogrio", "gis"), geography.system.crs
    with atomic_draft(path, f".{driver.lower()}") as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        for name, layer in layers.items():
            table, geometry_type = _with_one_geometry_type(layer)
            pyogrio.raw.write_arrow(
                table,
                draft,
                layer=name,
                driver=driver,
                geometry_name=GEOMETRY,
                geometry_type=geometry_type,
                crs=crs and parsed_crs(crs, "the input").to_wkt(),
                layer_options=options,
            )
