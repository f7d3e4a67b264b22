"""The directory of a sharded run: its saved steps, and results that appear all at once."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from distpriv.io.notes import note
from distpriv.io.storage.files import atomic_write, complete_pending, make_private_folder
from distpriv.model.errors import Infeasible, InvalidInput, NotFound
from distpriv.runs.directory import (
    CENTERS,
    CHECKPOINT,
    LABEL_PARTS,
    RESULTS,
    SHARDED_STATE,
    check_may_replace,
    write_together,
)
from distpriv.runs.job import Job
from distpriv.runs.packing import pack, unpack
from distpriv.runs.sharded_run import ShardedRun
from distpriv.runs.stored import check_same_job
from distpriv.shards import storage

# Within the run directory: a dataset's rows, and saved steps.
COPY, STEPS = "points", ".steps"
# What the workers write has these names until the run is complete.
STAGING, STAGED_COPY = ".labels-unfinished", ".points-unfinished"


class RunFolder:
    """Saves steps while a run goes on. The results appear only when all of them are there.

    `folder` is `job.out`, or the local copy of a URI. The workers write to `job.out` itself.
    `publish` uploads that copy, and `copies` says that the run keeps a copy of its input.
    """

    def __init__(self, job: Job, folder: Path, publish: Callable[[], None], copies: bool) -> None:
        assert job.out is not None
        self.job, self.folder, self.publish, self.copies = job, folder, publish, copies
        self.out = storage.absolute(job.out)
        self.staging = f"{self.out}/{STAGING}"
        self.identity: dict[str, Any] = {}

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder for this run, and leave no unfinished labels in it afterwards.

        Earlier results are refused unless the job overwrites or resumes them.
        """
        job, folder = self.job, self.folder
        complete_pending(folder)
        found = self._earlier_files()
        if any(storage.is_within(job.input, f"{self.out}/{name}") for name in found):
            raise InvalidInput(f"The results would replace {job.input}. Give --out another folder.")
        check_may_replace(job, found, SHARDED_STATE)
        existed = folder.is_dir()
        make_private_folder(folder)
        try:
            yield
        except BaseException as error:
            with suppress(OSError, InvalidInput):
                self._remove_unfinished()
                if self._leaves_nothing_to_resume(error, had_files=bool(found)):
                    self._forget_steps()
                if not existed:
                    folder.rmdir()
            raise
        self._remove_unfinished()

    def begin(self, identity: dict[str, Any]) -> dict[str, Any] | None:
        """Start or resume the job that has this fingerprint.

        Return the summary of the run to be resumed if it has nothing left to do, else None.
        """
        self.identity, checkpoint = identity, self.folder / CHECKPOINT
        if self.job.resume and checkpoint.exists():
            saved = unpack("checkpoint", checkpoint.read_bytes(), checkpoint)
            check_same_job(saved["job"], identity, checkpoint)
            return None
        if self.job.resume and (self.folder / SHARDED_STATE).exists():
            earlier = ShardedRun.read(self.folder)
            check_same_job(earlier.job, identity, self.folder)
            if earlier.solution.stopped is None:
                return earlier.summary
        self._forget_steps()
        with atomic_write(checkpoint) as file:
            file.write(pack("checkpoint", {"job": identity}))
        return None

    def load(self, step: str) -> dict[str, Any] | None:
        """Return the record that was saved for a step, or None."""
        path = self.folder / STEPS / f"{step}.msgpack"
        return unpack("step", path.read_bytes(), path) if path.exists() else None

    def save(self, step: str, record: dict[str, Any]) -> None:
        """Save a step's record. If that fails, there is a note and the run goes on."""
        try:
            (self.folder / STEPS).mkdir(0o700, exist_ok=True)
            with atomic_write(self.folder / STEPS / f"{step}.msgpack") as file:
                file.write(pack("step", record))
            self.publish()
        except OSError as error:  # there may be room again when the results are due
            note(f"Could not save the checkpoint in {self.job.out}: {error.strerror}.")

    def finish(self, run: ShardedRun, seconds: float) -> dict[str, Any]:
        """Put the results in the place of any earlier ones, and return the summary."""
        summary = run.summary | {"seconds": round(seconds, 3)}
        reading = run.reading | ({"source": None} if self.copies else {})
        run = replace(run, summary=summary, job=self.identity, reading=reading)
        storage.check_parts(self.staging, run.summary["shards"])
        # Earlier results go first, so that they are never seen beside the new labels.
        for name in (SHARDED_STATE, *reversed(RESULTS)):
            (self.folder / name).unlink(missing_ok=True)
        self.publish()
        storage.replace_folder(self.staging, f"{self.out}/{LABEL_PARTS}")
        if self.copies:
            storage.replace_folder(self.job.input, f"{self.out}/{COPY}")
        packed = pack("sharded run", run.to_record())
        write_together(self.folder, {CENTERS: run.centers_table()}, SHARDED_STATE, packed, summary)
        if run.solution.stopped is None:
            self._forget_steps()
        return summary

    def _leaves_nothing_to_resume(self, error: BaseException, had_files: bool) -> bool:
        """Whether the checkpoint should go after this error, lest it block a corrected job."""
        if isinstance(error, Infeasible):
            return True
        if isinstance(error, NotFound):
            # The same search would fail again, unless a resumed one only ran out of time.
            return not had_files or self.job.time_limit is None
        return not had_files and not (self.folder / STEPS).exists()

    def _earlier_files(self) -> list[str]:
        """Return the names of the files and folders that this run would replace."""
        files = (*RESULTS, SHARDED_STATE, CHECKPOINT)
        folders = (LABEL_PARTS, COPY) if self.copies else (LABEL_PARTS,)
        found = [name for name in files if (self.folder / name).exists()]
        return found + [name for name in folders if storage.exists(f"{self.out}/{name}")]

    def _remove_unfinished(self) -> None:
        """Remove the labels, and the copy of the input, that were not put in place."""
        for name in (STAGING, STAGED_COPY):
            storage.remove_folder(f"{self.out}/{name}")

    def _forget_steps(self) -> None:
        """Remove the saved steps and the checkpoint."""
        shutil.rmtree(self.folder / STEPS, ignore_errors=True)
        (self.folder / CHECKPOINT).unlink(missing_ok=True)
