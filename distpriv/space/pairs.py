"""Sparse tables of near pairs."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.model.arrays import Floats, Ints
from distpriv.space.places import Places


def nearest_pairs(places: Places, others: Places, count: int) -> tuple[csr_array, Floats]:
    """Each place's `count` nearest others, as sparse booleans, and the distance of each entry."""
    if count < len(others):
        positions, distances = places.neighbors(others, count)
        return table_of(positions, len(others)), distances.ravel()
    table = places.distances(others)
    everyone = np.broadcast_to(np.arange(len(others)), table.shape)
    return table_of(everyone, len(others)), table.ravel()


def table_of(positions: Ints, width: int) -> csr_array:
    """Return a sparse table of `width` columns that is true at each row's `positions`."""
    offsets = np.arange(len(positions) + 1, dtype=np.int32) * positions.shape[1]
    entries = np.ones(positions.size, bool), positions.astype(np.int32).ravel(), offsets
    return csr_array(entries, (len(positions), width))
