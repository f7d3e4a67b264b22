"""Small random problems with every mix of rules, and the check of a clustering."""

import numpy as np

from distpriv import Problem, Solution, verify


def check(problem, clustering):
    verify(problem, Solution(clustering.labels, clustering.centers, clustering.radius, 0, None))


def mixed_problem(rng, n=120):
    options = {
        "outliers": 5,
        "capacity": rng.integers(14, 30, 40 if (supplier := rng.random() < 0.4) else n),
        "min_per_color": 3,
        "min_size": 9,
        "min_colors": 2,
        "fixed_centers": [3],
        "point_weights": rng.integers(1, 4, n) / 2,
    }
    chosen = {name: value for name, value in options.items() if rng.random() < 0.5}
    locations = rng.random((40, 2)) if supplier else None
    points = rng.integers(12, size=(n, 2)) / 12
    return Problem(points, max_clusters=10, colors=np.arange(n) % 2, locations=locations, **chosen)
