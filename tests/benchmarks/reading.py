"""How fast tables are read, and that outsized ones end quickly. Times are CPU seconds."""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from harness import report
from pyarrow import csv, parquet

from distpriv.runs.job import Job
from distpriv.runs.runner import load_input

SAMPLES = Path(__file__).parents[1] / "fixtures/tables/limits"
CAP_BYTES, CAP_SECONDS = 4 * 2**30, 30


def reading_seconds(path, **keys):
    """From the file to its points; the best of three."""
    times = []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(3):
            start = time.process_time()
            load_input(Job(str(path), **keys))
            times.append(time.process_time() - start)
    return min(times)


def write_csv(path, cells):
    table = pa.table({f"c{at}": column for at, column in enumerate(cells.T)})
    with path.open("wb") as file:
        file.write(f"{','.join(table.column_names)}\n".encode())
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))
    return path


def compare(name, seconds, baseline, most):
    figures = f"{seconds:.2f} s against {baseline:.2f} s, {seconds / baseline:.2f} x"
    report(name, figures, f"{most} x", seconds <= most * baseline)


def reading(data):
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "table.csv")
        plain = reading_seconds(write_csv(path, rng.normal(size=(1_070_000, 10)).round(6)))
        with path.open("a") as file:
            file.write('"1.5"' + ",1.5" * 9 + "\n")
        name = f"{path.stat().st_size / 1e6:.0f} MB with one quoted cell"
        compare(name, reading_seconds(path), plain, 1.5)

        for kind, cells, keys in (
            ("decimals", rng.normal(size=5_000_000).round(6), {}),
            ("whole numbers", rng.integers(0, 100, 5_000_000), {}),
            ("categories", rng.choice(["red", "green", "blue"], 2_000_000), {"metric": "gower"}),
        ):
            wide, narrow = (
                reading_seconds(write_csv(path, cells.reshape(-1, width)), **keys)
                for width in (1_000, 10)
            )
            compare(f"1,000 columns of {kind}, against 10", wide, narrow, 2)


def outsized_files(folder):
    (folder / "rows.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**24) * 48)
    zeros = pa.table({"x": np.zeros(2**22)})
    with parquet.ParquetWriter(folder / "rows.parquet", zeros.schema) as writer:
        for _ in range(80):
            writer.write_table(zeros)
    text = pa.DictionaryArray.from_arrays(pa.repeat(0, 100_000), ["x" * 500_000])
    parquet.write_table(pa.table({"text": text}), folder / "text.parquet", store_schema=False)
    return [*sorted(folder.iterdir()), *sorted(SAMPLES.iterdir())]


def reading_limits(data):
    def cap_memory():
        resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))

    def seconds_so_far():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    with tempfile.TemporaryDirectory() as scratch:
        for path in outsized_files(Path(scratch)):
            flags = ["--min-size", "3", "--overwrite", "--out", f"{scratch}/out.csv"]
            if path.suffix == ".csv":
                flags += ["--columns", ",".join(pd.read_csv(path))]
            command = [sys.executable, "-m", "distpriv", "anonymize", str(path), *flags]
            start = seconds_so_far()
            code = subprocess.run(command, preexec_fn=cap_memory, capture_output=True).returncode
            seconds = seconds_so_far() - start
            figures = f"{ {0: 'answered', 2: 'refused'}.get(code, 'failed') } in {seconds:.1f} s"
            report(path.name, figures, "4 GiB, 30 s", code in (0, 2) and seconds <= CAP_SECONDS)
