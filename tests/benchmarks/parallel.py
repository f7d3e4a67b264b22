"""What a second actor gains, start-up included, and one run of ten million points."""

import tempfile
import threading
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml
from harness import plane, report, timed
from startup import command_seconds


def actors(data):
    points, job = plane(10**6), {"max_clusters": 100, "min_size": 8_000}
    one, two = (timed(points, job, {"effort": "high", "workers": n}) for n in (1, 2))
    gain = one.seconds / two.seconds
    met = gain >= 1.5 and one.seconds > 60 and np.array_equal(one.labels, two.labels)
    figures = f"{one.seconds:.0f} s on one actor, {two.seconds:.0f} s on two: {gain:.2f} x"
    report("1,000,000 points, effort high", figures, "1.5 x, the same labels", met)
    rounds = [
        [step.seconds for step in steps] for _, steps in groupby(one.trace, lambda step: step.round)
    ]
    _project(rounds, one.seconds)


def _project(rounds, seconds):
    """Replay the measured tasks on more cores. A round waits for its last task."""
    tasks = [task for tasks in rounds for task in tasks]
    serial = seconds - sum(tasks)
    figures = (
        f"{len(tasks)} tasks in {len(rounds)} round(s), {min(tasks):.1f} to {max(tasks):.1f} s"
    )
    report("  measured", f"{figures}; serial {serial:.1f} s, {serial / seconds:.0%}")
    for cores in (2, 8, 64):
        total = serial + sum(_finish_time(tasks, cores) for tasks in rounds)
        report(f"  projected for {cores} cores", f"{total:.0f} s, {seconds / total:.1f} x")


def _finish_time(tasks, cores):
    busy_until = np.zeros(cores)
    for task in tasks:
        busy_until[busy_until.argmin()] += task
    return busy_until.max()


def sweep(data):
    """Starting Ray costs the same for both, so the short sweep shows what it takes away."""
    for n, target in [(50_000, None), (10**6, 1.7)]:
        (one, jobs), (two, _) = (_sweep_seconds(n, workers) for workers in (1, 2))
        figures = f"{one:.0f} s on one actor, {two:.0f} s on two: {one / two:.2f} x"
        report(f"sweep of 16, {n:,} points", figures, "1.7 x", target and one / two >= target)
    _project([jobs], one)


def _sweep_seconds(n, workers):
    """The whole command's time, and each job's."""
    sizes = [n * share // 1_000 for share in (6, 8, 10, 12)]
    grid = {"min_size": sizes, "max_clusters": [40, 50, 60, 70]}
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "points.npy"), plane(n))
        job = {"input": "points.npy", "out": "out", "workers": workers, "sweep": grid}
        Path(folder, "job.yaml").write_text(yaml.safe_dump(job))
        seconds = command_seconds(["run", "job.yaml"], folder)
        return seconds, pd.read_csv(Path(folder, "out/sweep.csv"))["seconds"].tolist()


def ten_million(data):
    done, peaks = threading.Event(), []
    watcher = threading.Thread(target=_watch_memory, args=(done, peaks))
    watcher.start()
    try:
        result = timed(plane(10**7), {"max_clusters": 100, "min_size": 80_000}, {"workers": 2})
    finally:
        done.set()
        watcher.join()
    gib = max(peaks) / 2**30
    met = result.seconds <= 600 and gib <= 12
    report("10,000,000 plane points, two actors", f"{result}, {gib:.1f} GiB", "600 s, 12 GiB", met)


def _watch_memory(done, peaks):
    """Sample the memory of this process and its descendants, shared pages counted once."""
    while not done.wait(1):
        total = 0
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            try:
                total += process.memory_full_info().pss
            except psutil.Error:
                continue
        peaks.append(total)


SUITES = [actors, sweep, ten_million]
