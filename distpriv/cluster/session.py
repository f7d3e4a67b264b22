"""Starts a private Ray on this machine, or attaches to a running one."""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from distpriv.model.errors import DistprivError, InvalidInput

CONNECT_SECONDS = 5
# Unix sockets go under Ray's temporary folder, and their paths may be only about 100 bytes long.
LONGEST_TEMP_ROOT = 20
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def ray_session(workers: int | None, address: str | None) -> Iterator[None]:
    """A connection that the caller's program has made is used as it is, and stays open."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    session = _embedded(workers or usable_cores()) if address is None else _attached(address)
    with _keeping_sigterm(session):
        yield


@contextmanager
def _keeping_sigterm(session: AbstractContextManager[None]) -> Iterator[None]:
    """Ray installs a handler for good. It may replace only the default, and only for a while."""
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
    """Settings under which a Ray started from `home` listens on loopback and calls no one."""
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
        _reread_environment()
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update(before)
        _reread_environment()


def _reread_environment() -> None:
    """Ray reads these settings once, and has no public way to read them again."""
    from ray._private import ray_constants
    from ray._private.authentication_test_utils import reset_auth_token_state

    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(  # type: ignore[attr-defined, no-untyped-call]
        ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, sys.platform == "linux"
    )
    reset_auth_token_state()


@contextmanager
def _embedded(cpus: int) -> Iterator[None]:
    root = None if len(tempfile.gettempdir()) <= LONGEST_TEMP_ROOT or os.name == "nt" else "/tmp"
    with ExitStack() as stack:
        home = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="dp", dir=root, ignore_cleanup_errors=True)
        )
        # The actors find what this process finds, such as the module of a user's base algorithm.
        imports = {"PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)}
        stack.enter_context(ray_environment(private_environment(Path(home)) | ONE_THREAD | imports))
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
            _system_config={"enable_metrics_collection": False},
        )
        yield


@contextmanager
def _attached(address: str) -> Iterator[None]:
    if address.startswith(("http://", "https://")):
        raise InvalidInput(
            f"{address} is a dashboard. Give address the head's HOST:PORT (usually port 6379), "
            "or send the job there with distpriv submit."
        )
    if address != "auto":
        check_reachable(address)
    with ray_environment(token_mode()):
        import ray

        try:
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (ConnectionError, ray.exceptions.RayError, RuntimeError) as error:
            ray.shutdown()
            raise refusal(address, error) from None
        try:
            yield
        finally:
            ray.shutdown()


def token_mode() -> dict[str, str]:
    """Whoever gives a token means it to be used."""
    given = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ)
    return {"RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token")} if given else {}


def check_reachable(address: str) -> None:
    """Ray itself would keep trying for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port or {"http": 80, "https": 443}.get(parts.scheme)
    except ValueError:
        host = port = None
    if not host or not port:
        raise InvalidInput(f"The address {address!r} needs a host and a port, as in head:6379.")
    try:
        socket.create_connection((host, port), CONNECT_SECONDS).close()
    except OSError as error:
        raise InvalidInput(
            f"Cannot reach a Ray cluster at {address}: {error.strerror or error}. "
            "Check the address, that the cluster is up, and any tunnel to it."
        ) from None


def refusal(address: str, error: Exception) -> DistprivError:
    reason = (str(error).strip() or type(error).__name__).splitlines()[0].split(". ")[0][:200]
    return InvalidInput(
        f"The Ray cluster at {address} did not accept the request: {reason.rstrip('.')}. "
        "If it uses token authentication, set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to its token."
    )
