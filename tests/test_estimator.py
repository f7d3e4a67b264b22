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
    outcomes = check_estimator(PrivateKCenter(), on_skip=None)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 30
    check_dataframe_column_names_consistency("PrivateKCenter", PrivateKCenter())


@pytest.mark.parametrize(
    "constraints",
    [
        {"outliers": 2},
        {"capacity": 8},
        {"min_per_color": 3},
        {"fair": True},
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
