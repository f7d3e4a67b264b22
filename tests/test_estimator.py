"""The scikit-learn estimator."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator
from support import assert_valid

from distpriv import Infeasible, InvalidInput, PrivateKCenter, Problem, solve

ROWS = np.random.default_rng(0).normal(size=(24, 2))
COLORS = ["a", "b"] * 12


def test_scikit_learn_accepts_it():
    unlike = {"check_sample_weight_equivalence_on_dense_data": "copies of a row may be split"}
    outcomes = check_estimator(PrivateKCenter(), on_skip=None, expected_failed_checks=unlike)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 30
    check_dataframe_column_names_consistency("PrivateKCenter", PrivateKCenter())


@pytest.mark.parametrize(
    "constraints",
    [
        {"outliers": 2},
        {"capacity": 8},
        {"min_per_color": 3},
        {"fair": True},
        {"min_colors": 2, "fixed_centers": [3], "max_radius": 9},
        {"objective": "distance", "opening_cost": 4},
        {"fair_tolerance": 0.2},
        {"locations": ROWS[:9] + 0.5, "metric": "manhattan"},
    ],
)
def test_it_gives_what_solve_gives(constraints):
    model = PrivateKCenter(3, min_size=5, effort="low", random_state=4, **constraints)
    labels = model.fit_predict(ROWS, colors=COLORS)
    problem = Problem(ROWS, max_clusters=3, min_size=5, colors=COLORS, **constraints)
    solution = solve(problem, effort="low", seed=4)
    assert np.array_equal(labels, solution.labels)
    assert model.radius_ == pytest.approx(assert_valid(problem, model.center_indices_, labels))
    assert model.lower_bound_ == solution.lower_bound
    assert model.objective_value_ == solution.objective_value
    assert model.objective_bound_ == solution.objective_bound
    assert np.array_equal(
        model.cluster_centers_, constraints.get("locations", ROWS)[solution.centers]
    )


def test_a_pipeline_passes_on_frames_and_colours_and_predicts_nearest_centres():
    frame = pd.DataFrame(ROWS * [1, 100], columns=["age", "pay"])
    model = PrivateKCenter(None, min_size=6, min_per_color=3)
    pipeline = make_pipeline(StandardScaler(), model).set_output(transform="pandas")
    labels = pipeline.fit_predict(frame, privatekcenter__colors=COLORS)
    assert pd.crosstab(labels, np.array(COLORS)).min(axis=None) >= 3
    assert list(model.feature_names_in_) == ["age", "pay"]
    new = frame[:3] + 1
    nearest = cdist(pipeline[0].transform(new), model.cluster_centers_).argmin(axis=1)
    assert np.array_equal(pipeline.predict(new), nearest)


def test_a_precomputed_matrix_predicts_from_its_columns():
    model = PrivateKCenter(3, min_size=4, metric="precomputed", locations=range(10, 20))
    model.fit(cdist(ROWS, ROWS))
    assert set(model.center_indices_) <= set(range(10, 20))
    new = cdist(ROWS[:5] + 0.1, ROWS)
    assert np.array_equal(model.predict(new), new[:, model.center_indices_].argmin(axis=1))


def test_sample_weight_counts_toward_the_limits():
    model = PrivateKCenter(min_size=2.5)
    labels = model.fit_predict([[0], [1], [4], [9]], sample_weight=[1.25, 1.25, 0, 2.5])
    assert labels[0] == labels[1] == labels[2] != labels[3]
    assert model.solution_.weights.tolist() == [2.5, 2.5]
    with pytest.raises(InvalidInput, match=r"sample_weight\[1\]"):
        model.fit([[0], [1]], sample_weight=[3, -1])


def test_a_row_that_reaches_no_centre_is_predicted_as_an_outlier():
    model = PrivateKCenter(metric="precomputed").fit([[1, np.inf], [np.inf, 2]])
    assert model.predict([[np.inf, 7], [np.inf, np.inf]]).tolist() == [model.labels_[1], -1]


def test_gower_predicts_with_the_fitted_ranges():
    frame = pd.DataFrame({"age": [20, 21, 60, 61], "pay": [1, 1, 9, 9], "job": list("aabb")})
    model = PrivateKCenter(2, min_size=2, metric="gower").fit(frame)
    assert sorted(model.cluster_centers_["job"]) == ["a", "b"]
    new = pd.DataFrame({"age": [60, 9000], "pay": [9, 9000], "job": ["a", "new"]})
    assert model.predict(new)[0] == model.predict(new[:1])[0] == model.labels_[2]


def test_errors_use_the_estimators_words():
    with pytest.raises(InvalidInput, match="n_clusters must be"):
        PrivateKCenter(0).fit(ROWS)
    with pytest.raises(InvalidInput, match=r"fit\(X, colors="):
        PrivateKCenter(fair=True).fit(ROWS)
    with pytest.raises(Infeasible, match="25"):
        PrivateKCenter(min_size=25).fit(ROWS)


def test_without_scikit_learn_the_message_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import distpriv; distpriv.PrivateKCenter"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[sklearn]"' in ended.stderr
    assert 'anywhere: pip install "scikit-learn>=' in ended.stderr
