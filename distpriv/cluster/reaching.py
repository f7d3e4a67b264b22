"""Finds out quickly why a cluster cannot be used, where Ray would wait or name another cause."""

import os
import re
import socket
from pathlib import Path
from urllib.parse import urlsplit

from distpriv.model.errors import InvalidInput

# A firewall that drops packets never answers, and the system would wait for minutes.
CONNECT_SECONDS = 5
# How a node, and a head whose node is still starting, name the head's port among their arguments.
HEAD_PORT = re.compile(r"--(?:gcs-address=\S*:|gcs_server_port=)(\d+)")
GIVE_TOKEN = "Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to what `ray get-auth-token` shows there."
GO_WITHOUT_TOKEN = "set RAY_AUTH_MODE=disabled"


def host_and_port(address: str) -> tuple[str, int]:
    """Split HOST:PORT or a URL. A URL without a port has that of its scheme."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port or {"http": 80, "https": 443}.get(parts.scheme)
    except ValueError:
        host = port = None
    if not host or not port:
        raise InvalidInput(f"The address {address!r} needs a host and a port, as in head:6379.")
    return host, port


def check_reachable(address: str) -> None:
    """Raise InvalidInput unless the address accepts a connection within `CONNECT_SECONDS`."""
    try:
        socket.create_connection(host_and_port(address), CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise InvalidInput(
            f"Cannot reach a Ray cluster at {address}: {getattr(error, 'strerror', 0) or error}. "
            "Check the address, that the cluster is up, and any tunnel to it."
        ) from None


def check_on_a_node(address: str) -> None:
    """Raise InvalidInput unless this machine runs a node of the cluster at `address`.

    This looks among the machine's processes, as Ray does. Only ports count, as a host has many
    names.
    """
    import psutil

    port = str(host_and_port(address)[1])
    for process in psutil.process_iter(["cmdline"]):
        program, *arguments = process.info["cmdline"] or [""]
        if Path(program).stem in ("raylet", "gcs_server") and any(
            port in HEAD_PORT.findall(argument) for argument in arguments
        ):
            return
    raise not_a_node(address)


def not_a_node(address: str) -> InvalidInput:
    """Return the error for attaching from a machine that is no node of the cluster."""
    return InvalidInput(
        f"This machine is no node of a Ray cluster with its head at {address}, and only a node can "
        "attach. Send the job there instead: distpriv submit JOB.yaml --address "
        "http://HEAD:8265 (the dashboard)."
    )


def token_refusal(address: str, wants_token: bool | None) -> InvalidInput:
    """Return the error for a failed authentication, with the advice that fits its cause.

    `wants_token` is whether the cluster uses token authentication, if that is known.
    """
    if wants_token is False:
        text = (
            "has no token authentication, so whoever reaches it can read your data. "
            f"To use it all the same, {GO_WITHOUT_TOKEN}."
        )
    elif os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        text = f"wants a token, but RAY_AUTH_MODE is disabled here; unset it. {GIVE_TOKEN}"
    elif wants_token and has_token():
        text = f"refuses this machine's token. {GIVE_TOKEN}"
    else:
        text = f"cannot be asked, as there is no token here. {GIVE_TOKEN}"
        if wants_token is None:
            text += f" If it has no token authentication, {GO_WITHOUT_TOKEN}."
    return InvalidInput(f"The Ray cluster at {address} {text}")


def has_token() -> bool:
    """Whether a token is set here, in the environment or in a file."""
    path = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser()
    return bool(os.environ.get("RAY_AUTH_TOKEN")) or (path.is_file() and path.stat().st_size > 0)


def refusal(address: str, error: BaseException) -> InvalidInput:
    """Return the error for any other refused request, with Ray's reason cut short."""
    reason = " ".join(str(error).split()) or type(error).__name__
    # A traceback from the server has its cause at the end.
    reason = reason if len(reason) <= 500 else f"{reason[:150]} ... {reason[-350:]}"
    return InvalidInput(f"The Ray cluster at {address} did not accept the request: {reason}")
