"""What a second actor gains, start-up included, and one run of ten million points."""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml
from harness import options, report, timed, within
from shapes import plane
from startup import command_seconds


def actors(data):
    """One job of uniform plane points in 5,000 clusters, at high effort. The serial share is the
    driver's CPU time over the time on one actor."""
    points, job = plane(10**6), {"max_clusters": 5_000, "min_size": 160}
    began = time.process_time()
    one = timed(points, job, {"effort": "high", "workers": 1})
    serial = (time.process_time() - began) / one.seconds
    two = timed(points, job, {"effort": "high", "workers": 2})
    targets = {
        "1.7 × as fast": one.seconds / two.seconds >= 1.7,
        "a serial share of 10%": serial <= 0.1,
        "the same labels": np.array_equal(one.labels, two.labels),
    }
    report("1,000,000 points", _gain(one.seconds, two.seconds) | {"Serial share": serial}, targets)


def _gain(one, two):
    return {"One actor, s": one, "Two actors, s": two, "Gain": one / two}


def _projected(rounds: list[list[float]], seconds: float) -> dict[str, float]:
    """Replay the measured tasks on more cores. A round waits for its last task."""
    tasks = [task for tasks in rounds for task in tasks]
    serial = seconds - sum(tasks)
    cells = {"Tasks": len(tasks), "Rounds": len(rounds), "Longest, s": max(tasks)}
    cells["Serial, s"] = serial
    for cores in (2, 8, 64):
        parallel = sum(_finish_time(tasks, cores) for tasks in rounds)
        cells[f"Projected for {cores}, s"] = serial + parallel
    return cells


def _finish_time(tasks, cores):
    busy_until = np.zeros(cores)
    for task in tasks:
        busy_until[busy_until.argmin()] += task
    return busy_until.max()


def sweep(data):
    """Sweeps of 16 jobs. Ray's start takes more from the gain of the shorter one."""
    for n in (50_000, 10**6):
        (one, jobs), (two, _) = (_sweep_seconds(n, workers) for workers in (1, 2))
        cells = _gain(one, two) | _projected([jobs], one)
        report(f"{n:,} points", cells, {"1.7 × as fast": one / two >= 1.7})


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
    """100 clusters of 80,000 or more, on two actors. GiB is the peak of all processes together."""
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
    report("10,000,000 plane points", result.cells | {"GiB": gib}, targets)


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
