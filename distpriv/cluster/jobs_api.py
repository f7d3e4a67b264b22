"""Ray's Jobs API, with errors that say what to do."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distpriv.cluster.session import (
    ONE_THREAD,
    check_reachable,
    ray_environment,
    refusal,
    token_mode,
)
from distpriv.model.errors import require_extra

# Seconds that a stopped job gets to hand over what it has.
STOP_SECONDS = 120
# The public `worker_process_setup_hook` would not reach the process that starts the entrypoint.
SETUP_HOOK = {"__RAY_WORKER_PROCESS_SETUP_HOOK_ENV_VAR": "distpriv.cluster.interpreter.announce"}


class JobsClient:
    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, folder: Path, module: str) -> str:
        """Ship a folder and run one of its modules there. Returns the submission's id."""
        variables = {**ONE_THREAD, **SETUP_HOOK, "RAY_JOB_STOP_WAIT_TIME_S": str(STOP_SECONDS)}
        runtime_env = {"working_dir": str(folder), "env_vars": variables}
        entrypoint = f'exec "${{DISTPRIV_PYTHON:-python}}" -m {module}'
        return str(self._client.submit_job(entrypoint=entrypoint, runtime_env=runtime_env))

    def status(self, submission: str) -> tuple[str, bool]:
        """Its state in lower case, and whether that is final."""
        status = self._client.get_job_status(submission)
        return str(status).lower(), bool(status.is_terminal())

    def log(self, submission: str) -> str:
        return str(self._client.get_job_logs(submission))

    def stop(self, submission: str) -> None:
        self._client.stop_job(submission)


@contextmanager
def jobs_client(address: str) -> Iterator[JobsClient]:
    """`address` is the URL of the cluster's dashboard."""
    require_extra("aiohttp", "cluster")
    url = address if "://" in address else f"http://{address}"
    check_reachable(url)
    with ray_environment(token_mode()):
        import requests
        from ray.exceptions import RayError
        from ray.job_submission import JobSubmissionClient

        for chatty in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
            logging.getLogger(chatty).setLevel(logging.ERROR)
        try:
            requests.get(f"{url}/api/version", timeout=10)  # Ray's own requests wait for ever
            yield JobsClient(JobSubmissionClient(url))
        except (ConnectionError, requests.RequestException, RayError, RuntimeError) as error:
            raise refusal(url, error) from None
