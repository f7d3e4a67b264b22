"""Inputs and outputs that are named by a URI, through fsspec."""

import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from distpriv.io.notes import note
from distpriv.model.errors import DistprivError, InvalidInput, require_extra

# Seconds between attempts at the last upload. Their sum is well within what a stopped job gets.
RETRY_WAITS = (1, 2, 4, 8)
# Seconds for which a job does not try the storage after it has failed, as failing can be slow.
QUIET_SECONDS = 30

_rescue_folder: ContextVar[Path | None] = ContextVar("rescue_folder", default=None)


def is_uri(name: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.-]+://", name))


@contextmanager
def file_system(uri: str, doing: str) -> Iterator[tuple[Any, str]]:
    """Yield fsspec's file system for a URI, and the path within it.

    Any failure becomes InvalidInput, whose message has the verb `doing`, such as "read".
    """
    fsspec = require_extra("fsspec", "cluster")
    try:
        system, path = fsspec.core.url_to_fs(uri)
        system.invalidate_cache()  # other processes write there too
        yield system, path
    except (DistprivError, MemoryError):
        raise
    except Exception as error:  # each storage library has errors of its own
        raise InvalidInput(f"Cannot {doing} {uri}: {type(error).__name__}: {error}") from None


@contextmanager
def arrow_file_system(name: str, doing: str) -> Iterator[tuple[Any, str]]:
    """Yield Arrow's file system for a path or a URI, and the path within it."""
    from pyarrow import fs

    if not is_uri(name):
        yield fs.LocalFileSystem(), str(Path(name).absolute())
        return
    with file_system(name, doing) as (system, path):
        is_local = name.startswith("file://")
        yield fs.LocalFileSystem() if is_local else fs.PyFileSystem(fs.FSSpecHandler(system)), path


@contextmanager
def open_input(name: str) -> Iterator[Any]:
    """Yield a path or URI as an open Arrow file. Any failure is reported under its name."""
    from pyarrow import ArrowException

    with arrow_file_system(name, "read") as (system, path):
        try:
            with system.open_input_file(path) as file:
                yield file
        except (OSError, ArrowException, UnicodeError) as error:
            if isinstance(error, MemoryError):
                raise
            # Arrow goes on to quote the cells, which do not belong in a log.
            reason = str(error).partition("invalid value")[0].partition(", got ")[0].strip(": .")
            raise InvalidInput(
                f"Cannot read {name}: {reason}. Repair or remove that file."
            ) from None


@contextmanager
def local_folder(out: str) -> Iterator[tuple[Path, Callable[[], None]]]:
    """Yield a folder to work in, and a function that uploads its changes if the storage answers.

    For a URI the folder is a private copy. It is published on leaving, and kept if that fails.
    """
    if not is_uri(out):
        yield Path(out), lambda: None
        return
    mirror = _Mirror(out)
    try:
        yield mirror.folder, mirror.publish_if_possible
    except BaseException as error:
        if isinstance(error, DistprivError):  # the user knows the folder by its URI
            error.args = (str(error).replace(str(mirror.folder), out),)
        if failure := mirror.close():
            note(failure)
        raise
    if failure := mirror.close():
        raise DistprivError(failure)


@contextmanager
def rescuing_into(folder: Path) -> Iterator[None]:
    """Within the block, keep results that cannot be uploaded as `folder`.

    Otherwise they become a new folder in the working directory.
    """
    token = _rescue_folder.set(folder)
    try:
        yield
    finally:
        _rescue_folder.reset(token)


class _Mirror:
    """A local copy of a remote run directory, whose changes are uploaded on request."""

    def __init__(self, uri: str) -> None:
        self.uri, self.folder = uri, Path(tempfile.mkdtemp(prefix="distpriv-results-"))
        self._quiet_until = 0.0
        try:
            self._download()
        except BaseException:
            shutil.rmtree(self.folder)
            raise
        # None stands for a file whose upload has begun.
        self._published: dict[str, tuple[int, ...] | None] = {**self._versions()}

    def publish_if_possible(self) -> None:
        """Upload the changes, unless that failed a moment ago. A failure is only a note."""
        if time.monotonic() >= self._quiet_until and (failure := self._publish()):
            self._quiet_until = time.monotonic() + QUIET_SECONDS
            note(f"{failure}. The job goes on, and will try again.")

    def close(self) -> str | None:
        """Publish, or else keep the files and return what to tell the user."""
        failure: str | None = f"The upload to {self.uri} was interrupted"
        with suppress(KeyboardInterrupt):
            failure = self._publish()
            for seconds in RETRY_WAITS:
                if failure:
                    time.sleep(seconds)
                    failure = self._publish()
        if not failure:
            shutil.rmtree(self.folder, ignore_errors=True)
            return None
        if (rescue := _rescue_folder.get()) is not None:
            shutil.move(self.folder, rescue)
            return f"{failure}."
        kept = self.folder
        with suppress(OSError):  # the working directory is likelier to last, if it can be written
            if not Path.cwd().samefile(kept.parent):
                kept = Path(shutil.move(kept, Path.cwd()))
        return f"{failure}. The results are kept in {kept}."

    def _download(self) -> None:
        """Copy the files of an earlier run, so that it can be resumed."""
        with file_system(self.uri, "read") as (system, root):
            system.makedirs(root, exist_ok=True)
            for path in system.find(root, maxdepth=2):
                if Path(path).suffix in (".csv", ".json", ".msgpack"):
                    local = self.folder / path[len(root) :].lstrip("/")
                    local.parent.mkdir(exist_ok=True)
                    system.get_file(path, str(local))

    def _publish(self) -> str | None:
        """Upload what has changed and delete what has gone. Return the reason if that fails.

        The next call then makes up for it.
        """
        versions = self._versions()
        changed = [name for name in versions if versions[name] != self._published.get(name)]
        gone = self._published.keys() - versions.keys()
        self._published |= dict.fromkeys(changed)
        try:
            with file_system(self.uri, "write") as (system, root):
                root = root.rstrip("/")
                # All are uploaded before any replaces its namesake.
                for name in changed:
                    system.makedirs(f"{root}/{name}".rpartition("/")[0], exist_ok=True)
                    system.put_file(str(self.folder / name), f"{root}/{name}.part")
                for name in changed:
                    move_file(system, f"{root}/{name}.part", f"{root}/{name}")
                for path in (f"{root}/{name}{end}" for name in gone for end in ("", ".part")):
                    if system.exists(path):
                        system.rm_file(path)
        except InvalidInput as error:
            return str(error).rstrip(".")
        self._published = {**versions}
        return None

    def _versions(self) -> dict[str, tuple[int, ...]]:
        """Return, for each local file, a stamp that changes when the file does."""
        files = {path: path.stat() for path in sorted(self.folder.rglob("*")) if path.is_file()}
        return {
            path.relative_to(self.folder).as_posix(): (stat.st_ino, stat.st_mtime_ns, stat.st_size)
            for path, stat in files.items()
        }


def move_file(system: Any, source: str, target: str) -> None:
    """Rename one file. fsspec's own `mv` would take a name with * ? or [ for a pattern."""
    if re.search(r"[*?\[]", source):
        with suppress(NotImplementedError):  # then the storage has a rename of its own
            system.cp_file(source, target)
            system.rm_file(source)
            return
    system.mv(source, target)
