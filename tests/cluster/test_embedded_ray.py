"""The Ray that distpriv starts is private, and leaves nothing behind."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

AGENTS = ("ray::Dashboard", "ray::RuntimeEnv")
# Loaded by every Python process of the test. It stops, and notes, a call to any other host.
INTERCEPTOR = """
import os, sys

def intercept(event, arguments):
    if event in ("socket.connect", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in (None, "127.0.0.1", "::1", "localhost", os.uname().nodename):
        with open(os.environ["INTERCEPTED"], "a") as log:
            print(host, file=log)
        raise OSError("intercepted")

sys.addaudithook(intercept)
with open(os.environ["INTERCEPTED"] + ".loaded", "a") as log:
    print(*sys.orig_argv, file=log)
"""

DRIVER = """
import json, os, sys, time
import numpy as np, psutil, ray
import distpriv
from distpriv.search.settings import Settings
from distpriv.solver.run import run_search

def wait_for_the_test(state):
    if state.best is not None:
        from ray._private.authentication.authentication_utils import is_token_auth_enabled
        facts = {"token": is_token_auth_enabled(), "home": os.environ["HOME"]}
        print(json.dumps(facts), flush=True)
        time.sleep(300)

before = dict(os.environ)
problem = distpriv.Problem(np.random.default_rng(0).random((300, 2)), min_size=30, max_clusters=9)
solution = run_search(problem, Settings(workers=2), on_round=wait_for_the_test)
print(json.dumps({"stopped": solution.stopped, "same": dict(os.environ) == before}))
"""


@pytest.fixture
def driver(tmp_path):
    """A search on two actors that has paused after its first clustering."""
    (tmp_path / "sitecustomize.py").write_text(INTERCEPTOR)
    (tmp_path / "home").mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    environment |= {
        "HOME": str(tmp_path / "home"),
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
        "MPLCONFIGDIR": str(tmp_path),  # igraph imports Matplotlib, if that is installed
        "INTERCEPTED": str(tmp_path / "intercepted"),
    }
    with subprocess.Popen(
        [sys.executable, "-c", DRIVER],
        env=environment,
        stdout=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.facts = json.loads(process.stdout.readline())
        process.family = psutil.Process(process.pid).children(recursive=True)
        yield process
        process.kill()


def survivors(family):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(600):
        if not (family := list(filter(alive, family))):
            break
        time.sleep(0.1)
    return family


def test_it_is_private_and_ends_cleanly_on_ctrl_c(driver, tmp_path):
    assert driver.facts["token"]
    listening = {
        connection.laddr.ip
        for process in [psutil.Process(driver.pid), *driver.family]
        if process.is_running()
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening
    assert listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}

    os.killpg(driver.pid, signal.SIGINT)  # as a terminal does
    assert json.loads(driver.stdout.read()) == {"stopped": "interrupt", "same": True}
    assert survivors(driver.family) == []
    assert not Path(driver.facts["home"]).exists()
    assert list((tmp_path / "home").iterdir()) == []
    assert "default_worker.py" in (tmp_path / "intercepted.loaded").read_text()
    assert not (tmp_path / "intercepted").exists()


def test_ray_ends_with_a_killed_driver(driver):
    # Ray's agents spend a minute on telling the dead head about it.
    agents = [p for p in driver.family if p.is_running() and p.name().startswith(AGENTS)]
    driver.kill()
    assert survivors([process for process in driver.family if process not in agents]) == []
    for agent in agents:
        with suppress(psutil.NoSuchProcess):
            agent.kill()
    shutil.rmtree(driver.facts["home"])
