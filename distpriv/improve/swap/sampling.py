"""Samples whose counts stand in for those of all the points."""

import numpy as np

from distpriv.model.arrays import Ints
from distpriv.space import Places


def even_sample(places: Places, size: int, rng: np.random.Generator) -> Ints:
    """One place from each stretch of the spatial order: counts err far less than in a free draw."""
    n = len(places)
    if size >= n:
        return np.arange(n)
    starts = np.arange(max(size, 1) + 1) * n // max(size, 1)
    return places.order()[rng.integers(starts[:-1], starts[1:])]
