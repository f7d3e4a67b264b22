"""The few centres that are worth offering to each point, where all would be too many."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.model.arrays import Floats, Ints, distinct
from distpriv.rules.instance import Instance
from distpriv.space import Places
from distpriv.space.pairs import nearest_pairs


def near_options(
    instance: Instance, centers: Places, count: int, labels: Ints | None = None
) -> tuple[csr_array, Floats]:
    """Each point's nearest centres and its own, and the distance of each pair.

    A centre that few points are near is also offered to its own nearest points, to fill up from.
    """
    points, k = instance.points, len(centers)
    options, distances = nearest_pairs(points, centers, count)
    if count >= k:
        return options, distances
    near = options.indices.reshape(instance.n, -1)
    rows, columns = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    if labels is not None:
        rows.append(np.flatnonzero((labels >= 0) & (near != labels[:, None]).all(axis=1)))
        columns.append(labels[rows[-1]])
    wanted = min(2 * instance.smallest_size, instance.n)
    poor = np.flatnonzero(np.bincount(near[:, :2].ravel(), minlength=k) < wanted)
    if instance.has_minimum and len(poor):
        balls = centers[poor].within(points, centers[poor].kth_distance(points, wanted))
        rows.append(balls.indices.astype(np.int64))
        columns.append(np.repeat(poor, np.diff(balls.indptr)))
    row, column = np.divmod(distinct(np.concatenate(rows) * k + np.concatenate(columns)), k)
    fresh = (near[row] != column[:, None]).all(axis=1)
    row, column = row[fresh], column[fresh]
    ends = options.indptr[row + 1]
    offsets = options.indptr + np.append(0, np.cumsum(np.bincount(row, minlength=instance.n)))
    entries = np.insert(options.indices, ends, column), offsets.astype(np.int32)
    widened = csr_array((np.ones(offsets[-1], bool), *entries), options.shape)
    return widened, np.insert(distances, ends, points.between(row, centers, column))
