"""The bound from densities stops when time is up."""

import numpy as np
import pytest

from distpriv import Problem
from distpriv.bounds.density import density_bound
from distpriv.bounds.span import Span
from distpriv.model.effort import Budget, Effort
from distpriv.rules.translation import instance_of


@pytest.mark.parametrize("checks_in_time", [0, 1])
def test_no_radius_is_tried_after_the_deadline(checks_in_time, monkeypatch):
    instance = instance_of(Problem(np.random.default_rng(0).random((500, 2)), max_clusters=20))
    span, budget = Span(0.0, 0.15, 0.2), Budget(1e9, Effort())
    assert density_bound(instance, span, budget) is not None
    answers = iter([False] * checks_in_time)
    monkeypatch.setattr(Effort, "expired", lambda _: next(answers, True))
    assert density_bound(instance, span, budget) is None
