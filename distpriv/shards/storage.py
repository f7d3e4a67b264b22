"""Files and folders that every node can reach, named by a path or a URI."""

import glob
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs as arrow_fs
from pyarrow import parquet

from distpriv.io.storage.listing import files_of
from distpriv.io.storage.remote import arrow_file_system, is_uri, move_file, open_input
from distpriv.io.tables.binary import parquet_file
from distpriv.model.errors import InvalidInput


def absolute(name: str) -> str:
    """Return a name that holds anywhere, as workers have working directories of their own."""
    return name.rstrip("/") if is_uri(name) else str(Path(name).absolute())


def is_within(name: str, folder: str) -> bool:
    """Return whether a name is the folder or lies in it. Links and `..` do not hide that."""
    name, folder = (x.rstrip("/") if is_uri(x) else str(Path(x).resolve()) for x in (name, folder))
    return f"{name}/".startswith(f"{folder}/")


def exists(name: str) -> bool:
    with arrow_file_system(name, "reach") as (system, path):
        return bool(system.get_file_info(path).type != arrow_fs.FileType.NotFound)


def entries_of(folder: str) -> list[str] | None:
    """The names in a folder, hidden ones too; none if it does not exist, and None for a file."""
    with arrow_file_system(folder, "list") as (system, path):
        if system.get_file_info(path).is_file:
            return None
        found = system.get_file_info(arrow_fs.FileSelector(path, allow_not_found=True))
        # A bucket's console makes a folder as an empty object of the folder's own name.
        return [info.base_name for info in found if info.path.rstrip("/") != path]


def part_name(folder: str, index: int) -> str:
    return f"{folder}/part-{index:06d}.parquet"


def read_part(name: str) -> pa.Table:
    with open_input(name) as file:
        return parquet_file(file).read(use_threads=False)


def write_part(name: str, table: pa.Table, **options: Any) -> None:
    with writing(name) as file:
        parquet.write_table(table, file, **options)


@contextmanager
def writing(name: str) -> Iterator[Any]:
    """Open a file that is written whole or not at all, so a task may be killed, or run twice."""
    with arrow_file_system(name, "write") as (system, path):
        folder, _, base = path.rpartition("/")
        temporary = f"{folder}/.{base}.{secrets.token_hex(4)}.tmp"
        try:
            with system.open_output_stream(temporary, compression=None) as file:
                if _is_local(system):
                    Path(temporary).chmod(0o600)
                yield file
            _move(system, temporary, path)
        except OSError as error:
            raise InvalidInput(
                f"Cannot write {name}: {error}. Every node must be able to write there."
            ) from None


def remove_folder(name: str) -> None:
    """Delete a local or remote folder with all that it holds, if it exists."""
    if exists(name):
        with arrow_file_system(name, "remove") as (system, path):
            if _is_local(system):
                system.delete_dir(path)
                return
            # fsspec would take a name with * ? or [ for a pattern.
            remote = system.handler.fs
            for file in remote.find(path):
                remote.rm_file(file)
            remote.invalidate_cache()
            if remote.exists(path):  # in a bucket, a folder goes with its last file
                remote.rm(glob.escape(path), recursive=True)


def fresh_folder(name: str) -> None:
    """Make an empty folder in the place of any that is there. On a disk, it is private."""
    remove_folder(name)
    with arrow_file_system(name, "make") as (system, path):
        _make_folder(system, path)
        if _is_local(system):
            Path(path).chmod(0o700)


def check_parts(staging: str, count: int) -> None:
    """Raise InvalidInput unless this process sees all `count` files that the workers wrote."""
    if (found := len(files_of(staging))) != count:
        raise InvalidInput(
            f"The workers wrote {count:,} files to {staging}, but {found:,} are there. "
            "Give --out a place that all nodes share."
        )


def replace_folder(staging: str, folder: str) -> None:
    """Put the files of `staging` in the place of `folder`. Only a disk does that in one step."""
    names = set(entries_of(staging) or ())
    unfinished = {name for name in names if name.endswith(".tmp")}  # of tasks that were killed
    remove_folder(folder)
    with (
        arrow_file_system(staging, "move") as (system, path),
        arrow_file_system(folder, "write") as (_, target),
    ):
        if _is_local(system):
            for name in unfinished:
                system.delete_file(f"{path}/{name}")
            system.move(path, target)
            return
        _make_folder(system, target)
        for name in sorted(names - unfinished):
            _move(system, f"{path}/{name}", f"{target}/{name}")
    remove_folder(staging)


def _is_local(system: Any) -> bool:
    return isinstance(system, arrow_fs.LocalFileSystem)


def _make_folder(system: Any, path: str) -> None:
    # S3 needs no folders, and s3fs would make a new bucket for a mistyped name.
    if _is_local(system) or "s3" not in system.handler.fs.protocol:
        system.create_dir(path)


def _move(system: Any, source: str, target: str) -> None:
    if _is_local(system):
        system.move(source, target)
    else:
        move_file(system.handler.fs, source, target)
