"""Prints this machine's pace: the seconds that the first release takes for a million points."""

import io
import subprocess
import sys
import tarfile

from clock import clocked
from origin import ROOT, git
from processes import Unfinished, isolated
from shapes import plane

COMMIT = "7e90f52"
USUAL_PACE = 20  # the targets in seconds are for a machine with this pace
MILLION_JOB = {"max_clusters": 50, "min_size": 16_000}
FOLDER = ROOT / f"build/release-{COMMIT}"


def release_seconds(points, job, seed=0):
    """The release comes from this repository's history."""
    if not FOLDER.exists():
        try:
            files = git("archive", COMMIT, "distpriv")
        except (OSError, subprocess.CalledProcessError):
            raise Unfinished(f"commit {COMMIT} is not in this checkout") from None
        with tarfile.open(fileobj=io.BytesIO(files)) as archive:
            archive.extractall(FOLDER, filter="data")
    return isolated(_seconds, points, job, seed)


def _seconds(points, job, seed):
    sys.path.insert(0, str(FOLDER))
    from distpriv import Problem, __file__, solve

    assert __file__.startswith(str(FOLDER)), "the current distpriv was imported first"
    return clocked(lambda: solve(Problem(points, **job), workers=0, seed=seed)).seconds


if __name__ == "__main__":
    print(f"--pace {release_seconds(plane(10**6), MILLION_JOB):.1f}")
