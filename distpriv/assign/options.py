"""The centres that each point may go to, its *options*, as a sparse table of pairs."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distpriv.backends.grouping import kept_entries
from distpriv.model.arrays import Floats, Ints, distinct
from distpriv.rules.instance import Instance
from distpriv.space import Places
from distpriv.space.pairs import nearest_pairs


class Pairs(NamedTuple):
    """The centres that each point may go to, and a number for each such pair."""

    options: csr_array
    values: Floats

    def up_to(self, limit: float) -> "Pairs":
        """The pairs whose values are at most `limit`."""
        keep = self.values <= limit
        return Pairs(kept_entries(self.options, keep), self.values[keep])


def near_options(
    instance: Instance, centers: Places, count: int, labels: Ints | None = None
) -> tuple[csr_array, Floats]:
    """Each point's `count` nearest centres and its own, and the distance of each pair.

    A centre that few points are near also becomes an option of its own nearest points, so that it
    can reach its minimum.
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
    # A centre should be among the two nearest of twice the points that it needs, to have a choice.
    wanted = min(2 * instance.smallest_size, instance.n)
    remote = np.flatnonzero(np.bincount(near[:, :2].ravel(), minlength=k) < wanted)
    if instance.has_minimum and len(remote):
        balls = centers[remote].within(points, centers[remote].kth_distance(points, wanted))
        rows.append(balls.indices.astype(np.int64))
        columns.append(np.repeat(remote, np.diff(balls.indptr)))
    row, column = np.divmod(distinct(np.concatenate(rows) * k + np.concatenate(columns)), k)
    is_new = (near[row] != column[:, None]).all(axis=1)
    row, column = row[is_new], column[is_new]
    return _inserted(options, distances, row, column, points.between(row, centers, column))


def _inserted(
    options: csr_array, values: Floats, row: Ints, column: Ints, new_values: Floats
) -> tuple[csr_array, Floats]:
    """Return the options and their values, with new pairs at the ends of their rows.

    `row` must be sorted.
    """
    ends = options.indptr[row + 1]
    n_added = np.bincount(row, minlength=options.shape[0])
    offsets = options.indptr + np.append(0, np.cumsum(n_added))
    entries = np.insert(options.indices, ends, column), offsets.astype(np.int32)
    widened = csr_array((np.ones(offsets[-1], bool), *entries), options.shape)
    return widened, np.insert(values, ends, new_values)
