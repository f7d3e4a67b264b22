"""Many small groups: the radius, the information loss and the time."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
from datasets import ADULT_COLUMNS, adult, zscores
from harness import gaussian, measured, report, timed
from mdav import information_loss
from scipy.spatial import cKDTree
from startup import command_seconds

PYCANON = """
import sys, pandas, pycanon.anonymity
print(pycanon.anonymity.k_anonymity(pandas.read_csv("out.csv", dtype=str), sys.argv[1].split(",")))
"""


def casc(data):
    published = pd.read_csv(data / "casc/information_loss.csv")
    published = published.groupby(["dataset", "k", "method"])["il_percent"].min()
    ratios, shares = [], []
    for name in ("census", "tarragona", "eia"):
        points = zscores(pd.read_csv(data / f"casc/{name}.csv"))
        for size in (3, 5, 10):
            result = timed(points, {"min_size": size})
            loss = information_loss(points, result.labels)
            mdav, imhm = published[name, size, "MDAV"], published[name, size, "IMHM"]
            report(f"  {name}, {size}", f"{result}; loss {loss:.3f}, MDAV {mdav}, IMHM {imhm}")
            ratios.append(result.ratio)
            shares.append(loss / mdav)
    optimal = ratios.count(1)
    figures = f"{optimal} optimal, worst {max(ratios):.3f}; loss / MDAV: mean {np.mean(shares):.3f}"
    met = optimal >= 5 and max(ratios) <= 1.1 and max(shares) < 1 and np.mean(shares) <= 0.9
    report("all nine", figures, "most optimal, 1.10; all below MDAV, mean 0.90", met)


def tables(data):
    for name, table in {
        "adult": adult(data)[ADULT_COLUMNS],
        "diabetes": pd.read_csv(data / "fair/diabetes.csv").select_dtypes("number"),
        "skin": pd.read_csv(data / "big/skin.csv")[["r", "g", "b"]],
    }.items():
        points = zscores(table)
        result = timed(points, {"min_size": 5})
        figures = f"{result}, loss {information_loss(points, result.labels):.3f}"
        report(f"{name}, groups of 5", figures, "60 s", result.seconds <= 60)


def million_groups(data):
    points = gaussian(10**6, 5)
    start = time.perf_counter()
    cKDTree(points).query(points, 10, workers=1)
    baseline = time.perf_counter() - start
    result = measured(points, {"min_size": 10}, {"workers": 0})
    share = result.seconds / baseline
    figures = f"{result}, {result.gib:.2f} GiB; cKDTree {baseline:.1f} s, {share:.2f} x"
    report("1,000,000 x 5, groups of 10", figures, "1.5 x, 3 GiB", share <= 1.5 and result.gib <= 3)


def outside_check(data):
    """pycanon pins its own libraries, so PYCANON_PYTHON may name another environment's Python."""
    python, columns = os.environ.get("PYCANON_PYTHON", sys.executable), "age,education-num,sex,race"
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--min-size", "5", "--columns", columns, "--out", "out.csv"]
        command_seconds(["anonymize", str(data / "fair/adult.csv"), *flags], folder)
        check = subprocess.run([python, "-c", PYCANON, columns], cwd=folder, capture_output=True)
    k = check.stdout.decode().strip() or check.stderr.decode().splitlines()[-1]
    report("adult, released in groups of 5", f"pycanon: k = {k}", "5", k.isdigit() and int(k) >= 5)


SUITES = [casc, tables, million_groups, outside_check]
