"""Whether clusters are in one piece, by the problem's borders."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from distpriv.model.arrays import Ints
from distpriv.model.problem import Problem, centers_are_points


def piece_counts(borders: Ints, labels: Ints) -> Ints:
    """Return how many pieces each cluster is in. Outliers connect nothing."""
    inner = borders[labels[borders[:, 0]] == labels[borders[:, 1]]]
    links = csr_array((np.ones(len(inner), bool), (inner[:, 0], inner[:, 1])), (len(labels),) * 2)
    pieces = connected_components(links, directed=False)[1]
    owners = labels[np.unique(pieces, return_index=True)[1]]
    return np.bincount(owners[owners >= 0])


def contiguity_violations(problem: Problem, labels: Ints, centers: Ints) -> Iterator[str]:
    """Yield a sentence if, under `connected`, a cluster is in pieces or lacks its centre."""
    if not problem.connected:
        return
    assert problem.borders is not None
    counts = piece_counts(problem.borders, labels)
    if len(split := np.flatnonzero(counts > 1)):
        more = f" (and {len(split) - 1} more like it)" if len(split) > 1 else ""
        yield f"Cluster {split[0]} is in {counts[split[0]]} pieces, but must be connected{more}."
    if centers_are_points(problem):
        for cluster in np.flatnonzero(labels[centers] != np.arange(len(centers)))[:1]:
            yield (
                f"The centre of cluster {cluster}, point {centers[cluster]}, is not among its "
                "members, as connected requires."
            )
