"""The objectives' classes, and that no other module tells them apart by name."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pytest

import distpriv
from distpriv import Problem, solve
from distpriv.model.effort import Effort
from distpriv.model.pool import InProcessPool
from distpriv.objectives import OBJECTIVES
from distpriv.objectives.totals import TotalDistance
from distpriv.rules.costs import Costs
from distpriv.rules.translation import instance_of
from distpriv.search.driver import Driver
from distpriv.search.job import SearchJob
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState

SOURCE = Path(distpriv.__file__).parent
LINE = [[0.0], [1.0], [5.0], [20.0], [22.0]]
CLASS_NAMES = {type(objective).__name__ for objective in OBJECTIVES.values()}


def is_a_name(node):
    """Whether the expression is an objective's name, or a collection with one."""
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return any(map(is_a_name, node.elts))
    return isinstance(node, ast.Constant) and node.value in OBJECTIVES


def is_an_objective(node):
    """Whether the expression reads like `x.objective`, `x["objective"]` or `objective.name`."""
    return ast.unparse(node).removesuffix(".name").endswith(("objective", "['objective']"))


def tells_objectives_apart(node):
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        if isinstance(node.ops[0], ast.In | ast.NotIn):  # `"radius" in row` asks for a key
            return is_an_objective(node.left) or is_a_name(node.comparators[0])
        is_equality = isinstance(node.ops[0], ast.Eq | ast.NotEq)
        has_text = any(isinstance(side, ast.Constant) for side in sides)
        return is_equality and (
            any(map(is_a_name, sides)) or (any(map(is_an_objective, sides)) and has_text)
        )
    if isinstance(node, ast.MatchValue):
        return is_a_name(node.value)
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
        return any(getattr(part, "id", None) in CLASS_NAMES for part in ast.walk(node.args[1]))
    return False


def comparisons_in(text):
    return [node.lineno for node in ast.walk(ast.parse(text)) if tells_objectives_apart(node)]


def test_only_the_checker_compares_the_name_of_an_objective():
    found = [
        f"{path.relative_to(SOURCE)}:{line}"
        for path in SOURCE.rglob("*.py")
        if path.relative_to(SOURCE).parts[0] != "verification"
        for line in comparisons_in(path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize(
    "text",
    [
        'job.objective != "radius"',
        'name in ("distance", "squared")',
        "problem.objective in RADIAL",
        'row["objective"] == "unheard of"',
        "isinstance(goal, Count | Radius)",
        'match name:\n case "count": pass',
    ],
)
def test_a_comparison_is_found_however_it_is_written(text):
    assert comparisons_in(text)


@pytest.mark.parametrize(
    ("name", "value"), [("radius", 4), ("distance", 7), ("squared", 16), ("count", 2)]
)
def test_an_objective_values_a_clustering_and_ranks_max_radius_first(name, value):
    instance = instance_of(Problem(LINE, objective=name, max_radius=4))
    objective, costs = instance.objective, Costs(instance)
    within = instance.clustering(np.array([1, 3]), np.array([0, 0, 0, 1, 1]))
    beyond = instance.clustering(np.array([2]), np.zeros(5, np.int64))
    assert objective.value(costs, within) == pytest.approx(value)
    assert objective.rank(costs, within) < objective.rank(costs, beyond)
    assert pickle.loads(pickle.dumps(objective)) == objective


def test_prices_are_powers_of_the_distance_and_stay_finite():
    distances = np.array([0.0, 6.0, np.inf])
    assert OBJECTIVES["distance"].price(distances, unit=2.0)[:2].tolist() == [0, 3]
    assert OBJECTIVES["squared"].price(distances, unit=2.0)[:2].tolist() == [0, 9]
    assert all(np.isfinite(objective.price(distances)).all() for objective in OBJECTIVES.values())


def test_the_solvers_follow_a_class_that_they_have_never_seen(monkeypatch):
    class Median(TotalDistance):
        name = "median"

    monkeypatch.setitem(OBJECTIVES, "median", Median())
    known = solve(Problem(LINE, max_clusters=2, objective="distance"))
    job = SearchJob(
        instance_of(Problem(LINE, max_clusters=2, objective="median")), Settings(), Effort("normal")
    )
    driver = Driver(job, SearchState(), None)
    driver.run(InProcessPool())
    assert job.rank(driver.state.best)[1] == known.objective_value == 7
    assert driver.state.objective_bound == pytest.approx(7)
