"""Generated inputs. They do not change with the seed of a run, which is the solver's."""

import numpy as np


def plane(n):
    return np.random.default_rng(1).random((n, 2))


def gaussian(n, dimensions):
    return np.random.default_rng(2).normal(size=(n, dimensions))


def blobs(n, dimensions):
    """Like embeddings: 300 standard normal centres, and noise of 0.7 around them."""
    rng, centers = np.random.default_rng(0), gaussian(300, dimensions)
    points = rng.normal(scale=0.7, size=(n, dimensions))
    for rows in np.array_split(points, 100):
        rows += centers[rng.integers(300, size=len(rows))]
    return points
