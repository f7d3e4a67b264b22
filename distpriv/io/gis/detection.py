"""Tells GIS layers from other files, and finds the files that belong to one."""

import io
import re
import zipfile
from pathlib import Path

from distpriv.io.storage.archives import ZIP, holds_shapefile
from distpriv.io.storage.remote import file_system, is_uri

# The files that belong to a shapefile: index, columns, coordinate system and encoding.
SIDE_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg")
WITH_LAYER = re.compile(r"(.+\.(?:gpkg|zip)):([^/\\]+)", re.IGNORECASE)


def file_and_layer(source: str) -> tuple[str, str | None]:
    """Split FILE.gpkg:LAYER into the file and the layer, which is None if none is named."""
    found = WITH_LAYER.fullmatch(source)
    return (found[1], found[2]) if found and not Path(source).exists() else (source, None)


def side_files(source: str) -> dict[str, str]:
    """Return the files that belong to a shapefile or GeoPackage and exist, by suffix."""
    if source.lower().endswith(".gpkg"):
        # While a GIS has the file open, SQLite may hold the saved edits in this log only.
        return {".gpkg-wal": log} if _exists(log := f"{source}-wal") else {}
    if not source.lower().endswith(".shp"):
        return {}
    names = {x: (source[:-4] + x, source[:-4] + x.upper()) for x in SIDE_SUFFIXES}
    found = {suffix: next(filter(_exists, spellings), "") for suffix, spellings in names.items()}
    return {suffix: name for suffix, name in found.items() if name}


def is_shapefile(data: bytes, source: str) -> bool:
    return data.startswith(b"\0\0\x27\x0a") and source.lower().endswith(".shp")


def is_zipped_shapefile(data: bytes) -> bool:
    return data.startswith(ZIP) and holds_shapefile(zipfile.ZipFile(io.BytesIO(data)).namelist())


def is_geopackage(data: bytes) -> bool:
    return data.startswith(b"SQLite format 3\0") and data[68:70] == b"GP"


def is_geojson(text: bytes) -> bool:
    """Whether the text is a JSON object, perhaps after comments, that has features."""
    is_object = re.match(rb"(?:[\s\x1e]|(?://|#)[^\n]*+)*+\{", text)
    return bool(is_object and re.search(rb'"type"\s*:\s*"Feature(Collection)?"', text))


def _exists(name: str) -> bool:
    """Whether a local file or a URI exists."""
    if not is_uri(name):
        return Path(name).is_file()
    with file_system(name, "read") as (system, path):
        return bool(system.exists(path))
