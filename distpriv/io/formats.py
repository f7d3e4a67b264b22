"""Formats that are known but not read: each is refused by its name, with the way out."""

import re

from distpriv.model.errors import InvalidInput

# Signatures are looked for in so many bytes, which leaves room for an XML file's preamble.
HEAD_BYTES = 4096
AS_TABLE = "Save it as CSV or Parquet"
AS_LAYER = "Save it as GeoPackage or GeoJSON, in QGIS or with: ogr2ogr out.gpkg FILE"
AS_NETWORK = "Save it as GraphML, or as a table of edges for --edges"
AS_STREETS = "Build its street network with OSMnx, and save that as GraphML"
UNPACK = "Unpack it, and name one file or a folder"
MAIN_FILE = "Name the .shp file beside it"

# Each entry is a signature, what the file then is, and what the user can do.
BINARY = [
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted workbook", "Save it as xlsx or CSV"),
    (rb"(?=.{0,99}\0).{257}ustar[\0 ]", "a tar archive", UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (rb"Rar!\x1a", "a RAR archive", UNPACK),
    (rb"\0\0\x27\x0a", "part of a shapefile", f"{MAIN_FILE}, or a zip archive of all its files"),
    (
        rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0",
        "a dBASE table",
        f"{AS_TABLE}. If it is part of a shapefile, name the .shp file",
    ),
    (rb"fgb\x03", "a FlatGeobuf file", AS_LAYER),
    (rb"\0\0\0.\x0a\x09OSMHeader", "an OpenStreetMap PBF file", AS_STREETS),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF or GeoTIFF raster", "Turn its cells into points in a GIS"),
    (rb"SQLite format 3\0", "an SQLite database", "Export one table as CSV or GeoPackage"),
    (rb"LBUG\W|KUZU\W.{0,8}\0", "a graph database", "Choose its rows with --query"),
    (rb".{8}DUCK.{0,8}\0", "a DuckDB database", "Export one table as CSV or Parquet"),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", "Export one table as CSV"),
    (rb"ARROW1\0|FEA1.{0,8}\0", "a Feather or Arrow file", AS_TABLE),
    (rb"ORC[\0-\x08\x11]", "an ORC file", AS_TABLE),
    (rb"Obj\x01", "an Avro file", AS_TABLE),
    (rb"\x89HDF", "an HDF5 or NetCDF file", AS_TABLE),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", AS_TABLE),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", AS_TABLE),
    (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", AS_TABLE),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", AS_TABLE),
    # The signature follows 200 bytes of titles and 256 of a character table, in lines of 80.
    (rb".{456,470}SPSSPORT", "an SPSS portable (.por) file", "Save it as .sav or CSV"),
    (rb"\x80[\x02-\x05]", "a Python pickle", f"Pickles are never loaded. {AS_TABLE}"),
    (rb"%PDF-", "a PDF document", "Get the table in it as CSV or xlsx"),
    (
        rb"\x89PNG|\xff\xd8\xff",
        "a picture, not a text table",
        "Get the data behind it as a table or a layer",
    ),
]
TEXT = [
    (rb"<.*<kml\b|<kml\b", "a KML file", AS_LAYER),
    (rb"<.*<gpx\b|<gpx\b", "a GPX file", AS_LAYER),
    (rb"<.*<osm\b|<osm\b", "an OpenStreetMap XML file", AS_STREETS),
    (rb"<.*opengis\.net/gml", "a GML file", AS_LAYER),
    (rb"<.*<gexf\b|<gexf\b", "a GEXF file", AS_NETWORK),
    (rb"<.*<graphml\b|<graphml\b", "a GraphML network", "As the input of solve, name it .graphml"),
    (rb"(?i:<!doctype html|<html\b)", "a web page", "Download the file that it links to"),
    (rb"<\?xml\b", "an XML file", AS_TABLE),
    (rb'\{.*"type"\s*:\s*"Topology"', "a TopoJSON file", AS_LAYER),
    (rb'\{.*"esriGeometry', "an Esri JSON file", AS_LAYER),
    (rb'\{\s*"[^"]*"\s*:|\[\s*[{[]', "a JSON file, but no GeoJSON", AS_TABLE),
    (rb'(GEOGC|PROJC)R?S\["', "a coordinate system", MAIN_FILE),
    (rb"(?i:!table\s|version \d+\s+charset\s)", "a MapInfo file", AS_LAYER),
    (rb"0\s+SECTION\s+2\s", "a DXF drawing", AS_LAYER),
    (rb"(c\b[^\n]*\n\s*)*+p (sp|edge|max|min) \d+ \d+", "a DIMACS graph", AS_NETWORK),
    (rb"(?i:\*vertices \d)", "a Pajek network", AS_NETWORK),
    (rb"(Creator [^\n]*\s+)?(Version [^\n]*\s+)?graph\s*\[\s", "a GML network", AS_NETWORK),
    (rb"(strict )?(di)?graph [^\n,;]*\{", "a Graphviz file", AS_NETWORK),
    (rb"(#[^\n]*\n|---|\s)*+input: [^,;\t\n]+\n\w+:", "a job file", "Pass it to distpriv run"),
    (rb"%%MatrixMarket", "a Matrix Market file", "Save its entries as a table for --pairs"),
]


def refuse_known(data: bytes, source: str, formats: list[tuple[bytes, str, str]]) -> None:
    """Raise InvalidInput if the data begins like one of `formats`, which is BINARY or TEXT."""
    head = data[:HEAD_BYTES].lstrip() if formats is TEXT else data[:HEAD_BYTES]
    for signature, name, way_out in formats:
        if re.match(signature, head, re.DOTALL):
            raise InvalidInput(f"{source} is {name}. {way_out}.")
