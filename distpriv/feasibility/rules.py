"""The constraints on one cluster, as numbers, and a test of them in integers."""

import numpy as np

from distpriv.instance import Instance
from distpriv.model.arrays import Bools, Floats, Ints

# With `fair_tolerance`, a colour's count must be less than this many points outside its range.
ROUNDING_SLACK = 2
# A count this near the end of the slack is taken to be at it, whatever floating point says.
HAIR = 1e-9


def colors_of(instance: Instance) -> Ints:
    """Each point's colour; all the same if no constraint uses colours."""
    return np.zeros(instance.n, np.int64) if instance.colors is None else instance.colors


def share_range(instance: Instance) -> tuple[Floats, Floats]:
    """The smallest and the largest share of each colour in a fair cluster."""
    shares, kept = instance.color_counts / instance.n, 1 - (instance.fair_tolerance or 0.0)
    return shares * kept, np.minimum(shares / max(kept, HAIR), 1.0)


def tolerated_counts(instance: Instance, sizes: Ints) -> tuple[Ints, Ints]:
    """The fewest and the most points of each colour that are valid at each size, slack included."""
    low, high = share_range(instance)
    fewest = np.floor(np.outer(sizes, low) - ROUNDING_SLACK + HAIR) + 1
    most = np.ceil(np.outer(sizes, high) + ROUNDING_SLACK - HAIR) - 1
    return fewest.astype(np.int64), most.astype(np.int64)


def least_counts(instance: Instance) -> Ints:
    """How many points of each colour every valid cluster has."""
    if instance.fair:
        return instance.fairlet * (instance.smallest_cluster // int(instance.fairlet.sum()))
    none = np.zeros(len(instance.color_counts), np.int64)
    return none if instance.color_minimum is None else instance.color_minimum


def size_step(instance: Instance) -> int:
    """Every valid size is a multiple of this."""
    return int(instance.fairlet.sum()) if instance.fair else 1


def largest_sizes(instance: Instance) -> Ints:
    """The largest valid size at each location; 0 where not even the smallest cluster fits."""
    capacity, step = instance.capacity, size_step(instance)
    room = np.full(len(instance.locations), instance.n) if capacity is None else capacity
    return np.where(room >= instance.smallest_cluster, room // step * step, 0)


def count_table(rows: Ints, colors: Ints, n_rows: int, n_colors: int) -> Ints:
    """How many points of each colour each row has. Points in row -1 are left out."""
    cells = np.bincount((rows + 1) * n_colors + colors, minlength=(n_rows + 1) * n_colors)
    return cells.reshape(-1, n_colors)[1:]


def is_valid(instance: Instance, centers: Ints, labels: Ints) -> bool:
    """Whether these labels meet every constraint. Centres with no points do not count."""
    table = count_table(labels, colors_of(instance), len(centers), len(instance.color_counts))
    used = table.any(axis=1)
    return bool(
        len(set(centers[used].tolist())) == used.sum() <= instance.max_clusters
        and instance.n - table.sum() <= instance.outliers
        and _valid_rows(instance, centers[used], table[used]).all()
    )


def _valid_rows(instance: Instance, centers: Ints, table: Ints) -> Bools:
    sizes, valid = table.sum(axis=1), table >= least_counts(instance)
    if instance.fair:
        valid &= table * size_step(instance) == np.outer(sizes, instance.fairlet)
    if instance.fair_tolerance is not None:
        fewest, most = tolerated_counts(instance, sizes)
        valid &= (fewest <= table) & (table <= most)
    fits = (instance.min_size <= sizes) & (sizes <= largest_sizes(instance)[centers])
    return np.asarray(valid.all(axis=1) & fits)
