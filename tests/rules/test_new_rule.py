"""A new linear rule is one subclass of `Rule`, and every solver then honours it."""

import numpy as np
import pytest
from brute_force import best_of, cluster_costs

from distpriv import Infeasible, InvalidInput, Problem, solve
from distpriv.rules import translation
from distpriv.rules.rule import Rule
from distpriv.search import stages

MOST = 2


class FewOfTheFirstColor(Rule):
    tells_colors_apart = True

    def impose(self, instance):
        most = instance.limits.most.copy()
        most[0] = MOST
        return instance.with_limits(most=most)


@pytest.fixture(autouse=True)
def with_the_rule(monkeypatch):
    monkeypatch.setattr(translation, "RULES", [*translation.RULES, FewOfTheFirstColor])


def most_in_a_cluster(problem, solution):
    return np.bincount(solution.labels[problem.colors == 0]).max()


@pytest.mark.parametrize("objective", ["radius", "distance"])
def test_the_integer_program_finds_the_optimum_under_it(objective):
    colors = np.array([0, 0, 0, 0, 0, 1, 1, 1])
    too_many = np.array([(mask & 0b11111).bit_count() > MOST for mask in range(256)])
    for seed in range(4):
        points = np.sort(np.random.default_rng(seed).random(8))
        arguments = {"colors": colors, "min_size": 2, "max_clusters": 3, "objective": objective}
        costs = cluster_costs(points, arguments, np.abs(points[:, None] - points))[1]
        costs[too_many] = np.inf
        best = best_of(arguments, costs, np.maximum if objective == "radius" else np.add)
        problem = Problem(points, **arguments)
        solution = solve(problem, method="exact", workers=0)
        assert most_in_a_cluster(problem, solution) == MOST
        assert solution.optimal and solution.objective_value == pytest.approx(best)


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_clusters": 8},
        {"max_clusters": 8, "objective": "distance"},
        {"max_clusters": 8, "objective": "squared"},
        {"max_radius": 0.8, "objective": "count"},
        {"max_clusters": 8, "point_weights": 1 + (np.arange(90) >= 12) * 0.5},
        {},
    ],
)
def test_the_search_keeps_it_without_the_integer_program(arguments, monkeypatch):
    monkeypatch.setattr(stages, "is_small", lambda *_: False)
    points = np.random.default_rng(0).random((90, 2))
    points[:12] /= 4  # left alone, they would share one or two clusters
    problem = Problem(points, colors=np.arange(90) >= 12, min_size=5, **arguments)
    assert most_in_a_cluster(problem, solve(problem, workers=0, effort="low")) <= MOST


def test_it_can_make_a_problem_infeasible_and_the_paper_refuses_it():
    with pytest.raises(Infeasible, match="It works with max_clusters=3"):
        solve(Problem(range(6), colors=list("aaaaab"), max_clusters=2), workers=0)
    with pytest.raises(InvalidInput, match="no algorithm for a limit on one colour"):
        solve(Problem(range(6), colors=list("aaaaab")), method="paper", workers=0)
