"""From a file's bytes to UTF-8 text, and the limits on its size."""

import codecs
import gzip
import io
import re
import zlib
from importlib.resources import files
from pathlib import Path

from distpriv.io.notes import note
from distpriv.io.remote import file_system, is_uri
from distpriv.model.errors import InvalidInput, suggestion

EXAMPLES = {"example:airports": "us_airports.csv", "example:penguins": "penguins.csv"}
MOST_BYTES = 4 * 2**30
MOST_CELLS = 400_000_000
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(source: str) -> bytes:
    """The content of a file, a URI or a shipped example, unpacked if it is gzip."""
    if source in EXAMPLES:
        return files("distpriv").joinpath("data", EXAMPLES[source]).read_bytes()
    data = _read_remote(source) if is_uri(source) else _read_local(source)
    return _gunzip(data, source) if data[:2] == b"\x1f\x8b" else data


def _read_remote(uri: str) -> bytes:
    with file_system(uri, "read") as (system, path):
        check_size(uri, system.size(path) or 0, MOST_BYTES, "bytes")
        return bytes(system.cat_file(path))


def _read_local(source: str) -> bytes:
    path = Path(source)
    try:
        check_size(source, path.stat().st_size, MOST_BYTES, "bytes")
        return path.read_bytes()
    except FileNotFoundError:
        near = [*map(str, path.parent.glob("*")), *EXAMPLES]
        raise InvalidInput(f"{source} does not exist.{suggestion(source, near)}") from None
    except OSError as error:
        raise InvalidInput(f"Cannot read {source}: {error.strerror}.") from None


def check_size(source: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InvalidInput(
            f"{source} holds about {size:,} {unit}, and the limit is {limit:,}. "
            "Keep only the columns that you need, or split the rows."
        )


def _gunzip(data: bytes, source: str) -> bytes:
    packed, parts, size = io.BytesIO(data), [], 0
    try:
        with gzip.open(packed) as stream:
            while part := stream.read(1 << 26):
                parts.append(part)
                size += len(part)
                check_size(source, size * len(data) // packed.tell(), MOST_BYTES, "bytes unpacked")
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidInput(f"{source} is a damaged gzip file: {error}. Get it again.") from None
    return b"".join(parts)


def as_utf8(data: bytes, source: str, encoding: str | None) -> bytes:
    """Text that is not Unicode is read as Windows-1252, and that is said, if it looks Western."""
    if encoding is None and data.isascii() and b"\0" not in data:
        return data.rstrip(b"\x1a")
    marked = next((name for mark, name in MARKS if data.startswith(mark)), None)
    name = marked or encoding or _unmarked_encoding(data, source)
    try:
        text = data.decode(name)
    except LookupError:
        raise InvalidInput(f"There is no encoding {name!r}. Try utf-8, cp1252 or cp1251.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InvalidInput(
            f"Line {line} of {source} is not {name} text. Mend it, or name the file's --encoding."
        ) from None
    if "\0" in text:
        raise InvalidInput(f"{source} is not a text table. If it is, name its --encoding.")
    return text.lstrip("\ufeff").rstrip("\x1a").encode()


def _unmarked_encoding(data: bytes, source: str) -> str:
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeError:
        # Code pages almost never form UTF-8's pairs of bytes, so these are stray bytes in UTF-8.
        tolerant = data[: 1 << 22].decode(errors="replace")
        stray = tolerant.count("\ufffd")
        well_formed = len(tolerant) - len(tolerant.encode("ascii", "ignore")) - stray
        if well_formed and well_formed >= stray:
            return "utf-8"
        # Accents come singly; in other scripts whole words lie beyond ASCII.
        runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", data[: 1 << 22])]
        if b"\0" in data or 2 * sum(length for length in runs if length > 2) > sum(runs):
            raise InvalidInput(
                f"{source} is neither Unicode nor Western European text. If it is a text table, "
                "name its code page, as in --encoding cp1251."
            ) from None
        note(f"{source} is not UTF-8; read as cp1252. If letters look wrong, pass --encoding.")
        return "cp1252"
    return "utf-8"
