"""A planner's large inputs, from the file to the run directory."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from harness import options, report, within
from processes import isolated, peak_gib
from pyarrow import csv
from scipy.spatial import KDTree

from distpriv.runs.job import Job
from distpriv.runs.runner import run_job

ORIGINS, PAIRS_EACH = 200_000, 50
# By the number of destinations.
JOBS = {
    2_000: {
        "200 clusters of 500 or more": {"min_size": 500, "max_clusters": 200},
        "any number of 500 or more": {"min_size": 500},
        "200 clusters, the least total": {"max_clusters": 200, "objective": "distance"},
    },
    20_000: {"2,000 clusters of 50 or more": {"min_size": 50, "max_clusters": 2_000}},
    50: {"10 clusters of 15,000 or more": {"min_size": 15_000, "max_clusters": 10}},
}


def write_pairs(path, n_sites):
    """From each origin to its nearest sites, with detours of up to 30% that obey no metric."""
    rng = np.random.default_rng(0)
    lengths, sites = KDTree(rng.random((n_sites, 2))).query(rng.random((ORIGINS, 2)), PAIRS_EACH)
    origins = pa.array([f"{origin:011}" for origin in range(ORIGINS)])
    columns = {
        "origin": origins.take(np.repeat(np.arange(ORIGINS), PAIRS_EACH)),
        "site": pa.array([f"S{site}" for site in range(n_sites)]).take(sites.ravel()),
        "minutes": np.round(100 * lengths * rng.uniform(1, 1.3, lengths.shape), 2).ravel(),
    }
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))


def solved(path, rules):
    start, out = time.process_time(), str(path.with_name("run"))
    job = Job(str(path), pairs="origin,site,minutes", out=out, overwrite=True, workers=0, **rules)
    return run_job(job), time.process_time() - start, peak_gib()


def pairs(data):
    """200,000 origins with 50 pairs each, from the CSV file to the run directory."""
    for n_sites, jobs in JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "pairs.csv")
            isolated(write_pairs, path, n_sites)
            for name, rules in jobs.items():
                summary, seconds, gib = isolated(solved, path, rules | {"seed": options.seed})
                cells = {"÷ bound": summary["ratio"], "CPU seconds": seconds, "GiB": gib}
                targets = within(seconds, 120) | {"3 GiB": gib <= 3}
                report(f"{n_sites:,} sites, {name}", cells, targets)
