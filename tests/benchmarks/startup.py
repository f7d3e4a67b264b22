"""How long the command line takes to answer."""

import os
import subprocess
import sys
import tempfile
import time

from harness import report

SMALL_RUN = "solve example:airports --columns latitude,longitude --min-size 80 --max-clusters 30"


def command_seconds(arguments, folder, **variables):
    start = time.perf_counter()
    command = [sys.executable, "-m", "distpriv", *arguments]
    subprocess.run(command, cwd=folder, env=os.environ | variables, check=True, capture_output=True)
    return time.perf_counter() - start


def start(data):
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        run = [*SMALL_RUN.split(), "--out", "run", "--overwrite"]
        first = command_seconds(run, folder, **cache)
        warm = min(command_seconds(run, folder, **cache) for _ in range(3))
        usage = min(command_seconds(["--help"], folder) for _ in range(3))
    report("distpriv --help", f"{usage:.2f} s", "0.5 s", usage <= 0.5)
    report("3,376 airports, in process", f"{warm:.2f} s", "3 s", warm <= 3)
    report("the same, compilation included", f"{first:.1f} s", "30 s", first <= 30)


SUITES = [start]
