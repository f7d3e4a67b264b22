"""Allowing more outliers never turns a release into an error."""

import numpy as np
import pandas as pd
import pytest
from table_support import release, saved

from distpriv import Infeasible, NotFound, anonymize
from distpriv.anonymization import grouping

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")

RULES = [
    {},
    {"strata": "ward"},
    {"person": "home"},
    {"capacity": 3},
    {"max_clusters": 1},
    {"max_radius": 1.5},
    {"colors": "ward", "min_per_color": 1},
    {"objective": "squared"},
]


def test_an_outlier_with_the_only_other_value_is_released(cli):
    source = saved("age,dx\n38,gout\n59,\n67,flu\n60,flu\n")
    flags = "--columns age --min-size 2 --sensitive dx --min-diversity 2 --keep-missing"
    released = release(cli, source, f"{flags} --outliers 1")
    assert ["gout" in row for row in released.rows].count(True) == 1
    assert released.summary["risk_after"]["least_diversity"] == 2


@pytest.mark.parametrize("seed", range(24))
def test_more_outliers_keep_a_release_possible(seed):
    rng, n = np.random.default_rng(seed), 8
    table = pd.DataFrame(
        {
            "age": rng.integers(20, 80, n),
            "dx": rng.choice(np.array(["flu", "gout", None]), n, p=[0.45, 0.25, 0.3]),
            "ward": rng.choice(["a", "b"], n),
            "home": rng.permutation(n) % 6,
        }
    )
    options = {"sensitive": "dx", "min_diversity": 2, "keep_missing": True, "effort": "low"}
    works = []
    for outliers in range(4):
        try:
            released = anonymize(table, 2, "age", outliers=outliers, **options, **RULES[seed % 8])
        except (Infeasible, NotFound):
            works.append(False)
            continue
        works.append(True)
        assert released.groupby("age")["dx"].nunique().min() >= 2
        assert released.attrs["outliers"] <= outliers
    assert works == sorted(works)


@pytest.mark.parametrize("objective", ["radius", "squared"])
def test_a_bound_for_fewer_outliers_is_not_claimed(monkeypatch, objective):
    def failing_with_outliers(problem, settings, on_round):
        if problem.outliers:
            raise NotFound("Nothing was found.")
        return search(problem, settings)

    search = grouping.run_search
    monkeypatch.setattr(grouping, "run_search", failing_with_outliers)
    table = pd.DataFrame({"age": [20, 20, 20, 90]})
    summary = anonymize(table, 3, outliers=1, objective=objective).attrs
    assert (summary["lower_bound"], summary["objective_bound"], summary["factor"]) == (0, 0, None)
    assert (summary["rows_released"], summary["optimal"]) == (4, False)
