"""Carries a folder through a job's log, the only channel back that the Jobs API has.

The lines are encrypted with a key that is in no log, so that logs hold no data.
"""

import io
import json
import re
import shutil
import tarfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from distpriv.io.storage.files import atomic_write, files_together, make_private_folder
from distpriv.model.errors import DistprivError, require_extra

# Every line of results starts with this.
MARK = "distpriv-results:"
# The second is in the logs of jobs that version 0.1 submitted.
ANY_MARK = re.compile(f"(?:{MARK}|distpriv-parcel:)")
# The archive is sent in pieces, so that no line of the log is of unbounded length.
BYTES_PER_LINE = 2**19


def new_key() -> str:
    return str(require_extra("cryptography.fernet", "cluster").Fernet.generate_key().decode())


def wrap(report: dict[str, Any], folder: Path, key: str) -> Iterator[str]:
    """Yield the encrypted lines for a log: one for the report, then the folder if it exists."""
    cipher = require_extra("cryptography.fernet", "cluster").Fernet(key)
    archive = io.BytesIO()
    if folder.is_dir():
        with tarfile.open(fileobj=archive, mode="w:gz", compresslevel=1) as tar:
            tar.add(folder, ".")
    yield MARK + cipher.encrypt(json.dumps({**report, "bytes": archive.tell()}).encode()).decode()
    archive.seek(0)
    while part := archive.read(BYTES_PER_LINE):
        yield MARK + cipher.encrypt(part).decode()


def readable_part(log: str) -> str:
    """Return a log up to its first line of results."""
    return ANY_MARK.split(log, maxsplit=1)[0]


def unwrap(log: str, key: str, folder: Path) -> dict[str, Any] | None:
    """Unpack a log's files into `folder`, and return its report, or None if it has no results.

    Files of the same names are replaced.
    """
    fernet = require_extra("cryptography.fernet", "cluster")
    try:
        lines = re.findall(ANY_MARK.pattern + r"(\S+)", log)
        parts = [fernet.Fernet(key).decrypt(line) for line in lines]
        if not parts:
            return None
        report: dict[str, Any] = json.loads(parts[0])
        archive = b"".join(parts[1:])
        if len(archive) != report["bytes"]:
            raise EOFError
        if archive:
            with tarfile.open(fileobj=io.BytesIO(archive), mode="r:gz") as tar:
                _extract(tar, folder)
    except (fernet.InvalidToken, tarfile.TarError, EOFError):
        raise DistprivError(
            "The results in the job's log are incomplete. Submit it again."
        ) from None
    return report


def _extract(tar: tarfile.TarFile, folder: Path) -> None:
    """Write an archive's plain files into `folder`, refusing paths that lead out of it."""
    by_folder: dict[PurePosixPath, list[tarfile.TarInfo]] = {}
    for member in tar.getmembers():
        path = PurePosixPath(member.name)
        if path.is_absolute() or ".." in path.parts:
            raise tarfile.TarError
        if member.isfile():
            by_folder.setdefault(path.parent, []).append(member)
    make_private_folder(folder)
    for parent, members in by_folder.items():
        make_private_folder(folder / parent)
        with files_together(folder / parent) as staging:
            for member in members:
                content = tar.extractfile(member)
                assert content is not None
                with atomic_write(staging / PurePosixPath(member.name).name) as file:
                    shutil.copyfileobj(content, file)
