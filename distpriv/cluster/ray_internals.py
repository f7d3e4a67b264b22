"""All that distpriv uses of Ray's private parts, for want of public calls.

`pyproject.toml` allows only the series of Ray whose source this was checked against.
"""

import sys
from typing import Any

from distpriv.model.errors import DistprivError

RAY_SERIES = "2.61"
# The public `worker_process_setup_hook` does not reach the process that starts a job's entrypoint.
SETUP_HOOK_VARIABLE = "__RAY_WORKER_PROCESS_SETUP_HOOK_ENV_VAR"


def require_known_ray() -> None:
    """Raise unless the installed Ray is of `RAY_SERIES`.

    Another Ray may ignore the settings that keep it from calling other hosts.
    """
    import ray

    if not ray.__version__.startswith(f"{RAY_SERIES}."):
        raise _unknown_ray()


def reread_environment() -> None:
    """Make Ray read its token, and whether to keep to loopback, anew from the environment.

    By itself it reads them only once.
    """
    try:
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

        constants = vars(ray_constants)
        variable = constants["ENABLE_RAY_CLUSTERS_ENV_VAR"]
        constants["ENABLE_RAY_CLUSTER"] = constants["env_bool"](variable, sys.platform == "linux")
        # In the other order, a thread that is still running could abort for want of a token.
        Config.initialize("")
        AuthenticationTokenLoader.instance().reset_cache()
    except (ImportError, AttributeError, KeyError) as error:
        raise _unknown_ray() from error


def with_own_context(dataset: Any) -> Any:
    """Return a copy of a dataset whose settings can change without changing the original's."""
    return type(dataset).copy(dataset, _deep_copy=True)


def _unknown_ray() -> DistprivError:
    """Return the error for a version of Ray whose internals are not as expected."""
    import ray

    return DistprivError(
        f"distpriv cannot make sure that Ray {ray.__version__} keeps to itself. Run "
        f'pip install "ray=={RAY_SERIES}.*", or do without Ray: --workers 0.'
    )
