"""Files and folders that every node can reach, named by a path or a URI."""

import glob
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs as arrow_fs
from pyarrow import parquet

from distpriv.io.binary import parquet_file
from distpriv.io.remote import file_system, is_uri
from distpriv.model.errors import InvalidInput


def absolute(name: str) -> str:
    """Workers have working directories of their own."""
    return name.rstrip("/") if is_uri(name) else str(Path(name).absolute())


def is_within(name: str, folder: str) -> bool:
    """Or the folder itself. Links and `..` do not hide that."""
    name, folder = (x.rstrip("/") if is_uri(x) else str(Path(x).resolve()) for x in (name, folder))
    return f"{name}/".startswith(f"{folder}/")


def locate(name: str) -> tuple[Any, str]:
    """Arrow's file system for a name, and the path within it."""
    if not is_uri(name):
        return arrow_fs.LocalFileSystem(), name
    with file_system(name, "reach") as (system, path):
        return arrow_fs.PyFileSystem(arrow_fs.FSSpecHandler(system)), path


def exists(name: str) -> bool:
    system, path = locate(name)
    return bool(system.get_file_info(path).type != arrow_fs.FileType.NotFound)


def entries_of(folder: str) -> list[str] | None:
    """The names in a folder, hidden ones too; none if it does not exist, and None for a file."""
    system, path = locate(folder)
    if system.get_file_info(path).is_file:
        return None
    found = system.get_file_info(arrow_fs.FileSelector(path, allow_not_found=True))
    return [info.base_name for info in found]


def files_of(source: str) -> dict[str, int]:
    """The files of a file, folder or pattern in name order, with their sizes in bytes."""
    system, root = locate(source)
    matches = [root] if exists(source) else _matches(source)
    sizes = {}
    for info in system.get_file_info(matches):
        inside, base = [info], info.path.rpartition("/")[0]
        if not info.is_file:
            inside = system.get_file_info(arrow_fs.FileSelector(info.path, recursive=True))
            base = info.path
        for file in inside:
            # Markers and checksums, such as _SUCCESS, are no parts.
            hidden = any(part[:1] in (".", "_") for part in file.path[len(base) :].split("/"))
            if file.is_file and (file.path == root or not hidden):
                sizes[file.path] = file.size
    prefix = source[: source.rfind(root)] if root in source else source.partition("//")[0] + "//"
    return {prefix + path: sizes[path] for path in sorted(sizes, key=lambda x: x.split("/"))}


def check_distinct(files: Iterable[str]) -> None:
    """A link can bring a file in twice, and each of its rows would then count for two."""
    seen: dict[Path, str] = {}
    for name in files:
        if not is_uri(name) and (first := seen.setdefault(Path(name).resolve(), name)) != name:
            raise InvalidInput(f"{first} and {name} are the same file. Leave out one of them.")


def _matches(pattern: str) -> list[str]:
    if not is_uri(pattern):
        return glob.glob(pattern, recursive=True)  # noqa: PTH207
    with file_system(pattern, "list") as (system, path):
        return list(system.glob(path))


@contextmanager
def reading(name: str) -> Iterator[Any]:
    """An open file. Whatever goes wrong with it is reported under its name."""
    system, path = locate(name)
    try:
        with system.open_input_file(path) as file:
            yield file
    except (OSError, pa.ArrowException, UnicodeError) as error:
        if isinstance(error, MemoryError):
            raise
        # Arrow goes on to quote the cells, which do not belong in a log.
        reason = str(error).partition("invalid value")[0].partition(", got ")[0].strip(": .")
        raise InvalidInput(f"Cannot read {name}: {reason}. Repair or remove that file.") from None


def part_name(folder: str, index: int) -> str:
    return f"{folder}/part-{index:06d}.parquet"


def read_part(name: str) -> pa.Table:
    with reading(name) as file:
        return parquet_file(file).read(use_threads=False)


def write_part(name: str, table: pa.Table, **options: Any) -> None:
    with writing(name) as file:
        parquet.write_table(table, file, **options)


@contextmanager
def writing(name: str) -> Iterator[Any]:
    """Whole or not at all, so a task may be killed, or run twice."""
    system, path = locate(name)
    folder, _, base = path.rpartition("/")
    temporary = f"{folder}/.{base}.{secrets.token_hex(4)}.tmp"
    try:
        with system.open_output_stream(temporary) as file:
            if isinstance(system, arrow_fs.LocalFileSystem):
                Path(temporary).chmod(0o600)
            yield file
        system.move(temporary, path)
    except OSError as error:
        raise InvalidInput(
            f"Cannot write {name}: {error}. Every node must be able to write there."
        ) from None


def remove_folder(name: str) -> None:
    if exists(name):
        system, path = locate(name)
        system.delete_dir(path)


def fresh_folder(name: str) -> None:
    remove_folder(name)
    system, path = locate(name)
    system.create_dir(path)
    if isinstance(system, arrow_fs.LocalFileSystem):
        Path(path).chmod(0o700)


def check_parts(staging: str, count: int) -> None:
    if (found := len(files_of(staging))) != count:
        raise InvalidInput(
            f"The workers wrote {count:,} files to {staging}, but {found:,} are there. "
            "Give --out a place that all nodes share."
        )


def replace_folder(staging: str, folder: str) -> None:
    system, path = locate(staging)
    for info in system.get_file_info(arrow_fs.FileSelector(path)):
        if info.base_name.endswith(".tmp"):  # of a task that was killed
            system.delete_file(info.path)
    remove_folder(folder)
    system.move(path, locate(folder)[1])
