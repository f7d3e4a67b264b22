"""Every mix of rules and objectives, against brute force."""

import numpy as np
import pytest
from brute_force import check_against_optimum, mixed_case

from distpriv.search import stages

OBJECTIVES = ("radius", "distance", "squared", "count")


def check(seed, objective, method="auto", may_give_up=False):
    case = mixed_case(np.random.default_rng(seed), objective)
    return check_against_optimum(case, method, may_give_up)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_exact_reaches_the_optimum(objective):
    ratios = [check(seed, objective, "exact") for seed in range(50)]
    assert {ratio for ratio in ratios if ratio} == {1.0}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_heuristics_alone_break_no_rule_and_prove_nothing_false(objective, monkeypatch):
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    ratios = [check(seed, objective) for seed in range(100, 160)]
    assert ratios.count(1.0) >= 0.85 * (len(ratios) - ratios.count(None)) > 15


@pytest.mark.parametrize("objective", ["radius", "distance"])
def test_the_papers_method_solves_a_mix_or_refuses_it_by_name(objective):
    ratios = [check(seed, objective, "paper", may_give_up=True) for seed in range(200, 400)]
    assert any(ratios)
