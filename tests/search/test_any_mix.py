"""Every mix of rules and objectives, against brute force."""

import math
import warnings

import numpy as np
import pytest
from brute_force import mixed_case, optima, value_of

from distpriv import DistprivWarning, Infeasible, InvalidInput, NotFound, Problem, solve, verify
from distpriv.search import stages

OBJECTIVES = ("radius", "distance", "squared", "count")
HAIR = 1 + 1e-8


def check(seed, objective, method="auto", may_give_up=False):
    """Returns the value over the optimum, or None if there is no result."""
    case = points, arguments, _ = mixed_case(np.random.default_rng(seed), objective)
    least_radius, optimum = optima(*case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DistprivWarning)
        problem = Problem(points, **arguments)
        try:
            solution = solve(problem, method=method, workers=0)
        except Infeasible:
            assert optimum == math.inf, seed
            return None
        except NotFound:
            assert may_give_up, seed
            return None
        except InvalidInput as error:
            overflows = objective != "radius" and optimum > 1e150
            assert f'method="{method}"' in str(error) or overflows, seed
            return None
    verify(problem, solution)
    value = value_of(*case, solution)
    assert solution.objective_value == pytest.approx(value, rel=1e-8, abs=1e-25), seed
    assert solution.lower_bound <= least_radius * HAIR, seed
    assert solution.objective_bound <= optimum * HAIR + 1e-25, seed
    if solution.factor is not None:
        assert value <= solution.factor * optimum * HAIR, seed
    if value <= optimum * HAIR + 1e-25:
        return 1.0
    return value / optimum if optimum else math.inf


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
