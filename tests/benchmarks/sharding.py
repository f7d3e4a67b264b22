"""Sharded jobs: time, memory and the serial share. Needs Linux, and 3 GB for temporary files."""

import json
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
from harness import report, within
from pyarrow import parquet

FILE_ROWS = 10**6
PASSES = ("reading", "summarising", "measuring", "counting", "labelling")
WORKER_TITLES = ("ray::Map", "ray::Probe", "ray::_shuffle", "ray::_join")


@dataclass
class Usage:
    """Of a process and its descendants, sampled. Private memory is resident and not shared."""

    driver: int
    cpu: dict = field(default_factory=dict)  # by process
    gib: dict = field(default_factory=dict)
    together: float = 0.0
    workers: set = field(default_factory=set)
    stages: list = field(default_factory=list)  # name, clock and the driver's CPU time
    seconds: float = 0.0
    summary: dict = field(default_factory=dict)

    def sample(self):
        driver, together = psutil.Process(self.driver), 0.0
        for process in [driver, *driver.children(recursive=True)]:
            with suppress(psutil.Error), process.oneshot():
                memory, pid = process.memory_info(), process.pid
                self.cpu[pid] = sum(process.cpu_times()[:2])
                together += (private := (memory.rss - memory.shared) / 2**30)
                self.gib[pid] = max(self.gib.get(pid, 0), private)
                if process.name().startswith(WORKER_TITLES):
                    self.workers.add(pid)
        self.together = max(self.together, together)

    @property
    def cells(self):
        return {
            "Seconds": self.seconds,
            "CPU seconds": sum(self.cpu.values()),
            "GiB": round(max(self.gib.values()), 2),
            "The driver's": round(self.gib[self.driver], 2),
            "Together": round(self.together, 2),
        }

    def passes(self):
        """By pass, the clock and the driver's CPU time from the end of what went before."""
        wall, driver = Counter(), Counter()
        for (_, began, spent), (name, ended, total) in pairwise([("", 0, 0), *self.stages]):
            wall[name] += ended - began
            driver[name] += total - spent
        return wall, driver


def watched(kind, **keys):
    """From outside, as the driver would otherwise be charged with the watching."""
    command = [sys.executable, Path(__file__).with_name("sharding_job.py"), kind]
    with tempfile.TemporaryFile() as answer:
        process = psutil.Popen([*command, json.dumps(keys, default=str)], stdout=answer)
        usage = Usage(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                usage.sample()
            time.sleep(0.5)
        if process.returncode:
            raise RuntimeError(f"{kind} ended with code {process.returncode}")
        answer.seek(0)
        vars(usage).update(json.loads(answer.readlines()[-1]))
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


def gaussian_files(folder, n):
    return write_files(
        Path(folder, f"gaussian-{n}"), n, lambda rng: rng.normal(size=(5, FILE_ROWS))
    )


def rules_for(n):
    return {"max_clusters": 100, "min_size": n * 8 // 1_000}


def solved(source, n, workers):
    return watched(
        "solve", input=source, out=f"{source}-{workers}", workers=workers, **rules_for(n)
    )


def sharded(data, n=10**8):
    """Points uniform in a square, 100 clusters of at least 0.8% of them, two workers."""
    with tempfile.TemporaryDirectory() as folder:
        source = plane_files(folder, n)
        two = solved(source, n, 2)
        gap, gib = two.summary["ratio"], max(two.gib.values())
        targets = within(two.seconds, 480) | {"1.35 × bound": gap <= 1.35, "0.9 GiB": gib <= 0.9}
        report(f"{n:,} points", two.cells | {"Result": f"{gap:.3f} × bound"}, targets)
        total = sum(two.cpu.values())
        share, driver = 1 - sum(two.cpu[pid] for pid in two.workers) / total, two.cpu[two.driver]
        figures = f"{share:.1%}: the driver {driver:.1f} s, Ray {share * total - driver:.1f} s"
        report("CPU time outside the workers", figures, "5%", share <= 0.05)

        one = solved(source, n, 1)
        gain = one.seconds / two.seconds
        labels = [sorted(Path(f"{source}-{workers}/labels").iterdir()) for workers in (1, 2)]
        same = all(a.read_bytes() == b.read_bytes() for a, b in zip(*labels, strict=True))
        targets = {"a gain of 1.8": gain >= 1.8, "the same labels": same}
        report("On one worker", one.cells | {"Result": f"{gain:.2f} times"}, targets)

        size, source = sum(x.stat().st_size for x in source.iterdir()), plane_files(folder, n // 10)
        tenth = solved(source, n // 10, 2)
        slower, growth = two.seconds / tenth.seconds, two.gib[two.driver] / tenth.gib[tenth.driver]
        figures = f"all take {slower:.1f} times as long, and {growth:.2f} times the driver's memory"
        targets = {"11 times as long": slower <= 11, "no growth beyond noise": growth <= 1.1}
        report("A tenth of the rows", tenth.cells | {"Result": figures}, targets)
        _project(tenth, two, n, size)

        whole = watched("solve_in_memory", input=source, workers=2, **rules_for(n // 10))
        excess = tenth.summary["radius"] / whole.summary["radius"] - 1
        targets = {"radius +3%": excess <= 0.03, "no slower": tenth.seconds <= whole.seconds}
        report("That tenth in memory", whole.cells | {"Result": f"sharded {excess:+.1%}"}, targets)


def _project(tenth, whole, n, size):
    """For a billion rows. What a pass takes more on all rows than on a tenth grows with the rows.

    The driver's part of that stays serial, and so does all that does not grow.
    """
    (few, few_driver), (many, many_driver) = tenth.passes(), whole.passes()
    work = {name: 2 * max(many[name] - few[name], 0) / 0.9 for name in PASSES}
    driver = {name: max(many_driver[name] - few_driver[name], 0) / 0.9 for name in PASSES}
    for name in PASSES:
        report(
            name.capitalize(), f"{work[name]:.1f} s of one core; the driver {driver[name]:.1f} s"
        )
    fixed = whole.seconds - sum(work.values()) / 2
    report("The rest", f"{fixed:.1f} s; each pass reads {size / 1e9:.2f} GB")
    for cores in (64, 512):
        passes = sum(max(work[name] / cores, driver[name]) for name in PASSES)
        report(f"Projected: a billion on {cores} cores", f"{fixed + 10**9 / n * passes:.0f} s")


def sharded_release(data, n=2 * 10**7):
    """Gaussian rows of five columns, in groups of 10, on two workers, with `--shuffle`."""
    with tempfile.TemporaryDirectory() as folder:
        keys = {"input": gaussian_files(folder, n), "min_size": 10, "workers": 2}
        usage = watched("release", out=f"{folder}/out", **keys)
        loss = usage.summary["information_loss"]
        figures = f"loss {loss:.4f}; {usage.passes()[0]['shuffling']:.0f} s of shuffling"
        report(f"{n:,} rows", usage.cells | {"Result": figures}, within(usage.seconds, 480))
        whole = watched("release_in_memory", **keys)
        excess = loss / whole.summary["information_loss"] - 1
        cells = whole.cells | {"Result": f"sharded {excess:+.1%}"}
        report("The same in memory", cells, "loss +5%", excess <= 0.05)
