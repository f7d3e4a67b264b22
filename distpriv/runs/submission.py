"""Sends a job file to a cluster, and brings its results back."""

import json
import os
import shutil
import tempfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import yaml

import distpriv
from distpriv.cluster import log_channel
from distpriv.cluster.jobs_api import JobsClient
from distpriv.io.gis.detection import file_and_layer, side_files
from distpriv.io.storage.files import atomic_write
from distpriv.io.storage.listing import list_parts
from distpriv.io.storage.remote import is_uri
from distpriv.io.storage.sources import EXAMPLES
from distpriv.model.errors import InvalidInput
from distpriv.runs.directory import CHECKPOINT, RESULTS, SWEEP_TABLE
from distpriv.runs.job import KEYS, PATH_KEYS
from distpriv.runs.job_file import JobGrid

# Ray keeps what is shipped in the memory of its head.
MOST_SHIPPED_BYTES = 80 * 2**20
# Names within the shipped folder.
JOB_FILE, KEY_FILE, INPUTS, OUT = "job.yaml", "results.key", "inputs", "out"


@dataclass(frozen=True)
class Ticket:
    """What `status`, `fetch` and `stop` need; kept beside the job file, private to its owner."""

    submission: str  # Ray's id of the job
    address: str  # the dashboard's
    out: str
    key: str  # decrypts the results in the job's log
    may_replace: bool  # whether they may replace earlier ones in `out`
    fetched: bool = False

    @staticmethod
    def path(job_file: Path) -> Path:
        """Return where the ticket of this job file is kept."""
        return job_file.with_name(f"{job_file.name}.ticket")

    @classmethod
    def load(cls, job_file: Path) -> "Ticket":
        """Return the ticket that `submit` left beside the job file."""
        try:
            return cls(**json.loads(cls.path(job_file).read_bytes()))
        except (OSError, ValueError, TypeError):
            raise InvalidInput(
                f"{job_file} has no readable {cls.path(job_file).name} beside it. "
                "Give the job file that was submitted."
            ) from None

    def folder(self, job_file: Path) -> Path:
        """Return the local folder for the results.

        Those meant for a URI come back only if their upload failed.
        """
        if is_uri(self.out):
            return job_file.with_name(f"{job_file.stem}-{self.submission}")
        return Path(self.out)

    def save(self, job_file: Path) -> None:
        with atomic_write(self.path(job_file)) as file:
            file.write(json.dumps(asdict(self)).encode())


def submit(client: JobsClient, address: str, job_file: Path, grid: JobGrid) -> Ticket:
    """Ship the jobs, their local inputs and this package to the cluster, and save a ticket."""
    job = grid.job
    assert job.out is not None
    if job.sharded and not (is_uri(job.input) and is_uri(job.out)):
        raise InvalidInput(
            "Every node reads and writes a sharded job's files, so give input and out as URIs: "
            "such as s3://…, or file://… for a folder that all nodes mount."
        )
    out = job.out if is_uri(job.out) else str(Path(job.out).resolve())
    ticket = Ticket("", address, out, log_channel.new_key(), job.overwrite or job.resume)
    if not ticket.may_replace:
        _check_vacant(out)
    _check_ticket_can_be_saved(job_file, job.overwrite)
    with tempfile.TemporaryDirectory() as scratch:
        folder, package = Path(scratch, "job"), Path(scratch, "distpriv")
        _pack(grid, folder)
        (folder / KEY_FILE).write_text(ticket.key)
        shutil.copytree(distpriv.__path__[0], package, ignore=shutil.ignore_patterns("__pycache__"))
        submission = client.submit(folder, package, "distpriv.cli.on_cluster")
    ticket = replace(ticket, submission=submission)
    ticket.save(job_file)
    return ticket


def fetch(log: str, job_file: Path, ticket: Ticket) -> dict[str, Any] | None:
    """Unpack a finished job's results from its log.

    Return its report, with the keys `code`, `summary`, `error` and `bytes`, or None if the log has
    none.
    """
    if not ticket.may_replace:
        _check_vacant(ticket.out)
    report = log_channel.unwrap(log, ticket.key, ticket.folder(job_file))
    replace(ticket, fetched=True).save(job_file)
    return report


def _check_ticket_can_be_saved(job_file: Path, overwrite: bool) -> None:
    """Refuse to lose a ticket, the last one or the new one, as a job's results would go with it."""
    if not overwrite and Ticket.path(job_file).exists() and not Ticket.load(job_file).fetched:
        raise InvalidInput(
            f"The results of the last submission of {job_file} have not been fetched. "
            "Fetch them, or give them up with --overwrite."
        )
    if not os.access(job_file.parent, os.W_OK):
        raise InvalidInput(f"Cannot write {Ticket.path(job_file)}. Move {job_file} elsewhere.")


def _check_vacant(out: str) -> None:
    """Refuse a local folder that already holds results."""
    if is_uri(out):  # the cluster looks there
        return
    if any((Path(out) / name).exists() for name in (*RESULTS, CHECKPOINT, SWEEP_TABLE)):
        raise InvalidInput(f"{out} already holds results. Move them, or pass --overwrite.")


def _pack(grid: JobGrid, folder: Path) -> None:
    """Fill `folder` with the local inputs, any run to resume, and a job file that names them."""
    folder.mkdir()
    shipper = _Shipper(folder)
    values = {name: getattr(grid.job, name) for name in KEYS if name not in grid.sweep}
    values = {
        name: shipper.shipped_value(name, value) for name, value in values.items() if name != "out"
    }
    values["address"] = None if grid.job.workers == 0 else "auto"
    assert grid.job.out is not None
    values["out"] = grid.job.out if is_uri(grid.job.out) else OUT
    if grid.job.resume and values["out"] == OUT and Path(grid.job.out).is_dir():
        shipper.count(
            grid.job.out, sum(path.stat().st_size for path in Path(grid.job.out).rglob("*"))
        )
        shutil.copytree(grid.job.out, folder / OUT)
    sweep = {
        name: [shipper.shipped_value(name, x) for x in choices]
        for name, choices in grid.sweep.items()
    }
    text = yaml.safe_dump(json.loads(json.dumps({**values, "sweep": sweep})), sort_keys=False)
    (folder / JOB_FILE).write_text(text, "utf-8")


class _Shipper:
    """Copies local inputs into the shipped folder, each once, up to `MOST_SHIPPED_BYTES`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.bytes = folder, 0
        self.names: dict[str, str] = {}

    def shipped_value(self, name: str, value: Any) -> Any:
        """Return a key's value as the cluster will see it. A local path is copied and renamed."""
        if name not in PATH_KEYS or value is None or is_uri(value) or value in EXAMPLES:
            return value
        value, layer = file_and_layer(value)
        if value not in self.names:
            self.names[value] = self._copy(value)
        return self.names[value] + (f":{layer}" if layer else "")

    def _copy(self, local: str) -> str:
        """Copy a file with its side files, or a folder's parts, and return the copy's name."""
        source = Path(local)
        if not (source.is_file() or source.is_dir()):
            raise InvalidInput(
                f"{local} does not exist here. For a file of the cluster's, give a URI."
            )
        shipped = f"{INPUTS}/{len(self.names)}/{source.name.strip('.') or 'parts'}"
        for path in map(Path, list_parts(local)) if source.is_dir() else [source]:
            self.count(local, path.stat().st_size)
            copy = self.folder / shipped / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        for side in map(Path, side_files(local).values()):
            self.count(local, side.stat().st_size)
            shutil.copyfile(side, (self.folder / shipped).with_name(side.name))
        return shipped

    def count(self, name: str, size: int) -> None:
        """Add `size` bytes to what is shipped, and raise if that passes the limit."""
        self.bytes += size
        if self.bytes > MOST_SHIPPED_BYTES:
            raise InvalidInput(
                f"With {name}, {self.bytes:,} bytes would be shipped, and the limit is "
                f"{MOST_SHIPPED_BYTES:,}. Put it where the cluster can read it, and give its URI."
            )
