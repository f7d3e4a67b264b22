"""Ray's Jobs API, with errors that say what to do."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distpriv.cluster.ray_internals import SETUP_HOOK_VARIABLE
from distpriv.cluster.reaching import check_reachable, refusal, token_refusal
from distpriv.cluster.session import ONE_THREAD, ray_environment
from distpriv.model.errors import InvalidInput, require_extra

# Seconds that a stopped job gets to hand over what it has.
STOP_SECONDS = 120
# A dashboard tells its version at once; a server that takes longer is taken for another kind.
VERSION_SECONDS = 10
# The states whose message is worth showing. In the others, it only repeats the state.
WITH_REASON = ("pending", "failed")


@dataclass(frozen=True)
class JobState:
    """How a submitted job is doing."""

    status: str  # in lower case
    is_final: bool
    reason: str  # Ray's words on why the job waits or has failed


class JobsClient:
    """Submits, watches and stops jobs at the dashboard `url`. Make one with `jobs_client`."""

    def __init__(self, url: str) -> None:
        from ray.job_submission import JobSubmissionClient

        self._url, self._wants_token = url, _wants_token(url)
        with self._explaining_errors():
            self._client: Any = JobSubmissionClient(url)

    def submit(self, folder: Path, package: Path, module: str) -> str:
        """Ship both, and run a module of the package in the folder. Returns the job's id."""
        from distpriv.backends.kernel_cache import SHIPPED

        variables = ONE_THREAD | {
            SHIPPED: "1",
            SETUP_HOOK_VARIABLE: "distpriv.cluster.interpreter.announce",
            "RAY_JOB_STOP_WAIT_TIME_S": str(STOP_SECONDS),
        }
        # Nodes that share a machine replace each other's working_dir, but not their py_modules.
        shipped = {"working_dir": str(folder), "py_modules": [str(package)]}
        runtime_env = {**shipped, "env_vars": variables}
        entrypoint = f'exec "${{DISTPRIV_PYTHON:-python}}" -m {module}'
        with self._explaining_errors():
            return str(self._client.submit_job(entrypoint=entrypoint, runtime_env=runtime_env))

    def state(self, submission: str) -> JobState:
        """Return a submitted job's status, whether it has ended, and Ray's reason if any."""
        with self._explaining_errors(submission):
            info = self._client.get_job_info(submission)
        status = str(info.status).lower()
        # Ray appends the end of the log, which is shown anyway.
        reason = (info.message or "").partition(", last available logs")[0].strip()
        return JobState(status, info.status.is_terminal(), reason if status in WITH_REASON else "")

    def log(self, submission: str) -> str:
        with self._explaining_errors(submission):
            return str(self._client.get_job_logs(submission))

    def stop(self, submission: str) -> None:
        with self._explaining_errors(submission):
            self._client.stop_job(submission)

    @contextmanager
    def _explaining_errors(self, submission: str | None = None) -> Iterator[None]:
        """Turn the errors of Ray's client into InvalidInput that says what to do."""
        import requests
        from ray.exceptions import AuthenticationError

        try:
            yield
        except AuthenticationError:
            raise token_refusal(self._url, self._wants_token) from None
        except (ConnectionError, requests.ConnectionError):
            advice = f"That does not end {submission}; try again." if submission else "Try again."
            raise InvalidInput(f"Lost the connection to {self._url}. {advice}") from None
        except (requests.RequestException, RuntimeError) as error:
            if submission and str(error).startswith("Request failed with status code 404"):
                raise InvalidInput(
                    f"The Ray cluster at {self._url} knows no job {submission} (404). A cluster "
                    "forgets its jobs when it is restarted. If this is the right one, submit "
                    "again with --overwrite."
                ) from None
            raise refusal(self._url, error) from None


@contextmanager
def jobs_client(address: str) -> Iterator[JobsClient]:
    """Check that `address` is the URL of a cluster's dashboard, and yield a client for it."""
    require_extra("aiohttp", "cluster")
    url = (address if "://" in address else f"http://{address}").rstrip("/")
    if not url.startswith(("http://", "https://")):
        raise _no_dashboard(address, "that is no HTTP address")
    check_reachable(url)
    variables = {
        # Ray's client prefers this, and then RAY_ADDRESS, to the address that it is given.
        "RAY_API_SERVER_ADDRESS": url,
        # It would also leave out, in silence, any input with a name such as "venv".
        "RAY_OVERRIDE_RUNTIME_ENV_DEFAULT_EXCLUDES": "",
    }
    with ray_environment(variables):
        import ray.job_submission  # noqa: F401  # it sets the levels of its loggers

        for chatty in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
            logging.getLogger(chatty).setLevel(logging.ERROR)
        yield JobsClient(url)


def _wants_token(url: str) -> bool:
    """Whether the dashboard asks for a token. Raise if no dashboard answers at `url`.

    This asks without a token, and with a time limit, which Ray's own requests lack.
    """
    import requests

    try:
        answer = requests.get(f"{url}/api/version", timeout=VERSION_SECONDS)
    except requests.exceptions.SSLError as error:
        raise refusal(url, error) from None
    except requests.RequestException as error:
        raise _no_dashboard(url, f"it gives no HTTP answer ({type(error).__name__})") from None
    if answer.status_code in (401, 403):
        return True
    if not answer.ok:
        raise _no_dashboard(url, f"it answers {answer.status_code} {answer.reason}")
    if '"ray_version"' not in answer.text:
        raise _no_dashboard(url, "another kind of server answers")
    return False


def _no_dashboard(address: str, reason: str) -> InvalidInput:
    """Return the error for an address at which no dashboard answers."""
    return InvalidInput(
        f"Found no Ray dashboard at {address}: {reason}. Give the dashboard's URL, usually "
        "http://HEAD:8265. The head needs ray[default] to have one."
    )
