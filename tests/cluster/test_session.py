"""What is refused before any Ray starts."""

import socket
import sys

import pytest
import ray

from distpriv import DistprivError, InvalidInput
from distpriv.cluster.session import ray_session


@pytest.fixture(autouse=True)
def no_start(monkeypatch):
    monkeypatch.setattr(ray, "init", lambda *args, **options: pytest.fail("Ray was started"))


@pytest.mark.parametrize("given", [True, False])
def test_a_machine_that_is_no_node_is_told_to_submit(given, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as head:
        address = f"127.0.0.1:{head.getsockname()[1]}"
        monkeypatch.setenv("RAY_ADDRESS", "unused" if given else address)
        with (
            pytest.raises(InvalidInput, match=rf"no node .* {address}.* distpriv submit") as caught,
            ray_session(None, address if given else "auto"),
        ):
            pass
    assert "token" not in str(caught.value)


@pytest.mark.parametrize("change", ["version", "internals"])
def test_an_unknown_ray_is_not_started(change, monkeypatch):
    if change == "version":
        monkeypatch.setattr(ray, "__version__", "2.610.0")
    else:
        monkeypatch.delattr(sys.modules["ray._raylet"], "AuthenticationTokenLoader")
    with pytest.raises(DistprivError, match=r"pip install .*--workers 0"), ray_session(1, None):
        pass
