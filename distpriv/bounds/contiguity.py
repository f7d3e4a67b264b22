"""Under `connected`, a centre reaches a point only along borders.

Let centres lie in their own clusters. Then a cluster of radius τ joins each member to its centre by
a path of members, all within τ of that centre. So no cluster's radius changes if d(p, i) is raised
to the *bottleneck* distance: the least, over the paths from p to i, of the largest d(q, i) on the
path. Every bound on the raised distances therefore holds; none needs the triangle inequality.
"""

from dataclasses import replace

import numpy as np

from distpriv.model.point_input import LARGEST_VALUE
from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.space import places_of

# The table of all pairs is rewritten once for each border on the longest path.
MOST_POINTS = 1_000


def has_bottlenecks(instance: Instance) -> bool:
    """Whether `at_bottleneck_distances` applies, and is quick."""
    return instance.holds_centers and instance.n <= MOST_POINTS


def at_bottleneck_distances(instance: Instance) -> Instance:
    """Return the relaxation that has no borders, but the distances that they force."""
    assert instance.borders is not None
    distances = instance.points.distances(instance.locations)
    distances = np.where(distances < np.inf, np.minimum(distances, LARGEST_VALUE / 4), np.inf)
    offsets, neighbors = instance.borders.indptr, instance.borders.indices
    table = np.where(np.eye(instance.n, dtype=bool), distances, np.inf)
    points, has_changed = np.flatnonzero(np.diff(offsets)).tolist(), True
    while has_changed:
        before = table.copy()
        for point in points:
            onward = table[neighbors[offsets[point] : offsets[point + 1]]].min(axis=0)
            np.minimum(table[point], np.maximum(onward, distances[point]), out=table[point])
        points.reverse()  # a pass carries a path all the way only in its own direction
        has_changed = not np.array_equal(table, before)
    places, locations = places_of(Problem(table, metric="precomputed"))
    return replace(instance.without_borders(), points=places, locations=locations)
