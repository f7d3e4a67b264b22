"""Categories that look the same are one, so that a stray space adds no diversity."""

import numpy as np
import pandas as pd
import pytest
from shard_support import solved, towns, write_parts

from distpriv import DistprivWarning, Infeasible, Problem, anonymize, solve
from distpriv.runs.stored import problem_from, problem_record

ALIKE = ["no car", "no\xa0car", " no car ", "no car\u200b"]
POINTS = np.arange(4.0)[:, None]


def test_colours_that_look_the_same_are_one():
    with pytest.warns(DistprivWarning, match="do not show"):
        problem = Problem(POINTS, colors=ALIKE, min_colors=2, min_per_color={ALIKE[1]: 3})
    assert problem.color_names == ("no car",) and problem.color_minimum.tolist() == [3]
    with pytest.raises(Infeasible, match="has only 1"):
        solve(problem)


def test_a_stored_problem_keeps_the_colours_that_it_was_solved_with():
    record = problem_record(Problem(POINTS, colors=list("abab"), min_per_color={"b": 2}))
    problem = problem_from(record | {"color_names": ALIKE[:2]}, [])
    assert problem.color_names == tuple(ALIKE[:2]) and problem.color_minimum.tolist() == [0, 2]


def test_colours_that_differ_in_case_are_noted():
    with pytest.warns(DistprivWarning, match="letter case"):
        solve(Problem(POINTS, colors=["Flu", "flu"] * 2, min_colors=2), method="exact")


@pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")
@pytest.mark.parametrize(
    "rule", [{"sensitive": "kind", "min_diversity": 2}, {"colors": "kind", "min_colors": 2}]
)
def test_a_release_counts_values_that_look_the_same_once(rule):
    frame = pd.DataFrame({"age": [20, 30, 40, 50], "kind": ALIKE})
    with pytest.raises(Infeasible):
        anonymize(frame, columns=["age"], min_size=2, **rule)


def test_a_sharded_run_joins_colours_across_files(tmp_path):
    frame = towns(400).assign(kind=np.repeat(ALIKE, 100))
    source = write_parts(frame, tmp_path / "in")
    with pytest.warns(DistprivWarning, match="do not show"), pytest.raises(Infeasible):
        solved(source, tmp_path / "out", colors="kind", min_colors=2, max_clusters=2)
