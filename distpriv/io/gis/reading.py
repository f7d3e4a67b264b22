"""Reads GIS layers as tables with a geometry: GeoJSON, GeoPackage, shapefiles and GeoParquet.

GDAL sees only private copies whose format is known, so it follows no link out of a file.
"""

import io
import json
import re
import tempfile
import warnings
import zipfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa

from distpriv.columns.table import Table, name_key
from distpriv.io.decoding import iconv_name
from distpriv.io.gis.detection import SIDE_SUFFIXES, side_files
from distpriv.io.notes import note
from distpriv.io.storage.archives import DAMAGE, SIDE_FILE
from distpriv.io.storage.sources import read_bytes
from distpriv.model.errors import InvalidInput, listed, require_extra, suggestion
from distpriv.model.layer import WGS84, Layer

# A coordinate system that is given by a link, which GDAL would follow.
LINKED_CRS = re.compile(r'"crs": \{[^}]*"(href|url)"', re.IGNORECASE)


def read_geojson(text: bytes, source: str, named: Collection[str] = ()) -> Table:
    """Read the features. Their own ids become the column "id", if that is `named` and free."""
    content = _json_features(text, source)
    features = json.dumps({"type": "FeatureCollection", "features": content["features"]})
    crs = _geojson_crs(content)
    if not crs or LINKED_CRS.search(features):
        raise InvalidInput(f"{source} does not name its coordinate system. Save it as {WGS84}.")
    files = {".geojson": features.encode()}
    table = _read_with_gdal(files, source, "GeoJSON", DATE_AS_STRING="YES", ARRAY_AS_STRING="YES")
    ids = [feature.get("id") for feature in content["features"]]
    if _is_key_wanted("id", named, table.names) and any(x is not None for x in ids):
        # GDAL has its own numbers for features whose ids repeat or are missing.
        cells = pa.chunked_array([[None if x is None else str(x) for x in ids]], pa.string())
        table = replace(table, names=(*table.names, "id"), columns=(*table.columns, cells))
    assert table.layer is not None
    return replace(table, layer=replace(table.layer, crs=str(crs)))


def read_geopackage(
    data: bytes, path: str, source: str, layer: str | None, named: Collection[str] = ()
) -> Table:
    """Read one layer. Its primary key becomes a column if it is `named`."""
    return _read_with_gdal(
        {".gpkg": data, **_read_side_files(path)}, source, "GeoPackage", layer, named
    )


def read_shapefile(data: bytes, source: str, encoding: str | None) -> Table:
    """Read the shapefile whose .shp is `data`, with the files beside it."""
    return _read_shapefile({".shp": data, **_read_side_files(source)}, source, encoding)


def read_zipped_shapefile(
    data: bytes, source: str, layer: str | None, encoding: str | None
) -> Table:
    """Read the only shapefile in a zip archive, or the one named `layer`."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    paths = [PurePosixPath(name) for name in archive.namelist() if not SIDE_FILE.match(name)]
    mains = {path.stem: path for path in paths if path.suffix.lower() == ".shp"}
    main = mains[_choose_layer(list(mains), layer, source)]
    parts = {x.suffix.lower(): x for x in paths if x.with_suffix("") == main.with_suffix("")}
    try:
        files = {x: archive.read(str(parts[x])) for x in (".shp", *SIDE_SUFFIXES) if x in parts}
    except (*DAMAGE, RuntimeError, KeyError) as error:
        raise InvalidInput(f"{source} cannot be unpacked: {error}. Unpack it first.") from None
    return _read_shapefile(files, source, encoding)


def with_parquet_geometry(table: Table, geo: bytes, is_needed: bool) -> Table:
    """Return a GeoParquet table with its geometry column as its layer.

    `geo` is the file's metadata, and the system is WGS 84 unless that says otherwise. A geometry in
    an unsupported encoding is refused if it `is_needed`, and else stays a column.
    """
    try:
        facts = json.loads(geo)
        details = facts["columns"][facts["primary_column"]]
        cells = table.columns[table.names.index(facts["primary_column"])]
        encoding, crs = details["encoding"], details.get("crs", WGS84)
    except (ValueError, KeyError, TypeError, AttributeError):
        return table  # a selection of columns may have kept the metadata, but not the geometry
    layer = Layer(table.source, json.dumps(crs) if isinstance(crs, dict) else crs)
    if encoding == "WKB":
        layer = replace(layer, shapes=np.array(cells.to_pylist(), object))
    elif encoding == "point":
        axes = [axis.to_numpy() for axis in cells.flatten()[:2]]
        layer = replace(layer, coordinates=np.column_stack(axes))
    elif is_needed:
        raise InvalidInput(
            f"{table.source} is GeoParquet with GeoArrow's encoding {encoding!r}. Save it with "
            'geometry_encoding="WKB".'
        )
    else:
        return table
    kept = [at for at, name in enumerate(table.names) if name not in facts["columns"]]
    attributes = pa.table([table.columns[at] for at in kept], [table.names[at] for at in kept])
    return _with_layer(attributes, layer, len(cells))


def _read_side_files(path: str) -> dict[str, bytes]:
    """Return the content of a layer's side files, by suffix."""
    return {suffix: read_bytes(name) for suffix, name in side_files(path).items()}


def _json_features(text: bytes, source: str) -> dict[str, Any]:
    """Parse a collection, a single feature, or a feature on each line, into a collection."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        try:
            lines = text.replace(b"\x1e", b"").splitlines()
            content = {"features": [json.loads(line) for line in lines if line.strip()]}
        except (ValueError, RecursionError):
            raise InvalidInput(f"{source} is damaged GeoJSON: {error}. Mend it.") from None
    if content.get("type") == "Feature":
        content = {"features": [content], "crs": content.pop("crs", None)}
    features = content.get("features")
    if not isinstance(features, list) or not all(isinstance(x, dict) for x in features):
        raise InvalidInput(f'{source} is damaged GeoJSON: it has no list of "features". Mend it.')
    for row, feature in enumerate(features):
        if feature.get("type") != "Feature":  # GDAL would skip it in silence
            raise InvalidInput(f'Feature {row} of {source} lacks "type": "Feature". Mend it.')
    return dict(content)


def _geojson_crs(content: dict[str, Any]) -> Any:
    """Return the coordinate system: WGS 84 if none is stated, and None if it is not by name."""
    stated = content.get("crs") or {"properties": {"name": WGS84}}
    details = stated.get("properties") if isinstance(stated, dict) else None
    if not isinstance(details, dict):
        return None
    return details.get("name") or (f"EPSG:{details['code']}" if "code" in details else None)


def _read_shapefile(files: dict[str, bytes], source: str, encoding: str | None) -> Table:
    """Read a shapefile from the content of its files, by suffix."""
    if ".shx" not in files:
        raise InvalidInput(
            f"{source} is a shapefile without its .shx file. Keep .shx, .dbf and .prj beside it "
            "under the same name, or name a zip archive of them all."
        )
    if ".dbf" not in files:
        note(f"The shapefile {source} has no .dbf file beside it, and so no columns.")
    elif encoding is None and ".cpg" not in files:
        records = files[".dbf"][int.from_bytes(files[".dbf"][8:10], "little") :]
        with suppress(UnicodeError):  # code pages almost never form UTF-8, and GDAL would guess one
            encoding = records.decode() and "utf-8"
    return _read_with_gdal(files, source, "shapefile", encoding=iconv_name(encoding or None))


def _read_with_gdal(
    files: dict[str, bytes],
    source: str,
    format_name: str,
    layer: str | None = None,
    named: Collection[str] = (),
    **options: Any,
) -> Table:
    """Read a layer with GDAL, from private copies of `files`.

    They are given by suffix, and the first is the one to open. `format_name` is for messages too.
    """
    try:
        pyogrio = require_extra("pyogrio", "gis")
    except InvalidInput as error:
        raise InvalidInput(f"{source} is a GIS layer ({format_name}). {error}") from None
    errors = pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError, LookupError
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about heights, measures and ids, which are of no use here
        for suffix, data in files.items():
            Path(folder, f"layer{suffix}").write_bytes(data)
        path = Path(folder, f"layer{next(iter(files))}")
        try:
            if format_name == "GeoPackage":
                layers = [name for name, shape in pyogrio.list_layers(path) if shape is not None]
                options["layer"] = _choose_layer(layers, layer, source)
            columns, names, crs, shapes = _read_features(pyogrio, path, named, options)
        except InvalidInput:
            raise
        except errors as error:
            reason = str(error).replace(str(path), source).replace(folder, "").split(";")[0]
            advice = "Name its --encoding" if isinstance(error, UnicodeError) else "Save it again"
            raise InvalidInput(
                f"Cannot read the {format_name} {source}: {reason.rstrip('.')}. {advice}."
            ) from None
    if shapes is None or not len(shapes):
        raise InvalidInput(f"{source} has no features with a geometry.")
    return _with_layer(pa.table(columns, names), Layer(source, crs, shapes), len(shapes))


def _read_features(
    pyogrio: Any, path: Path, named: Collection[str], options: dict[str, Any]
) -> tuple[list[Any], list[str], str | None, Any]:
    """Return a layer's columns, their names, its coordinate system and its shapes."""
    facts, keys, shapes, fields = pyogrio.raw.read(
        path, force_2d=True, datetime_as_string=True, return_fids=True, **options
    )
    names = list(map(str, facts["fields"]))
    columns = [
        pyogrio.raw.read_arrow(path, columns=[name], **options)[1][name]
        if _is_rounded(values, declared)
        else _typed_column(values, declared)
        for name, values, declared in zip(names, fields, facts["dtypes"], strict=True)
    ]
    key = pyogrio.read_info(path, **options)["fid_column"] if named else ""
    if _is_key_wanted(key, named, names):
        names, columns = [*names, key], [*columns, pa.array(keys)]
    return columns, names, facts["crs"], shapes


def _is_key_wanted(key: str, named: Collection[str], columns: Collection[str]) -> bool:
    """Whether a layer's key is to be a column. Unasked, it would be clustered on with the rest."""
    return name_key(key) in set(map(name_key, named)) - set(map(name_key, columns))


def _is_rounded(values: Any, declared: str) -> bool:
    """Whether whole numbers came as floats, for a gap among them, and are too long for those."""
    return declared == "int64" and values.dtype.kind == "f" and bool((abs(values) >= 2**53).any())


def _typed_column(values: Any, declared: str) -> pa.Array:
    """Return a field in its declared type.

    Whole numbers and truth values come as floats if they have a gap.
    """
    if values.dtype == object:
        return pa.array([None if x is None else str(x) for x in values], pa.string())
    column = pa.array(values, from_pandas=True)
    if declared == "bool":
        return column.cast(pa.bool_())
    return column.cast(pa.int64(), safe=False) if declared.startswith("int") else column


def _with_layer(attributes: pa.Table, layer: Layer, count: int) -> Table:
    """Return the table of `count` features, with their attributes and geometry."""
    if not attributes.num_columns:  # a table needs one
        attributes = pa.table({"feature": np.arange(count)})
    names, columns = tuple(attributes.column_names), tuple(attributes.columns)
    return Table(layer.source, names, columns, layer=layer)


def _choose_layer(names: list[str], wanted: str | None, source: str) -> str:
    """Return the name of the layer to read: the wanted one, or the only one."""
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise InvalidInput(f"{source} has no layer of features.")
    if wanted is None:
        raise InvalidInput(
            f"{source} has the layers {listed(names)}. Name one, as in {source}:{names[0]}"
        )
    raise InvalidInput(
        f"{source} names none of the file's layers, {listed(names)}.{suggestion(wanted, names)}"
    )
