"""Inputs in memory that go through a summary. The summaries are made tiny, so the inputs can be."""

import igraph
import numpy as np
import pytest
from scipy.spatial import Delaunay

from distpriv import Problem, solve, verify
from distpriv.model.errors import NotFound
from distpriv.model.pool import InProcessPool, local_pool
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState
from distpriv.solver.run import run_search
from distpriv.space import places_of
from distpriv.space.contraction import contracted
from distpriv.summary import held, in_memory
from distpriv.summary.in_memory import STAGE

N = 8_000
RNG = np.random.default_rng(0)
POINTS, WEIGHTS = RNG.random((N, 2)), RNG.lognormal(0, 1, N)
LEANING = np.argsort(np.argsort(POINTS[:, 0] + RNG.normal(size=N))) < N // 4
SIZES = {"max_clusters": 7, "min_size": 800}
RULES = {
    "sizes": SIZES,
    "no minimum": {"max_clusters": 7},
    "capacity": SIZES | {"capacity": 1_200},
    "outliers": SIZES | {"outliers": 40},
    "weights": SIZES | {"point_weights": WEIGHTS, "capacity": 2_100},
    "colours": SIZES | {"colors": LEANING, "min_per_color": 150},
    "tolerance": SIZES | {"colors": LEANING, "fair_tolerance": 0.1},
}


@pytest.fixture(autouse=True)
def tiny_summaries(monkeypatch):
    monkeypatch.setattr(in_memory, "CELLS_OF_GRID", (200,) * 3)
    monkeypatch.setattr(in_memory, "CELLS_OF_NETWORK", (60,) * 3)
    monkeypatch.setattr(in_memory, "POINTS_PER_CELL", 4)
    monkeypatch.setattr(in_memory, "CELLS_PER_COLOR", 1)
    monkeypatch.setattr(in_memory, "FEWEST_CLUSTERS", 1)
    monkeypatch.setattr(in_memory, "WIDEST_CELLS", 0.3)
    monkeypatch.setattr(held, "PART_ROWS", 3_000)


def streets(n=2_500):
    offsets, heads = Delaunay(POINTS[:n]).vertex_neighbor_vertices
    edges = np.column_stack([np.arange(n).repeat(np.diff(offsets)), heads])
    edges = edges[edges[:, 0] < edges[:, 1]]
    graph = igraph.Graph(n, edges)
    graph.es["weight"] = np.linalg.norm(POINTS[edges[:, 0]] - POINTS[edges[:, 1]], axis=1)
    return graph


def stages_in(solution):
    return [step.stage for step in solution.trace]


def directly(problem, monkeypatch, **settings):
    with monkeypatch.context() as patch:
        patch.setattr(in_memory, "POINTS_PER_CELL", np.inf)
        return solve(problem, **settings)


@pytest.mark.parametrize("name", RULES)
def test_the_rules_and_the_bound_hold_for_all_points(name, monkeypatch):
    problem = Problem(POINTS, **RULES[name])
    solution = solve(problem, effort="low")
    verify(problem, solution)
    assert stages_in(solution) == [STAGE]
    direct = directly(problem, monkeypatch, effort="low")
    assert 0.6 * direct.lower_bound < solution.lower_bound <= direct.radius
    assert solution.radius < 1.25 * direct.radius and solution.factor == direct.factor
    assert solution.witness is not None or name == "outliers"


def test_added_rows_bring_the_radius_near_that_of_the_direct_search(monkeypatch):
    monkeypatch.setattr(in_memory, "NEARLY_OPTIMAL", 1.0)
    problem = Problem(POINTS, **SIZES)
    solution, direct = solve(problem), directly(problem, monkeypatch)
    verify(problem, solution)
    assert stages_in(solution) == [STAGE]
    assert solution.lower_bound <= direct.radius and solution.radius < 1.04 * direct.radius


@pytest.mark.parametrize("metric", ["manhattan", "chebyshev", "haversine"])
def test_a_witness_from_cells_holds_under_every_metric(metric):
    problem = Problem(POINTS * [40, 80], metric=metric, **SIZES)
    solution = solve(problem, effort="low")
    verify(problem, solution)
    assert solution.trace[0].stage == STAGE and solution.witness is not None


def test_a_radius_that_a_remote_point_fixes_is_still_proven_optimal():
    problem = Problem(np.vstack([POINTS, [[4.0, 4.0]]]), **SIZES)
    solution = solve(problem)
    verify(problem, solution)
    assert solution.trace[0].stage == STAGE and solution.optimal


def test_crowds_that_just_fit_their_clusters_keep_their_centres():
    crowds = POINTS + np.repeat([[0, 0], [3, 0], [0, 3], [9, 9], [12, 9]], N // 5, axis=0)
    problem = Problem(crowds, max_clusters=5, capacity=N // 5)
    solution = solve(problem)
    verify(problem, solution)
    assert solution.radius < 0.75


def test_wide_cells_leave_the_bound_to_all_points(monkeypatch):
    problem = Problem(np.random.default_rng(1).random((N, 6)), **SIZES)
    solution = solve(problem)
    verify(problem, solution)
    assert solution.trace[0].stage == STAGE
    assert solution.lower_bound >= directly(problem, monkeypatch, effort="low").lower_bound


@pytest.mark.parametrize("rules", [{}, {"capacity": 500}, {"outliers": 10}])
def test_a_network_goes_through_a_smaller_one(rules, monkeypatch):
    problem = Problem(streets(), max_clusters=6, min_size=300, **rules)
    solution = solve(problem, effort="low")
    verify(problem, solution)
    assert solution.trace[0].stage == STAGE
    assert solution.radius < 1.25 * directly(problem, monkeypatch, effort="low").radius


def test_a_small_piece_of_a_network_gets_its_own_centre():
    graph = igraph.Graph.Lattice([40, 40], circular=False) + igraph.Graph(2, [(0, 1)])
    weights = np.append(np.random.default_rng(0).integers(1, 10, 1_600), [1, 1])
    problem = Problem(graph, point_weights=weights, max_clusters=6, min_size=2)
    solution = solve(problem, effort="low", time_limit=0)
    verify(problem, solution)
    assert solution.radius <= 40 and solution.sizes.min() == 2


def test_a_contracted_network_has_slightly_longer_paths():
    some = places_of(Problem(streets()))[0][np.arange(0, 2_500, 10)]
    true, small = some.distances(some), contracted(some)
    stretch = small.distances(small)[true > 0] / true[true > 0]
    assert stretch.min() > 1 - 1e-9 and stretch.mean() < 1.04


@pytest.mark.parametrize("points", [POINTS, streets()], ids=["plane", "network"])
def test_the_labels_are_the_same_on_any_pool(points):
    problem = Problem(points, max_clusters=6, min_size=300)
    alone = run_search(problem, Settings(), pool=InProcessPool())
    with local_pool(3) as threads:
        together = run_search(problem, Settings(), pool=threads)
    assert np.array_equal(alone.labels, together.labels)
    assert alone.lower_bound == together.lower_bound


def with_states(problem, resume=None, **settings):
    states = []
    found = run_search(problem, Settings(**settings), resume=resume, on_round=states.append)
    return found, [SearchState.from_record(state.to_record()) for state in states]


@pytest.mark.parametrize("remote", [[], [[4.0, 4.0]]], ids=["enough", "searched further"])
def test_a_run_resumes_after_its_summary(remote, monkeypatch):
    problem = Problem(np.vstack([POINTS, *remote]), **SIZES)
    whole, states = with_states(problem)
    monkeypatch.delattr(in_memory, "_summarised")
    resumed = with_states(problem, states[0])[0]
    assert np.array_equal(resumed.labels, whole.labels)
    assert resumed.lower_bound == whole.lower_bound


def test_a_checkpoint_of_the_direct_search_keeps_its_clustering_and_bound(monkeypatch):
    problem = Problem(POINTS, **SIZES)
    with monkeypatch.context() as patch:
        patch.setattr(in_memory, "POINTS_PER_CELL", np.inf)
        saved = with_states(problem, effort="low")[1][-1]
    resumed = with_states(problem, saved, effort="low")[0]
    verify(problem, resumed)
    assert resumed.radius <= saved.radius and resumed.lower_bound >= saved.bound.value


@pytest.mark.parametrize("name", ["sizes", "weights", "tolerance"])
def test_a_run_without_time_is_valid_and_resumes_to_the_labels_of_a_whole_one(name):
    problem = Problem(POINTS, **RULES[name])
    stopped, states = with_states(problem, effort="low", time_limit=0)
    verify(problem, stopped)
    assert stopped.stopped == "time limit" and stopped.ratio < 3
    assert states[-1].round == 0 and states[-1].stopgap.radius >= stopped.radius
    resumed = with_states(problem, states[-1], effort="low")[0]
    assert np.array_equal(resumed.labels, solve(problem, effort="low").labels)


def test_the_direct_search_takes_over_where_the_summary_finds_nothing(monkeypatch):
    def give_up(*_):
        raise NotFound("No way was found.")

    monkeypatch.setattr(held, "assign_rows", give_up)
    problem = Problem(POINTS, **SIZES)
    assert np.array_equal(
        solve(problem, effort="low").labels, directly(problem, monkeypatch, effort="low").labels
    )


@pytest.mark.parametrize(
    ("rules", "settings"),
    [
        (SIZES, {"method": "paper"}),
        (SIZES | {"fixed_centers": [5]}, {}),
        (SIZES | {"locations": POINTS[:50]}, {}),
        (SIZES | {"objective": "squared"}, {}),
        ({"max_clusters": 100}, {}),
    ],
)
def test_other_jobs_are_searched_directly(rules, settings):
    solution = solve(Problem(POINTS, **rules), effort="low", **settings)
    assert STAGE not in stages_in(solution)
