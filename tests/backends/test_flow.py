"""The flow seam and the network, checked by certificates and by enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array

from distpriv.assign.network import Network, Quotas, assign
from distpriv.backends import maxflow


@pytest.fixture(params=[0, 10**9], ids=["scipy", "igraph"], autouse=True)
def either_solver(request, monkeypatch):
    monkeypatch.setattr(maxflow, "IGRAPH_ARC_LIMIT", request.param)


def test_the_flow_is_conserved_and_fills_its_cut():
    rng = np.random.default_rng(0)
    for _ in range(100):
        tails, heads = rng.integers(8, size=(2, 30))
        tails, heads = tails[tails != heads], heads[tails != heads]
        capacities = rng.choice([0, 1, 2, 5, 40], len(tails))
        flow = maxflow.max_flow(8, tails, heads, capacities, 0, 1)
        assert np.all((flow.flows >= 0) & (flow.flows <= capacities))
        gain = np.bincount(heads, flow.flows, 8) - np.bincount(tails, flow.flows, 8)
        assert gain.tolist() == [-flow.value, flow.value, 0, 0, 0, 0, 0, 0]
        assert not flow.sink_side[0]
        assert capacities[~flow.sink_side[tails] & flow.sink_side[heads]].sum() == flow.value


def meets(labels, quotas, k):
    labels = np.asarray(labels)
    members = labels == np.arange(k)[:, None]
    sizes = members.sum(axis=1)
    per_color = members.astype(int) @ (quotas.colors[:, None] == np.arange(2))
    return (
        (labels < 0).sum() <= quotas.outliers
        and np.all((quotas.lower <= sizes) & (sizes <= quotas.upper))
        and (quotas.color_minimum is None or np.all(per_color >= quotas.color_minimum))
    )


def test_quotas_are_met_exactly_when_they_can_be():
    rng = np.random.default_rng(1)
    solved = 0
    for _ in range(120):
        n, k = 6, int(rng.integers(1, 4))
        options = rng.random((n, k)) < 0.7
        minimum = rng.integers(2, size=2) if rng.random() < 0.5 else None
        quotas = Quotas(
            rng.integers(3, size=k),
            rng.integers(1, 7, size=k),
            int(rng.integers(3)),
            rng.integers(2, size=n),
            minimum,
        )
        labels = assign(csr_array(options), quotas)
        choices = product(*[[*np.flatnonzero(row), -1] for row in options])
        assert (labels is not None) == any(meets(choice, quotas, k) for choice in choices)
        if labels is not None:
            solved += 1
            assert meets(labels, quotas, k)
            assert all(options[unit, label] for unit, label in enumerate(labels) if label >= 0)
    assert solved > 30


def test_stuck_clusters_have_too_few_units_within_reach():
    rng = np.random.default_rng(2)
    failures = 0
    for _ in range(100):
        labels, options = rng.integers(5, size=16), rng.random((16, 5)) < 0.1
        result = Network(labels, csr_array(options), Quotas(3)).solve()
        if result.labels is None:
            failures += 1
            reach = result.stuck[labels] | options[:, result.stuck].any(axis=1)
            assert reach.sum() < 3 * result.stuck.sum()
    assert failures > 30


def test_variety_and_maximums_of_colours_are_met_exactly_when_they_can_be():
    def holds(labels):
        table = (np.asarray(labels) == np.arange(2)[:, None]) @ np.eye(3)[colors]
        within = (least <= table) & (table <= most)
        return within.all() and (table > 0).sum(axis=1).min() >= variety

    rng, solved = np.random.default_rng(3), 0
    for _ in range(150):
        options, colors = rng.random((7, 2)) < 0.9, rng.integers(3, size=7)
        least, most = 1 * (rng.random(3) < 0.2), rng.integers(1, 5, 3)
        variety = int(rng.integers(1, 4))
        labels = assign(csr_array(options), Quotas(0, None, 0, colors, least, most, variety))
        assert (labels is not None) == any(map(holds, product(*map(np.flatnonzero, options))))
        assert labels is None or holds(labels)
        solved += labels is not None
    assert 30 < solved < 120
