"""What gaps, strata, households and diversity cost a release."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import report, timed, with_seed, within
from mdav import information_loss
from public_data import ADULT_COLUMNS, adult, published_losses, zscores
from table_writer import Precise

import distpriv

PYCANON = """
import json, sys, pandas
from pycanon import anonymity
from pycanon.anonymity.utils.aux_anonymity import get_equiv_class
keys, sensitive = sys.argv[2].split(","), sys.argv[3]
table = pandas.read_csv(sys.argv[1], dtype=str, keep_default_na=False, skipinitialspace=True)
classes = get_equiv_class(table, keys)
print(json.dumps({
    "smallest_group": int(anonymity.k_anonymity(table, keys)),
    "least_diversity": int(anonymity.l_diversity(table, keys, [sensitive])),
    "combinations": len(classes),
    "unique_rows": sum(len(rows) == 1 for rows in classes),
    "expected_risk": len(classes) / len(table),
    "groups_with_one_value": sum(table[sensitive].iloc[rows].nunique() == 1 for rows in classes),
}))
"""


def released(table, columns, **options):
    """The summary, and the CPU seconds in one process."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=distpriv.DistprivWarning):
        summary = distpriv.anonymize(table, 5, columns, **with_seed(options)).attrs
    return summary, time.process_time() - start


def command(source, flags, folder):
    """The summary, and the CPU seconds from reading the file to writing the release."""
    line = [sys.executable, "-m", "distpriv", "anonymize", str(source), "--min-size", "5"]
    line += ["--workers", "0", "--seed", str(with_seed()["seed"]), "--json", "--out", "out.csv"]
    line += flags.split()
    start = sum(os.times()[2:4])
    answer = subprocess.run(line, cwd=folder, capture_output=True, check=True)
    return json.loads(answer.stdout), sum(os.times()[2:4]) - start


def figures(summary):
    filled, blanked = (sum(summary[key].values()) for key in ("filled_cells", "blanked_cells"))
    quality = {"Loss": summary["information_loss"], "Radius ÷ bound": summary["ratio"]}
    return quality | {"Cells filled": filled, "Blanked": blanked}


def survey_options(data):
    """Releases of adult in groups of 5, with `?` as a gap. "Numbers" are the reference job's
    columns; "mixed" are age, education-num, hours-per-week, workclass and native-country. Diversity
    is 3 occupations. Adult has no households, so strangers are paired, which alone loses half."""
    table = adult(data)
    table["home"] = table["sex"] + (table.groupby("sex").cumcount() // 2).astype(str)
    gaps = {"keep_missing": True, "missing_codes": "?"}
    diverse = {"sensitive": "occupation", "min_diversity": 3} | gaps
    options = {
        "plain": {},
        "gaps": gaps,
        "2 strata": {"strata": "sex"},
        "42 strata": {"strata": "native-country", "outliers": 1} | gaps,
        "households": {"person": "home"},
        "diversity": diverse,
        "shuffle": {"shuffle": True},
        "all": {"strata": "sex", "person": "home", "shuffle": True} | diverse,
    }
    mixed = ["age", "education-num", "hours-per-week", "workclass", "native-country"]
    for kind, columns in {"numbers": ADULT_COLUMNS, "mixed": mixed}.items():
        released(table[:2000], columns, strata="sex", **diverse)  # loads the compiled code
        for name, more in options.items():
            if (kind, name) in (("numbers", "gaps"), ("mixed", "42 strata")):
                continue  # the numbers have no gaps, and the country is among the mixed columns
            summary, seconds = released(table, columns, **more)
            if name == "plain":
                plain = seconds
            targets = {"2 × plain": seconds <= 2 * plain, "a bound": summary["lower_bound"] > 0}
            report(f"{kind}: {name}", figures(summary) | {"CPU seconds": seconds}, targets)


def million_respondents(data):
    """From CSV to CSV: five normal columns with 3% gaps, 20 strata, and groups of 5 that hold 3 of
    8 sensitive values."""
    rng, n = np.random.default_rng(3), 10**6
    table = pd.DataFrame(rng.normal(50, 10, (n, 5)).round(2), columns=list("abcde"))
    table = table.mask(rng.random((n, 5)) < 0.03)
    table["region"] = rng.choice([f"r{x}" for x in range(20)], n)
    table["illness"] = rng.choice([*"stuvwxyz", ""], n, p=[0.12] * 8 + [0.04])
    flags = "--keep-missing --strata region --sensitive illness --min-diversity 3"
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "in.csv"), index=False)
        summary, seconds = command("in.csv", flags, folder)
    report("1,000,000 rows", figures(summary) | {"CPU seconds": seconds}, within(seconds, 180))


def outside_risk(data):
    """The risk figures of a release's summary against pycanon's, set up as for `outside_check`."""
    python, source = os.environ.get("PYCANON_PYTHON", sys.executable), data / "fair/adult.csv"
    columns = "age,education-num,workclass"
    flags = f"--columns {columns} --strata sex --sensitive relationship --min-diversity 2"
    with tempfile.TemporaryDirectory() as folder:
        summary, _ = command(source, f"{flags} --keep-missing --missing-codes ? --shuffle", folder)
        for key, path in {"risk_before": source, "risk_after": "out.csv"}.items():
            line = [python, "-c", PYCANON, str(path), f"{columns},sex", "relationship"]
            check = subprocess.run(line, cwd=folder, stdout=subprocess.PIPE, check=True)
            theirs = json.loads(check.stdout)
            agree = all(np.isclose(summary[key][name], value) for name, value in theirs.items())
            report(f"adult, {key}", theirs, {"the same figures": agree})


def tarragona(data):
    """Tarragona in groups of 10 again, at **high effort**."""
    points = zscores(pd.read_csv(data / "casc/tarragona.csv"))
    imhm = published_losses()["tarragona", 10, "IMHM"]
    for objective in ("radius", "squared"):
        constraints = {"min_size": 10, "objective": objective}
        result = timed(points, constraints, {"effort": "high"})
        loss = information_loss(points, result.labels)
        cells = {"Radius": Precise(result.radius), "Loss": Precise(loss), "Seconds": result.seconds}
        report(f'`objective="{objective}"`', cells, {f"IMHM's loss, {imhm:.2f}": loss <= imhm})
