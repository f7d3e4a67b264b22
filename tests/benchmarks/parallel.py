"""What a second actor gains, start-up included, and one run of ten million points."""

import tempfile
import threading
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml
from harness import options, report, timed, within
from shapes import plane
from startup import command_seconds


def actors(data):
    points, job = plane(10**6), {"max_clusters": 100, "min_size": 8_000}
    one, two = (timed(points, job, {"effort": "high", "workers": n}) for n in (1, 2))
    gain = one.seconds / two.seconds
    targets = {
        "1.5 × as fast": gain >= 1.5,
        "on a job of over a minute": one.seconds > 60,
        "the same labels": np.array_equal(one.labels, two.labels),
    }
    report("1,000,000 points, high effort", _gain(one.seconds, two.seconds), targets)
    rounds = [
        [step.seconds for step in steps] for _, steps in groupby(one.trace, lambda step: step.round)
    ]
    _project(rounds, one.seconds)


def _gain(one, two):
    return {"One actor, s": one, "Two actors, s": two, "Gain": one / two}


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
    """Starting Ray costs the same for both, so it takes more from the short sweep's gain."""
    for n in (50_000, 10**6):
        (one, jobs), (two, _) = (_sweep_seconds(n, workers) for workers in (1, 2))
        report(f"Sweep of 16, {n:,} points", _gain(one, two), {"1.7 × as fast": one / two >= 1.7})
    _project([jobs], one)


def _sweep_seconds(n, workers):
    """The whole command's time, and each job's."""
    sizes = [n * share // 1_000 for share in (6, 8, 10, 12)]
    grid = {"min_size": sizes, "max_clusters": [40, 50, 60, 70]}
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "points.npy"), plane(n))
        job = {"input": "points.npy", "out": "out", "workers": workers, "sweep": grid}
        job["seed"] = options.seed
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
    targets = within(result.seconds, 600) | {"12 GiB": gib <= 12}
    report("10,000,000 plane points, two actors", result.cells | {"GiB": gib}, targets)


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
