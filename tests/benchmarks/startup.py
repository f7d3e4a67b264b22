"""How long the command line takes to answer."""

import os
import subprocess
import sys
import tempfile
import time

from harness import report

SMALL_RUNS = {
    "airports": "solve example:airports --metric haversine --min-size 80 "
    "--max-clusters 30 --outliers 60",
    "penguins": "anonymize example:penguins --min-size 5 --drop-missing",
}


def command_seconds(arguments, folder, **variables):
    start = time.perf_counter()
    command = [sys.executable, "-m", "distpriv", *arguments]
    subprocess.run(command, cwd=folder, env=os.environ | variables, check=True, capture_output=True)
    return time.perf_counter() - start


def start(data):
    usage = min(command_seconds(["--help"], data) for _ in range(3))
    report("distpriv --help", f"{usage:.2f} s", "0.5 s", usage <= 0.5)
    for name, line in SMALL_RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            run, cache = [*line.split(), "--out", "out", "--overwrite"], f"{folder}/cache"
            first, *later = (command_seconds(run, folder, NUMBA_CACHE_DIR=cache) for _ in range(4))
        report(f"{name}, in process", f"{min(later):.2f} s", "3 s", min(later) <= 3)
        report(f"{name}, compilation included", f"{first:.1f} s", "30 s", first <= 30)


SUITES = [start]
