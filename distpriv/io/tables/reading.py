"""A table from any supported file, with every cell as it was written."""

from functools import partial
from pathlib import Path

from distpriv.columns.table import Table
from distpriv.io import formats
from distpriv.io.decoding import as_utf8
from distpriv.io.gis import detection
from distpriv.io.gis import reading as gis
from distpriv.io.options import ReadOptions
from distpriv.io.storage.archives import ZIP
from distpriv.io.storage.listing import is_folder_or_pattern
from distpriv.io.storage.sources import STANDARD_INPUT, read_bytes, shown_name
from distpriv.io.surveys.reading import read_survey, survey_format
from distpriv.io.tables import binary
from distpriv.io.tables.delimited import split_text
from distpriv.io.tables.layout import table_in
from distpriv.io.tables.parts import read_parts
from distpriv.model.errors import InvalidInput


def read_table(source: str, options: ReadOptions) -> Table:
    """Read a file, whose kind is told by its content, or a folder or pattern of them."""
    if source != STANDARD_INPUT and is_folder_or_pattern(source):
        if Path(source).suffix.lower() == ".gdb":
            raise InvalidInput(f"{source} is a File Geodatabase. {formats.AS_LAYER}.")
        return read_parts(source, partial(_read_file, options=options), options.for_release)
    table = _read_file(source, options)
    if not table.names or not len(table):
        raise InvalidInput(f"{table.source} has no rows.")
    return table


def _read_file(source: str, options: ReadOptions) -> Table:
    """Read one file. A GIS layer is refused for a release."""
    table = _read_by_content(source, options)
    if options.for_release and table.layer is not None:
        raise InvalidInput(
            f"{table.source} is a GIS layer, whose shapes a release would give away or lose. Save "
            "its table as CSV, with any coordinates as columns."
        )
    return table


def _read_by_content(source: str, options: ReadOptions) -> Table:
    """Read one file with the reader that its first bytes call for."""
    path, layer = detection.file_and_layer(source)
    data, name = read_bytes(path), shown_name(source)
    if data.startswith(b"PAR1"):
        return _read_parquet(data, name, options)
    if data.startswith(b"\x93NUMPY"):
        return Table.of(name, binary.read_array(data, name), has_header=False)
    if survey_format(data):
        return read_survey(data, name, options.encoding)
    if detection.is_geopackage(data):
        return gis.read_geopackage(data, path, name, layer, options.named)
    if detection.is_shapefile(data, path):
        return gis.read_shapefile(data, path, options.encoding)
    if detection.is_zipped_shapefile(data):
        return gis.read_zipped_shapefile(data, name, layer, options.encoding)
    formats.refuse_known(data, name, formats.BINARY)
    if data.startswith(ZIP):
        from distpriv.io.tables.workbook import read_workbook

        return table_in(read_workbook(data, name, options), name, options)
    text = as_utf8(data, name, options.encoding)
    if detection.is_geojson(text):
        return gis.read_geojson(text, name, options.named)
    formats.refuse_known(text, name, formats.TEXT)
    return table_in(split_text(text, name, options), name, options)


def _read_parquet(data: bytes, name: str, options: ReadOptions) -> Table:
    """Read a Parquet file, with its geometry as a layer unless it is for a release."""
    content = binary.read_parquet(data, name)  # as one part of several, it may be empty
    table = Table(name, tuple(content.column_names), tuple(content.columns))
    if options.for_release or (geo := binary.geo_metadata(data)) is None:
        return table
    return gis.with_parquet_geometry(table, geo, not options.by_attributes)
