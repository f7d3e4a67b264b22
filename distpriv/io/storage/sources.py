"""From the name of an input to its bytes."""

import sys
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import BinaryIO

from distpriv.io.limits import check_bytes, read_checked
from distpriv.io.storage.archives import unpacked
from distpriv.io.storage.remote import file_system, is_uri
from distpriv.model.errors import InvalidInput, suggestion

EXAMPLES = {"example:airports": "us_airports.csv", "example:penguins": "penguins.csv"}
STANDARD_INPUT = "-"


def shown_name(source: str) -> str:
    """Return what messages call an input."""
    return "standard input" if source == STANDARD_INPUT else source


def read_bytes(source: str) -> bytes:
    """Return the content of a file, a URI, standard input or a shipped example, unpacked."""
    if source in EXAMPLES:
        return files("distpriv").joinpath("data", EXAMPLES[source]).read_bytes()
    if source == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InvalidInput("- reads standard input, but nothing is piped in. Name a file.")
        return unpacked(_read_stream(sys.stdin.buffer, shown_name(source)), shown_name(source))
    return unpacked(_read_remote(source) if is_uri(source) else _read_local(source), source)


def _read_remote(uri: str) -> bytes:
    """Return the bytes at a URI, unless there are too many."""
    with file_system(uri, "read") as (system, path):
        check_bytes(uri, system.size(path) or 0)
        return bytes(system.cat_file(path))


def _read_local(source: str) -> bytes:
    """Return the bytes of a local file or pipe, or raise InvalidInput with the reason."""
    path = Path(source)
    try:
        check_bytes(source, path.stat().st_size)
        with path.open("rb") as file:
            return file.read() if path.is_file() else _read_stream(file, source)
    except FileNotFoundError:
        near = [*map(str, path.parent.glob("*")), *EXAMPLES]
        raise InvalidInput(f"{source} does not exist.{suggestion(source, near)}") from None
    except OSError as error:
        raise InvalidInput(f"Cannot read {source}: {error.strerror}.") from None


def _read_stream(stream: BinaryIO, source: str) -> bytes:
    return read_checked(stream, partial(check_bytes, source))
