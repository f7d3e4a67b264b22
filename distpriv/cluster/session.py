"""Starts a private Ray on this machine, or attaches to a running one."""

import logging
import os
import secrets
import signal
import site
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from distpriv.cluster import reaching
from distpriv.cluster.ray_internals import require_known_ray, reread_environment
from distpriv.model.errors import DistprivWarning, InvalidInput
from distpriv.model.pool import usable_cores

# Unix sockets go under Ray's temporary folder, and their paths may be only about 100 bytes long.
LONGEST_TEMP_ROOT = 20
# Each worker has one CPU, so its numeric libraries must not start a thread for every core.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def import_path() -> dict[str, str]:
    """Return the PYTHONPATH with which another process finds this one's modules.

    A user's base algorithm may be among them.
    """
    return {"PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)}


def is_local(address: str | None) -> bool:
    """Whether a session that is opened now would be a private Ray on this machine."""
    return address is None and not _is_connected()


def _is_connected() -> bool:
    """Whether this process is connected to Ray, found out without importing it."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextmanager
def ray_session(workers: int | None, address: str | None) -> Iterator[None]:
    """Keep Ray connected meanwhile: to the cluster at `address`, or else to a private one.

    A connection that the caller's program has made is used as it is, and stays open.
    """
    if _is_connected():
        connected = sys.modules["ray"].get_runtime_context().gcs_address
        if address not in (None, "auto", connected):
            message = f"This program is connected to Ray at {connected}, so {address} is not used."
            warnings.warn(message, DistprivWarning, stacklevel=2)
        yield
        return
    session = (
        _private_session(workers or usable_cores())
        if address is None
        else _attached_session(address)
    )
    with _keeping_sigterm(session):
        yield


@contextmanager
def _keeping_sigterm(session: AbstractContextManager[None]) -> Iterator[None]:
    """Enter a session without losing the program's handler for SIGTERM.

    Ray installs a handler for good. It may replace only the default, and only for a while.
    """
    before = signal.getsignal(signal.SIGTERM)

    def restore() -> None:
        if before is not None and signal.getsignal(signal.SIGTERM) is not before:
            signal.signal(signal.SIGTERM, before)

    try:
        with session:
            if callable(before):
                restore()
            yield
    finally:
        restore()


def private_environment(home: Path) -> dict[str, str]:
    """Return the variables under which Ray listens on loopback and calls no one.

    They make `home` its home folder, and one file is written there.
    """
    # Without this file, every head asks the cloud's metadata service which cloud it is in.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }


@contextmanager
def ray_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Put variables in force for Ray, however long ago it was imported, and then undo all that."""
    before = dict(os.environ)
    try:
        os.environ.update(variables)
        reread_environment()
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update(before)
        reread_environment()


@contextmanager
def _private_session(cpus: int) -> Iterator[None]:
    """Run a private Ray with so many CPUs, in a temporary folder that is removed afterwards."""
    root = None if len(tempfile.gettempdir()) <= LONGEST_TEMP_ROOT or os.name == "nt" else "/tmp"
    with ExitStack() as stack:
        home = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="dp", dir=root, ignore_cleanup_errors=True)
        )
        variables = private_environment(Path(home)) | ONE_THREAD | import_path()
        stack.enter_context(ray_environment(variables))
        require_known_ray()
        import ray

        stack.callback(ray.shutdown, wait_for_processes=True)
        ray.init(
            "local",
            num_cpus=cpus,
            num_gpus=0,
            # Looking for TPUs would ask the metadata service.
            resources={"TPU": 0},
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
            _temp_dir=home,
            _system_config={
                "enable_metrics_collection": False,
                # Those of a sharded job wait for the search, and would take seconds to replace.
                "idle_worker_killing_time_threshold_ms": 600_000,
            },
        )
        yield


@contextmanager
def _attached_session(address: str) -> Iterator[None]:
    """Connect to the running cluster at `address` meanwhile."""
    if address == "auto":  # as Ray reads it
        address = os.environ.get("RAY_ADDRESS") or address
    if address.startswith(("http://", "https://")):
        raise InvalidInput(
            f"{address} is a dashboard. Give address the head's HOST:PORT (usually port 6379), "
            "or send the job there with distpriv submit."
        )
    if address != "auto":
        reaching.check_reachable(address)
        if "://" not in address:  # Ray Client works from anywhere
            reaching.check_on_a_node(address)
    with ray_environment({}):
        import ray

        try:
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (ConnectionError, ray.exceptions.RayError, RuntimeError) as error:
            ray.shutdown()
            raise _attach_error(address, error) from None
        try:
            yield
        finally:
            ray.shutdown()


def _attach_error(address: str, error: Exception) -> InvalidInput:
    """Return the error that says why attaching failed.

    Ray tells these causes apart only in the words of its errors.
    """
    from ray.exceptions import AuthenticationError

    if isinstance(error, AuthenticationError):
        if "InvalidAuthToken" in str(error):
            return reaching.token_refusal(address, wants_token=True)
        return reaching.token_refusal(address, False if reaching.has_token() else None)
    if "No node info found" in str(error.__cause__):
        return reaching.not_a_node(address)
    return reaching.refusal(address, error.__cause__ or error)
