"""Lists the files of a folder or pattern, as Spark, Dask and Arrow write the parts of a table."""

import glob
import re
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from distpriv.io.notes import note
from distpriv.io.storage.remote import arrow_file_system, file_system, is_uri
from distpriv.model.errors import InvalidInput, listed

WILDCARD = re.compile(r"[*?\[]")
# Hive's name for the folder of rows whose key is missing.
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
PACKING = re.compile(r"\.(gz|bz2|xz|zst|zip)$")
# Tables whose log says which of their files count: the log's folder, a name in it, and a reader.
LOGGED_TABLES = {
    "a Delta Lake": ("_delta_log", r".*", "deltalake"),
    "an Apache Hudi": (".hoodie", r".*", "hudi"),
    "an Apache Iceberg": (
        "metadata",
        r"(v\d+|\d+-[-\da-f]+)(\.gz)?\.metadata\.json.*",
        "pyiceberg",
    ),
}


def is_folder_or_pattern(source: str) -> bool:
    """Whether this is a folder, or a pattern that matches something, rather than one file."""
    if not is_uri(source):
        path = Path(source)
        return path.is_dir() or (not path.exists() and bool(_matches(source)))
    if source.lower().startswith(("http:", "https:")):  # there, ? begins a query
        return False
    with file_system(source, "read") as (system, inner):
        return bool(system.isdir(inner) or (not system.exists(inner) and _matches(source)))


def list_parts(source: str) -> dict[str, int]:
    """Return the files that hold the rows of a file, folder or pattern, with their sizes.

    Leaves out files of zero bytes. Refuses what would count a row twice, or mix two tables.
    """
    found = files_of(source)
    if list(found) == [source]:
        return found
    _refuse_logged_tables(source, found)
    if not found:
        raise InvalidInput(f"{source} does not exist, or holds no files.")
    if not (files := {name: size for name, size in found.items() if size}):
        raise InvalidInput(f"{source} has no rows.")
    if empty := len(found) - len(files):
        note(f"Skipped {empty:,} file(s) of zero bytes in {source}.")
    _check_one_kind(source, files)
    _check_distinct(files)
    return files


def files_of(source: str) -> dict[str, int]:
    """Return the files of a file, folder or pattern in name order, with their sizes.

    Hidden files are left out.
    """
    from pyarrow.fs import FileSelector

    base, pattern = _split_pattern(source)
    sizes = {}
    with arrow_file_system(base or ".", "list") as (system, root):
        if not pattern and (info := system.get_file_info(root)).is_file:
            return {source: info.size}
        root = root.rstrip("/")
        paths = [f"{root}/{match}" for match in _matches(source)] if pattern else [root or "/"]
        for info in system.get_file_info(paths):
            inside = FileSelector(info.path, allow_not_found=True, recursive=True)
            for file in [info] if info.is_file else system.get_file_info(inside):
                steps = tuple(filter(None, file.path[len(root) :].split("/")))
                if file.is_file and steps and not any(_is_hidden(x, pattern) for x in steps):
                    sizes[steps] = file.size
    return {base + "/".join(steps): sizes[steps] for steps in sorted(sizes)}


def base_of(source: str) -> str:
    """Return what the names of all parts begin with: the folder, or a pattern up to a wildcard."""
    return _split_pattern(source)[0]


def partition_keys(base: str, file: str) -> dict[str, str | None]:
    """Return the keys and values of the folders named `key=value` between `base` and a file."""
    pairs = (folder.partition("=") for folder in file[len(base) :].split("/")[:-1])
    return {
        unquote(key): None if value == NULL_PARTITION else unquote(value)
        for key, is_pair, value in pairs
        if is_pair
    }


def would_match(source: str, path: Path) -> bool:
    """Whether a local pattern might take in a file that is written to `path`."""
    base, pattern = _split_pattern(source)
    if not pattern or is_uri(source) or not path.resolve().is_relative_to(Path(base).resolve()):
        return False
    return _path_matches(path.resolve().relative_to(Path(base).resolve()).parts, pattern)


def _path_matches(steps: tuple[str, ...], pattern: list[str]) -> bool:
    """Whether a path matches a pattern. Both are given as their steps between slashes."""
    if not pattern or not steps:
        return not pattern  # a folder that matches is read whole
    if pattern[0] == "**":
        return _path_matches(steps, pattern[1:]) or _path_matches(steps[1:], pattern)
    return fnmatchcase(steps[0], pattern[0]) and _path_matches(steps[1:], pattern[1:])


def _split_pattern(source: str) -> tuple[str, list[str]]:
    """Return the folder before the first wildcard, with its slash, and the steps from there on."""
    steps = source.split("/")
    for at, step in enumerate(steps):
        if WILDCARD.search(step) and not _exists("/".join(steps[: at + 1])):
            return "".join(f"{x}/" for x in steps[:at]), list(filter(None, steps[at:]))
    return source if source.endswith("/") else f"{source}/", []


def _exists(name: str) -> bool:
    """Whether a local path or a URI exists."""
    if not is_uri(name):
        return Path(name).exists()
    with file_system(name, "list") as (system, path):
        return bool(system.exists(path))


def _matches(source: str) -> list[str]:
    """Return the paths that a pattern matches, relative to its base."""
    base, pattern = _split_pattern(source)
    if not pattern:
        return []
    if not is_uri(source):
        return glob.glob("/".join(pattern), root_dir=base or ".", recursive=True)  # noqa: PTH207
    with file_system(base, "list") as (system, root):
        root = root.rstrip("/")
        return [x[len(root) + 1 :] for x in system.glob("/".join([glob.escape(root), *pattern]))]


def _is_hidden(step: str, pattern: list[str]) -> bool:
    """Whether engines skip this name, as _SUCCESS or _temporary, and the pattern does not ask."""
    return step[0] in "._" and not any(x[0] == step[0] and fnmatchcase(step, x) for x in pattern)


def _refuse_logged_tables(source: str, files: Iterable[str]) -> None:
    """Refuse a Delta Lake, Hudi or Iceberg table, whose files also hold deleted rows.

    Looks in every folder above a file, since the input may name only a part of such a table.
    """
    base = base_of(source)
    with arrow_file_system(base or ".", "list") as (system, root):
        root = root.rstrip("/") if is_uri(source) else Path(root).resolve().as_posix()
        folders = set()
        for inner in {"", *(name[len(base) :].rpartition("/")[0] for name in files)}:
            steps = f"{root}/{inner}".rstrip("/").split("/")
            # Partitions are many, and hold no log.
            folders |= {"/".join(steps[: at + 1]) for at, x in enumerate(steps) if "=" not in x}
        for folder in sorted({root, *folders}):
            for kind, (log, entry_name, library) in LOGGED_TABLES.items():
                if _has_entry(system, f"{folder}/{log}", entry_name):
                    raise InvalidInput(
                        f"{folder} is {kind} table, whose files also hold deleted and superseded "
                        f"rows. Read it with {library} or Spark, and save its rows as plain "
                        "Parquet in another folder."
                    )


def _has_entry(system: Any, folder: str, entry_name: str) -> bool:
    """Whether a folder has an entry whose name matches the regular expression."""
    from pyarrow.fs import FileSelector

    with suppress(OSError):  # mostly it does not exist, and above the input it may be forbidden
        names = (info.base_name for info in system.get_file_info(FileSelector(folder)))
        return any(re.fullmatch(entry_name, name) for name in names)
    return False


def _check_one_kind(source: str, files: Iterable[str]) -> None:
    """Refuse files of several formats. Compression makes no difference."""
    names = [name.lower() for name in files]
    suffixes = {Path(name).suffix for name in names}
    unpacked = {Path(PACKING.sub("", name)).suffix.replace(".pq", ".parquet") for name in names}
    if len(suffixes) > 1 and len(unpacked) > 1:
        raise InvalidInput(
            f"{source} holds files of several kinds: {listed(sorted(suffixes))}. "
            "Name one file, or choose the parts of one table by a pattern."
        )


def _check_distinct(files: Iterable[str]) -> None:
    """Refuse a file that a link brings in twice, as each of its rows would count for two."""
    seen: dict[Path, str] = {}
    for name in files:
        if not is_uri(name) and (first := seen.setdefault(Path(name).resolve(), name)) != name:
            raise InvalidInput(f"{first} and {name} are the same file. Leave out one of them.")
