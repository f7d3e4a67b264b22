"""Screened queries give what plain tables of distances give."""

import numpy as np
import pytest

from distpriv.space import nets
from distpriv.space.norms import SQUARES, Norm
from distpriv.space.vectors import VectorPlaces
from distpriv.space.wide import euclidean_places


@pytest.fixture(params=["spread", "tied"])
def both(request):
    rows = np.random.default_rng(0).normal(size=(1_500, 30))
    rows = rows if request.param == "spread" else np.sign(rows)[np.arange(1_500) % 900]
    return euclidean_places([rows])[0], VectorPlaces(rows, Norm(SQUARES))


def test_many_neighbours_of_a_subset_of_a_subset(both):
    wide, plain = both
    first, second = np.arange(1_500)[::-2], np.arange(0, 700, 35)
    table = plain[first][second].distances(plain)
    positions, distances = wide[first][second].neighbors(wide, 80)
    assert np.array_equal(positions, np.argsort(table, axis=1, kind="stable")[:, :80])
    assert np.array_equal(distances, np.sort(table, axis=1)[:, :80])
    assert np.array_equal(wide[first][second].kth_distance(wide, 80), distances[:, -1])


def test_picks_in_batches_are_those_made_one_by_one(both, monkeypatch):
    monkeypatch.setattr(nets, "REMOTEST", 50)
    wide, plain = both
    table, picks = plain.distances(plain), [0]
    while len(picks) < 60:
        picks.append(int(table[picks].min(axis=0).argmax()))
    found, labels, distances = nets.farthest_first(wide, 60)
    assert found.tolist() == picks
    assert np.array_equal(distances, table[picks].min(axis=0))
    assert np.array_equal(table[found[labels], np.arange(1_500)], distances)
