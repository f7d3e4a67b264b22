"""Sharded jobs: time, memory and the serial share. Needs Linux, and 3 GB for temporary files."""

import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
from harness import isolated, report, timed
from pyarrow import parquet

import distpriv
from distpriv.anonymization.recipe import Recipe
from distpriv.anonymization.sharded import anonymize_shards
from distpriv.runs.job import Job
from distpriv.runs.sharded import run_sharded

FILE_ROWS = 10**6
PASSES = ("reading", "summarising", "measuring", "counting", "labelling")


@dataclass
class Usage:
    """Of this process and its descendants, sampled. Private memory is resident and not shared."""

    cpu: dict = field(default_factory=dict)  # by process
    gib: dict = field(default_factory=dict)
    workers: set = field(default_factory=set)
    stages: list = field(default_factory=list)  # name, clock and the driver's CPU time
    seconds: float = 0.0
    driver: int = 0
    summary: dict = field(default_factory=dict)

    def sample(self):
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            with suppress(psutil.Error), process.oneshot():
                memory, pid = process.memory_info(), process.pid
                self.cpu[pid] = sum(process.cpu_times()[:2])
                self.gib[pid] = max(self.gib.get(pid, 0), (memory.rss - memory.shared) / 2**30)
                if process.name().startswith(("ray::Map", "ray::Probe", "ray::_shuffle")):
                    self.workers.add(pid)

    @property
    def parallel(self):
        return sum(self.cpu[pid] for pid in self.workers.copy())

    def __str__(self):
        memory = f"{max(self.gib.values()):.2f} GiB at most, the driver {self.gib[self.driver]:.2f}"
        return f"{self.seconds:.0f} s, {sum(self.cpu.values()):.0f} s of CPU; {memory}"


def watched(run, job, *more):
    usage, done, start = Usage(driver=psutil.Process().pid), threading.Event(), time.perf_counter()

    def watch():
        while not done.wait(0.5):
            usage.sample()

    def note(state):
        name = state.stage.split(",")[0]
        usage.stages.append((name, time.perf_counter() - start, time.process_time()))

    (watcher := threading.Thread(target=watch)).start()
    try:
        usage.summary = run(job, *more, note)
    finally:
        done.set()
        watcher.join()
    usage.seconds = time.perf_counter() - start
    return usage


def write_files(folder, n, draw):
    folder.mkdir()
    for index in range(n // FILE_ROWS):
        columns = draw(np.random.default_rng(index))
        table = pa.table(list(columns), [f"x{axis}" for axis in range(len(columns))])
        parquet.write_table(table, folder / f"{index:04d}.parquet", use_dictionary=False)
    return folder


def plane_files(folder, n):
    return write_files(Path(folder, f"plane-{n}"), n, lambda rng: rng.random((2, FILE_ROWS)))


def rules_for(n):
    return {"max_clusters": 100, "min_size": n * 8 // 1_000}


def solved(source, n, workers):
    keys = {"out": f"{source}-{workers}", "workers": workers, "sharded": True, **rules_for(n)}
    return isolated(watched, run_sharded, Job(input=str(source), **keys))


def sharded(data, n=10**8):
    with tempfile.TemporaryDirectory() as folder:
        source = plane_files(folder, n)
        two = solved(source, n, 2)
        gap = two.summary["ratio"]
        met = two.seconds <= 480 and gap <= 1.35 and max(two.gib.values()) <= 0.9
        report(f"{n:,} plane points", f"{gap:.3f} x bound, {two}", "480 s, 1.35, 0.9 GiB", met)
        total = sum(two.cpu.values())
        share, driver = 1 - two.parallel / total, two.cpu[two.driver]
        figures = f"{share:.1%}: the driver {driver:.0f} s, Ray {share * total - driver:.0f} s"
        report("  CPU time outside the workers", figures, "5%", share <= 0.05)

        one = solved(source, n, 1)
        gain = one.seconds / two.seconds
        labels = [sorted(Path(f"{source}-{workers}/labels").iterdir()) for workers in (1, 2)]
        same = all(a.read_bytes() == b.read_bytes() for a, b in zip(*labels, strict=True))
        report(
            "  on one worker",
            f"{one}: {gain:.2f} x",
            "1.8 x, the same labels",
            gain >= 1.8 and same,
        )
        _project(one, n, sum(path.stat().st_size for path in source.iterdir()))

        source = plane_files(folder, n // 10)
        tenth = solved(source, n // 10, 2)
        growth = two.gib[two.driver] / tenth.gib[tenth.driver]
        figures = (
            f"{tenth}: {two.seconds / tenth.seconds:.1f} x the time, {growth:.2f} x the memory"
        )
        met = two.seconds <= 11 * tenth.seconds and growth <= 1.1
        report("  a tenth of the rows", figures, "11 x, no growth beyond noise", met)
        whole = isolated(_in_memory, source, n // 10)
        excess = tenth.summary["radius"] / whole.radius - 1
        met = excess <= 0.03 and tenth.seconds <= whole.seconds
        report("  that in memory", f"{whole}: sharded {excess:+.1%}", "3%, no slower", met)


def _in_memory(source, n):
    return timed(pd.read_parquet(source).to_numpy(), rules_for(n), {"workers": 2})


def _project(usage, n, size):
    """For a billion rows. A pass's time from its first result to its last is taken to grow with the
    rows. The driver's part of that stays serial, and so does all other time."""
    wall, driver = Counter(), Counter()
    for (before, began, spent), (name, ended, total) in pairwise(usage.stages):
        if name == before and name in PASSES:
            wall[name] += ended - began
            driver[name] += total - spent
    for name in wall:
        report(
            f"  {name}", f"{wall[name]:.1f} s on one worker; the driver {driver[name]:.1f} s of CPU"
        )
    fixed, times = usage.seconds - wall.total(), 10**9 / n
    report("  the rest", f"{fixed:.1f} s; each pass reads {size / 1e9:.2f} GB")
    for cores in (64, 512):
        passes = sum(max(wall[name] / cores, driver[name]) for name in wall)
        report(f"  projected: a billion on {cores} cores", f"{fixed + times * passes:.0f} s")


def sharded_release(data, n=2 * 10**7):
    with tempfile.TemporaryDirectory() as folder:
        source = write_files(Path(folder, "in"), n, lambda rng: rng.normal(size=(5, FILE_ROWS)))
        job = Job(input=str(source), out=f"{folder}/out", min_size=10, workers=2, sharded=True)
        usage = isolated(watched, anonymize_shards, job, Recipe(), ())
        loss = usage.summary["information_loss"]
        report(
            f"{n:,} x 5 in groups of 10", f"loss {loss:.4f}, {usage}", "480 s", usage.seconds <= 480
        )
        whole, seconds = isolated(_loss_in_memory, source)
        figures = f"loss {whole:.4f}, {seconds:.0f} s: sharded {loss / whole - 1:+.1%}"
        report("  that in memory", figures, "5%", loss <= 1.05 * whole)


def _loss_in_memory(source):
    """The groups that `anonymize` would make, without the memory for its table and audit."""
    points, start = pd.read_parquet(source).to_numpy(), time.perf_counter()
    points = (points - points.mean(axis=0)) / points.std(axis=0)
    labels = distpriv.solve(distpriv.Problem(points, min_size=10), workers=2).labels
    means = (np.bincount(labels, column) / np.bincount(labels) for column in points.T)
    errors = [np.mean((x - mean[labels]) ** 2) for x, mean in zip(points.T, means, strict=True)]
    return 100 * np.mean(errors), time.perf_counter() - start


SUITES = [sharded, sharded_release]
