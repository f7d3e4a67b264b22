"""Where a table's figures come from: the commit, the date, the machine and what else ran on it."""

import os
import platform
import re
import subprocess
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
LIBRARIES = ("numpy", "scipy", "numba", "igraph", "highspy", "ray")
IDLE_CORES = 0.2  # the system's own chores stay below this


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def commit():
    try:
        name = git("rev-parse", "--short", "HEAD").decode().strip()
        changed = git("status", "--porcelain", "distpriv", "tests/benchmarks")
    except (OSError, subprocess.CalledProcessError):
        return "an unknown commit"
    return f"commit `{name}`" + (" with uncommitted changes" if changed else "")


def hardware():
    processor = platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    gib = psutil.virtual_memory().total / 2**30
    return f"{cores} of {os.cpu_count()} cores, {processor}, {gib:.0f} GiB, {platform.system()}"


def _cpu_seconds_of_others():
    """Summed over their processes, as the time of Ray's workers is lost to ours when they end."""
    ours, seconds = {psutil.Process(), *psutil.Process().children(recursive=True)}, 0.0
    for process in psutil.process_iter(["cpu_times"]):
        if process not in ours and (times := process.info["cpu_times"]):
            # With the children that have ended, unless it is the one that adopts our orphans.
            seconds += sum(times[: 2 if process.pid == 1 else 4])
    return seconds


def _versions(packages: Iterable[str]) -> list[str]:
    return [f"{name} {version(name)}" for name in packages]


class Origin:
    """Made when a suite starts."""

    def __init__(self, peers: Iterable[str]) -> None:
        self.commit, self.peers = commit(), _versions(peers)
        software = [f"Python {platform.python_version()}", *_versions(LIBRARIES)]
        self.machine = f"{hardware()}; {', '.join(software)}"
        self.start, self.others = time.monotonic(), _cpu_seconds_of_others()

    def after(self, seeds: int, pace: float | None) -> str:
        """All that there is to say about the run so far, but for the machine."""
        others = (_cpu_seconds_of_others() - self.others) / (time.monotonic() - self.start)
        load = "idle" if others < IDLE_CORES else f"busy ({others:.1f} cores)"
        runs = "one run" if seeds == 1 else f"{seeds} seeds"
        scaled = [] if pace is None else [f"pace {pace:g} s"]
        today = f"{datetime.now(UTC):%Y-%m-%d}"
        return ", ".join([runs, self.commit, today, *self.peers, *scaled, load])
