"""Every query of every kind of places agrees, to the bit, with the table of distances."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from distpriv import Problem
from distpriv.space import places_of

SCIPY_NAMES = {"euclidean": "euclidean", "manhattan": "cityblock", "chebyshev": "chebyshev"}


def example(kind, rng):
    grid = rng.integers(-40, 40, (700, 2)) / 2
    if kind == "gower":
        frame = pd.DataFrame({"x": grid[:, 0], "kind": rng.choice(list("abcd"), len(grid))})
        return Problem(frame, metric="gower")
    if kind.startswith("wide"):  # with ties, and perhaps one row that dwarfs all other distances
        rows = rng.integers(3, size=(700, 30)) / 10 + 1e6
        rows[0] *= 1e30 if kind == "wide apart" else 1
        return Problem(rows)
    if kind == "faint":  # the constant column keeps the others from being scaled up
        return Problem(np.c_[np.ones(700), rng.normal(size=(700, 30)) * 1e-161])
    if kind == "square":
        return Problem(cdist(grid, grid), metric="precomputed")
    if kind == "rectangle":
        return Problem(cdist(grid, grid[:150] + 0.25), metric="precomputed")
    return Problem(grid, metric=kind, locations=grid[:300] + 0.1 if kind == "manhattan" else None)


@pytest.mark.parametrize(
    "kind",
    [*SCIPY_NAMES, "haversine", "gower", "square", "rectangle", "wide", "wide apart", "faint"],
)
def test_queries_agree_with_the_table(kind):
    rng = np.random.default_rng(0)
    points, locations = pickle.loads(pickle.dumps(places_of(example(kind, rng))))
    few = points[np.arange(20)]
    for a, b in [(points, locations), (locations, points), (few, points), (locations, few)]:
        table = a.distances(b)
        assert np.array_equal(table, b.distances(a).T)
        partners = rng.integers(len(b), size=len(a))
        radii = table[np.arange(len(a)), partners]
        assert np.array_equal(a.paired(b, partners), radii)
        assert np.array_equal(a.paired(b[partners]), radii)
        positions, distances = a.nearest(b)
        assert np.array_equal(distances, table.min(axis=1))
        assert np.array_equal(a.paired(b, positions), distances)
        for count in (1, 7, min(100, len(b)), len(b)):
            positions, distances = a.neighbors(b, count)
            assert np.array_equal(distances, np.sort(table)[:, :count])
            assert np.array_equal(np.take_along_axis(table, positions, 1), distances)
            assert np.array_equal(a.kth_distance(b, count), distances[:, -1])
        weights = rng.integers(5, size=len(b)).astype(float)
        for radius in (radii, np.nextafter(radii, -1), 0.0, np.inf):
            near = table <= np.reshape(radius, (-1, 1))
            assert np.array_equal(a.within(b, radius).toarray(), near)
            assert np.array_equal(a.count_within(b, radius, weights=weights), near @ weights)
            assert np.array_equal(a.count_within(b, radius, limit=9) >= 9, near.sum(axis=1) >= 9)
    assert sorted(points.order()) == list(range(len(points)))
    assert points.is_metric


@pytest.mark.parametrize("metric", SCIPY_NAMES)
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_norms_match_scipy_at_any_scale(metric, scale):
    rows = np.random.default_rng(1).normal(size=(30, 5))
    points, _ = places_of(Problem(rows * scale, metric=metric))
    assert np.allclose(points.distances(points) / scale, cdist(rows, rows, SCIPY_NAMES[metric]))


def test_haversine_gives_kilometres():
    points, _ = places_of(Problem([[0, 0], [0, 90], [90, 0], [0, 180]], metric="haversine"))
    assert points.distances(points)[0] == pytest.approx([0, 10007.557, 10007.557, 20015.114])


def test_gower_averages_ranges_and_mismatches():
    days = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05"])
    frame = pd.DataFrame({"age": [20, 30, 60], "job": ["a", "b", "a"], "day": days})
    points, _ = places_of(Problem(frame, metric="gower"))
    assert points.distances(points)[0] == pytest.approx([0, 1.5 / 3, 2 / 3])


@pytest.mark.parametrize("cells", [[[0, 1, 9], [1, 0, 1], [9, 1, 0]], [[1, 9], [1, 1], [5, 5]]])
def test_a_shortcut_is_noticed(cells):
    assert not places_of(Problem(cells, metric="precomputed"))[0].is_metric
