"""`connected`, against brute force on small random maps and on larger ones with known answers."""

import numpy as np
import pytest
from brute_force import check_against_optimum, mixed_case

from distpriv.search import stages

OBJECTIVES = ("radius", "distance", "squared", "count")


def check(seed, objective, method="auto", may_give_up=False):
    """Checks a case of any mix of rules, with random borders that may leave islands."""
    rng = np.random.default_rng(seed)
    points, arguments, table = mixed_case(rng, objective)
    n = len(table)
    tree = [(point, int(rng.integers(point))) for point in range(1, n) if rng.random() < 0.95]
    borders = tree + rng.integers(n, size=(rng.integers(n), 2)).tolist()
    if rng.random() < 0.2:
        arguments["min_clusters"] = min(2, arguments.get("max_clusters", 2))
    arguments |= {"connected": True, "borders": borders}
    return check_against_optimum((points, arguments, table), method, may_give_up)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_exact_reaches_the_optimum(objective):
    ratios = [check(seed, objective, "exact") for seed in range(50)]
    assert {ratio for ratio in ratios if ratio} == {1.0}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_search_alone_breaks_no_rule_and_proves_nothing_false(objective, monkeypatch):
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    ratios = [check(seed, objective) for seed in range(100, 160)]
    assert ratios.count(1.0) >= 0.9 * (len(ratios) - ratios.count(None)) > 10
