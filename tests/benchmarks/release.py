"""Runs jobs on an earlier release. As a script, prints this machine's pace: the seconds that the
first release takes for a million points."""

import io
import subprocess
import sys
import tarfile
import time
from dataclasses import dataclass

import numpy as np
from clock import clocked
from origin import ROOT, git
from processes import Unfinished, isolated, peak_gib
from shapes import plane

COMMIT = "7e90f52"
USUAL_PACE = 20  # the targets in seconds are for a machine with this pace
MILLION_JOB = {"max_clusters": 50, "min_size": 16_000}
# A job that took longer than this to compile or load kernels is run again.
COLD_SECONDS = 1.5


@dataclass(frozen=True)
class Figures:
    radius: float
    bound: float
    loss: float | None  # the squared distances to the clusters' means; None for a network
    seconds: float
    gib: float


def release_seconds(points, job, seed=0):
    return figures_at(COMMIT, points, job, {"seed": seed}).seconds


def figures_at(commit, points, job, settings):
    """Solves in a process of its own, at a commit of this repository, or with None as it is now."""
    folder = ROOT if commit is None else _unpacked(commit)
    figures, is_warm = isolated(_figures, folder, points, job, settings)
    return figures if is_warm else isolated(_figures, folder, points, job, settings)[0]


def _unpacked(commit):
    folder = ROOT / f"build/release-{commit}"
    if not folder.exists():
        try:
            files = git("archive", commit, "distpriv")
        except (OSError, subprocess.CalledProcessError):
            raise Unfinished(f"commit {commit} is not in this checkout") from None
        with tarfile.open(fileobj=io.BytesIO(files)) as archive:
            archive.extractall(folder, filter="data")
    return folder


def _figures(folder, points, job, settings):
    sys.path.insert(0, str(folder))
    from distpriv import Problem, __file__, solve

    assert __file__.startswith(str(folder)), "another distpriv was imported first"

    def run():
        return solve(Problem(points, **job), workers=0, **settings)

    solve(Problem(plane(2_000), max_clusters=10, min_size=190), workers=0)
    began = time.perf_counter()
    timing = clocked(run)
    if time.perf_counter() - began < 5:  # imports would be a large part of so short a job
        timing = clocked(run)
    found, gib = timing.value, peak_gib()
    loss = _loss(points, found.labels) if isinstance(points, np.ndarray) else None
    figures = Figures(found.radius, found.lower_bound, loss, timing.seconds, gib)
    return figures, timing.compiling <= COLD_SECONDS


def _loss(points, labels):
    points, labels = points[labels >= 0], labels[labels >= 0]
    sums = np.array([np.bincount(labels, column) for column in points.T]).T
    return float((points**2).sum() - ((sums**2).sum(axis=1) / np.bincount(labels)).sum())


if __name__ == "__main__":
    print(f"--pace {release_seconds(plane(10**6), MILLION_JOB):.1f}")
