"""`Problem` refuses bad input with its place and the way out."""

import numpy as np
import pandas as pd
import pytest

from distpriv import InvalidInput, Problem

PAIR = [[0.0, 0.0], [1.0, 2.0]]


@pytest.mark.parametrize(
    ("points", "arguments", "message"),
    [
        ([], {}, "at least one row"),
        (None, {}, "NoneType"),
        ([[1, 2], [3]], {}, "same length"),
        ([[1, 2], [3, None]], {}, "Row 1, column 1 of points is missing"),
        (pd.DataFrame({"age": [1, np.nan]}), {}, "Row 1, column 'age' .* leave the row out"),
        (pd.DataFrame({"age": pd.array([1, None]), "b": 1}), {}, "Row 1, column 'age' .* missing"),
        (pd.DataFrame({"a": [1, 2], "job": ["x", "y"]}), {}, "'job' .* 'x', not a number.*gower"),
        (pd.DataFrame({"job": ["x", None]}), {"metric": "gower"}, "Row 1, column 'job'"),
        (np.ma.masked_equal([1, 9], 9), {}, "Row 1.* missing"),
        ([[1, np.inf]], {}, "finite"),
        ([[1j, 2]], {}, "not a number"),
        (PAIR, {"min_size": 0}, "min_size .* at least 1, not 0"),
        (PAIR, {"min_size": 1.5}, "min_size"),
        (PAIR, {"min_size": True}, "min_size"),
        (PAIR, {"max_clusters": "2"}, "max_clusters"),
        (PAIR, {"outliers": float("inf")}, "outliers"),
        (PAIR, {"capacity": [1, 2, 3]}, "each of the 2 locations"),
        (PAIR, {"capacity": [1, -2]}, r"capacity\[1\]"),
        (PAIR, {"metric": "euclidian"}, "Did you mean 'euclidean'"),
        (PAIR, {"locations": [[1, 2, 3]]}, "2 columns but the locations 3"),
        (PAIR, {"vertices": [0]}, "vertices"),
        (PAIR, {"fair": True}, "fair needs colors"),
        (PAIR, {"colors": ["a"]}, "1 labels for 2 points"),
        (PAIR, {"colors": ["a", None]}, "row 1 is missing"),
        (PAIR, {"colors": ["red", "b"], "min_per_color": {"Red": 1}}, "Did you mean 'red'"),
        (PAIR, {"colors": [0, 1], "fair_tolerance": 1}, "below 1"),
        (PAIR, {"colors": [0, 1], "fair": True, "fair_tolerance": 0.1}, "give one"),
        ([[120, 40]], {"metric": "haversine"}, "latitude first"),
        ([[0, -1], [-1, 0]], {"metric": "precomputed"}, "row 0, column 1"),
        (PAIR, {"metric": "precomputed", "locations": [0, 2]}, "use 0 to 1"),
        (PAIR, {"metric": "precomputed", "locations": [1, 1]}, "twice"),
    ],
)
def test_bad_input_is_named(points, arguments, message):
    with pytest.raises(InvalidInput, match=message):
        Problem(points, **arguments)


def test_the_users_array_is_neither_shared_nor_locked():
    points = np.array(PAIR)
    problem = Problem(points)
    points[0, 0] = 7
    assert problem.points[0, 0] == 0


def test_locations_are_matched_by_column_name():
    points = pd.DataFrame({"x": [1], "y": [2]})
    sites = pd.DataFrame({"name": ["depot"], "y": [20], "x": [10]})
    assert Problem(points, locations=sites).locations.tolist() == [[10, 20]]
