"""Runs benchmark suites: python tests/benchmarks/run.py --data DIR [SUITE ...]"""

import argparse
import sys
from pathlib import Path

import anonymity
import cliffs
import harness
import objectives
import one_factor
import parallel
import peers
import people
import planning
import quality
import reading
import scale
import sharding
import startup
import surveys

SUITES = {
    suite.__name__: suite
    for module in (
        quality,
        objectives,
        people,
        scale,
        cliffs,
        one_factor,
        anonymity,
        surveys,
        peers,
        parallel,
        startup,
        reading,
        planning,
        sharding,
    )
    for suite in module.SUITES
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("data"), help="see docs/benchmarks.md")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}")
    parser.add_argument("--rows", default="", help="a regular expression that picks rows by name")
    parser.add_argument("--cap", type=float, help="seconds after which a job is a miss")
    arguments = parser.parse_args()
    harness.options.rows, harness.options.cap = arguments.rows, arguments.cap
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(unknown)}")
    for name in arguments.suites or SUITES:
        print(f"\n## {name}", flush=True)
        SUITES[name](arguments.data.resolve())
    if harness.missed_targets:
        sys.exit(f"\nMissed: {'; '.join(harness.missed_targets)}")


if __name__ == "__main__":
    main()
