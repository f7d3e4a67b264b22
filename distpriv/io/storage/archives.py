"""Unpacks gzip, bzip2, xz, Zstandard and zip, within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from distpriv.io.formats import AS_LAYER, UNPACK
from distpriv.io.limits import check_unpacked, read_checked
from distpriv.model.errors import InvalidInput, listed

ZIP = b"PK\x03\x04"
# How often a file is unpacked: enough for a workbook or a gzip file within a zip archive, but not
# for an archive that holds itself.
MOST_NESTING = 2
# What comes with the data in an archive, and is no data.
SIDE_FILE = re.compile(r"__MACOSX/|(.*/)?(\.|readme|licen[cs]e|thumbs\.db)", re.IGNORECASE)
# What the libraries raise for a damaged file.
DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def _open_zstd(packed: io.BytesIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(packed, "zstd")


# Each compression's signature, and the function that opens it.
STREAMS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
    "Zstandard": (rb"\x28\xb5\x2f\xfd", _open_zstd),
}


def unpacked(data: bytes, source: str) -> bytes:
    """Return the one file within an archive or a compressed stream.

    A workbook, a zipped shapefile and what is not packed are returned as they are.
    """
    size = len(data)
    for _ in range(MOST_NESTING):
        name = next(
            (name for name, (signature, _) in STREAMS.items() if re.match(signature, data)), "zip"
        )
        try:
            if name in STREAMS:
                data = _read_within_limits(STREAMS[name][1](io.BytesIO(data)), source, size)
            elif data.startswith(ZIP):
                data = _unzipped(data, source, size)
        except InvalidInput:
            raise
        except DAMAGE as error:
            raise InvalidInput(
                f"{source} is a damaged {name} file: {error}. Get it again."
            ) from None
    return data


def holds_shapefile(names: list[str]) -> bool:
    return any(name.lower().endswith(".shp") and not SIDE_FILE.match(name) for name in names)


def _read_within_limits(stream: Any, source: str, packed: int) -> bytes:
    """Read and close a stream, unless it unpacks to far more than its `packed` bytes."""
    with stream:
        return read_checked(stream, partial(check_unpacked, source, packed))


def _unzipped(data: bytes, source: str, packed: int) -> bytes:
    """Return the one table in a zip archive, or the archive if it is a workbook or shapefile."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_unpacked(source, packed, sum(entry.file_size for entry in archive.infolist()))
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if "[Content_Types].xml" in names or holds_shapefile(names):
        return data
    if "mimetype" in names:
        raise InvalidInput(f"{source} is an OpenDocument file. Save it as xlsx or CSV.")
    if any(name.lower().endswith(".gdbtable") for name in names):
        raise InvalidInput(f"{source} is a File Geodatabase. {AS_LAYER}.")
    if any(name.lower().endswith(".kml") for name in names):
        raise InvalidInput(f"{source} is a KMZ file. {AS_LAYER}.")
    names = [name for name in names if not SIDE_FILE.match(name)]
    if len(names) != 1:
        held = listed([PurePosixPath(name).name for name in names]) or "no table"
        raise InvalidInput(f"{source} holds {held}. {UNPACK}.")
    try:
        return _read_within_limits(archive.open(names[0]), source, packed)
    except RuntimeError:
        raise InvalidInput(
            f"{source} has a password or an unusual compression. Unpack it first."
        ) from None
