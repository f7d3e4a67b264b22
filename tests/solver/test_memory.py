"""A problem that would not fit in memory is refused before its search."""

import numpy as np
import pytest

from distpriv import InvalidInput, Problem, solve
from distpriv.solver import memory

POINTS = np.random.default_rng(0).random((4_000, 2))


def test_a_problem_that_would_not_fit_is_refused_with_a_way_out(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 700_000)
    with pytest.raises(InvalidInput, match=r"4,000 points needs about .* solve_dataset"):
        solve(Problem(POINTS))
    with pytest.raises(InvalidInput, match="at most --workers 2"):
        solve(Problem(POINTS[:1_000]), workers=4)
    with pytest.raises(InvalidInput, match=r"300 points needs about .* a larger machine"):
        solve(Problem(np.ones((300, 300)) - np.eye(300), metric="precomputed"))
    with pytest.raises(InvalidInput, match="Merge colours"):
        solve(Problem(POINTS[:600], colors=np.arange(600) // 2, min_colors=2))
