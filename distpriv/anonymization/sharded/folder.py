"""A sharded release on disk. It grows in a hidden folder, from which it can be resumed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distpriv.io.notes import note
from distpriv.io.storage.remote import is_uri, open_input
from distpriv.model.errors import Infeasible, InvalidInput, NotFound, VerificationFailed
from distpriv.runs.job import Job
from distpriv.runs.packing import pack, unpack
from distpriv.runs.sharded_input import check_apart
from distpriv.runs.stored import check_same_job
from distpriv.shards import storage

PART = re.compile(r"part-\d{6}\.parquet")


@dataclass(frozen=True)
class ReleaseFolder:
    """The folder `out` of a sharded release, and the hidden one in which it is built.

    Only `parts`, or else `shuffled`, is released. The saved steps hold single rows of the input.
    """

    job: Job
    out: str

    @property
    def staging(self) -> str:
        """The hidden folder, beside `out`."""
        parent, _, name = self.out.rpartition("/")
        return f"{parent}/.{name}.unfinished"

    @property
    def parts(self) -> str:
        """The folder of the released blocks."""
        return f"{self.staging}/parts"

    @property
    def shuffled(self) -> str:
        """The folder of the shuffled files.

        The blocks stay in `parts` meanwhile, so an interrupted shuffle just starts afresh.
        """
        return f"{self.staging}/shuffled"

    def check(self) -> None:
        """Refuse to replace a release, finished or not, without --overwrite or --resume."""
        if is_uri(self.out) and "/" not in self.out.partition("://")[2]:
            raise InvalidInput(
                f"Give --out a folder within {self.out}, such as {self.out}/release."
            )
        job, is_begun = self.job, self._is_begun()
        if is_begun and not (job.resume or job.overwrite):
            raise InvalidInput(
                f"A release to {job.out} was begun, and original rows remain in {self.staging}. "
                "Pass --resume to continue it, or --overwrite."
            )
        if self._earlier_parts() and not (job.overwrite or is_begun):
            raise InvalidInput(f"{job.out} exists. Give --out another folder, or pass --overwrite.")

    @contextmanager
    def begun(self, identity: dict[str, Any]) -> Iterator[None]:
        """Start or resume. After a failure, remove the hidden folder or say that it remains."""
        try:
            self._begin(identity)
            yield
        except BaseException as error:
            is_final, is_gone = isinstance(error, Infeasible | NotFound | VerificationFailed), False
            with suppress(OSError, InvalidInput):
                if is_final or not self._is_begun():
                    storage.remove_folder(self.staging)
                    is_gone = True
            if not is_gone:
                note(
                    f"Original rows remain in {self.staging}, so do not share it or the folder "
                    "around it. Finish the release with --resume, or delete that hidden folder."
                )
            raise

    def finish(self, released: str, count: int) -> None:
        """Move the `count` files of the folder `released` to `out`, and remove the rest."""
        storage.check_parts(released, count)
        self._earlier_parts()  # raises if anything else has appeared in `out` meanwhile
        storage.replace_folder(released, self.out)
        storage.remove_folder(self.staging)

    def load(self, step: str) -> dict[str, Any] | None:
        """Return the record that was saved for a step, or None."""
        if not storage.exists(name := f"{self.staging}/{step}.msgpack"):
            return None
        with open_input(name) as file:
            return unpack("step", file.read(), name)

    def save(self, step: str, record: dict[str, Any]) -> None:
        with storage.writing(f"{self.staging}/{step}.msgpack") as file:
            file.write(pack("step", record))

    def _begin(self, identity: dict[str, Any]) -> None:
        """Start afresh, or check that the release to be resumed has this `identity`."""
        if not (self.job.resume and self._is_begun()):
            storage.fresh_folder(self.staging)
            storage.fresh_folder(self.parts)
            self.save("job", identity)
        elif (saved := self.load("job")) is None:
            raise InvalidInput(
                f"{self.staging} has lost the record of its settings, so it cannot be resumed. "
                "Start afresh with --overwrite."
            )
        else:
            check_same_job(saved, identity, self.staging)

    def _is_begun(self) -> bool:
        """Whether there is a block that need not be done again."""
        return any(map(PART.fullmatch, storage.entries_of(self.parts) or ()))

    def _earlier_parts(self) -> list[str]:
        """Return the files of an earlier release in `out`, and raise if it holds anything else."""
        job = self.job
        check_apart(job.input, self.out)
        if storage.is_within(job.input, self.out):
            raise InvalidInput(f"The release would replace {job.input}. Give --out another folder.")
        names = storage.entries_of(self.out)
        if names is None or not all(map(PART.fullmatch, names)):
            raise InvalidInput(
                f"{job.out} exists, and is no sharded release. Give --out a new folder."
            )
        return names
