"""Writes files whole or not at all, readable by their owner only."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from distpriv.model.errors import InvalidInput

# Files are written into the first folder, which gets the second name once they are all there.
UNFINISHED, FINISHED = ".writing", ".written"


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` if the block succeeds.

    Otherwise, as on a full disk, `path` stays as it was.
    """
    temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        with os.fdopen(os.open(temporary, flags, 0o600), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_draft(path: Path, suffix: str = "") -> Iterator[Path]:
    """Yield a temporary path, whose file replaces `path` if the block succeeds.

    This is `atomic_write` for a library that writes only to a path, and might leave half a file.
    """
    with (
        atomic_write(path) as file,
        tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder,
    ):
        draft = Path(folder, f"draft{suffix}")
        yield draft
        with draft.open("rb") as written:
            shutil.copyfileobj(written, file)


def check_output_file(
    path: Path, overwrite: bool, source: str | Path | None = None, flag: str = "--out"
) -> None:
    """Refuse, before any work, an output that would cost the user a file or cannot be made."""
    if path.is_dir():
        raise InvalidInput(f"{path} is a folder. Give {flag} the name of a file.")
    if path.exists() and source is not None and Path(source).exists() and path.samefile(source):
        raise InvalidInput(f"{path} is the input. Give {flag} another name.")
    if path.exists() and not overwrite:
        raise InvalidInput(f"{path} exists. Give {flag} another name, or pass --overwrite.")
    if not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
        raise InvalidInput(
            f"Cannot write {path}: {path.parent} is no folder that you may write to."
        )


def make_private_folder(folder: Path) -> None:
    """Create a folder that only its owner can enter, unless it exists."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InvalidInput(
            f"Cannot make the folder {folder}: {error.strerror}. Give --out another name."
        ) from None


@contextmanager
def files_together(folder: Path) -> Iterator[Path]:
    """Yield a folder for files that then replace their namesakes in `folder`, all or none."""
    complete_pending(folder)
    staging = folder / UNFINISHED
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(0o700)
    try:
        yield staging
        staging.rename(folder / FINISHED)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    complete_pending(folder)


def complete_pending(folder: Path) -> None:
    """Move the files of `files_together` into place, also for a writer that was killed midway."""
    if (folder / FINISHED).is_dir():
        for file in sorted((folder / FINISHED).iterdir()):
            file.replace(folder / file.name)
        (folder / FINISHED).rmdir()
