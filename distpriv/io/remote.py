"""Inputs and outputs that are named by a URI, through fsspec."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distpriv.model.errors import DistprivError, InvalidInput, require_extra


def is_uri(name: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.-]+://", name))


@contextmanager
def file_system(uri: str, doing: str) -> Iterator[tuple[Any, str]]:
    """The file system of a URI, and the path within it."""
    fsspec = require_extra("fsspec", "cluster")
    try:
        yield fsspec.core.url_to_fs(uri)
    except DistprivError:
        raise
    except Exception as error:  # each storage library has errors of its own
        raise InvalidInput(f"Cannot {doing} {uri}: {type(error).__name__}: {error}") from None


@contextmanager
def local_folder(out: str) -> Iterator[tuple[Path, Callable[[], None]]]:
    """A folder to work in, and a function that publishes its changes.

    For a URI the folder is a private copy, which is also published on leaving.
    """
    if not is_uri(out):
        yield Path(out), lambda: None
        return
    with tempfile.TemporaryDirectory() as scratch:
        mirror = _Mirror(out, Path(scratch))
        try:
            yield mirror.folder, mirror.publish
        finally:
            mirror.publish()


class _Mirror:
    def __init__(self, uri: str, folder: Path) -> None:
        self.uri, self.folder = uri, folder
        with file_system(uri, "read") as (system, root):
            system.makedirs(root, exist_ok=True)
            for path in system.find(root, maxdepth=2):
                if Path(path).suffix in (".csv", ".json", ".msgpack"):
                    local = folder / path[len(root) :].lstrip("/")
                    local.parent.mkdir(exist_ok=True)
                    system.get_file(path, str(local))
        self._published = self._versions()

    def publish(self) -> None:
        versions = self._versions()
        with file_system(self.uri, "write") as (system, root):
            changed = [name for name in versions if versions[name] != self._published.get(name)]
            # All are uploaded before any replaces its namesake.
            for name in changed:
                system.makedirs(f"{root}/{name}".rpartition("/")[0], exist_ok=True)
                system.put_file(str(self.folder / name), f"{root}/{name}.part")
            for name in changed:
                system.mv(f"{root}/{name}.part", f"{root}/{name}")
            for name in self._published.keys() - versions.keys():
                system.rm_file(f"{root}/{name}")
        self._published = versions

    def _versions(self) -> dict[str, tuple[int, int]]:
        files = sorted(path for path in self.folder.rglob("*") if path.is_file())
        return {
            path.relative_to(self.folder).as_posix(): (path.stat().st_ino, path.stat().st_mtime_ns)
            for path in files
        }
