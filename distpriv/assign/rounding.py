"""Rounds a fractional assignment by flow, so that every count moves by less than one."""

import numpy as np

from distpriv.backends.maxflow import max_flow
from distpriv.model.arrays import Floats, Ints

# An amount this near a whole number is that number: solvers meet their constraints to about 1e-6.
WHOLE = 1e-5


def rounded_labels(
    groups: Ints, colors: Ints, senders: Ints, clusters: Ints, amounts: Floats
) -> Ints | None:
    """A cluster for each point, given that group `senders[e]` sends `amounts[e]` to `clusters[e]`.

    `groups` has each point's group, and `colors` each group's colour. Every cluster's size and
    colour counts end at the floor or the ceiling of their fractional values, so whole limits that
    held still hold. None means that the amounts do not add up to the groups' sizes.
    """
    used = np.flatnonzero(amounts > 0)
    used = used[np.argsort(senders[used], kind="stable")]
    senders, clusters, amounts = senders[used], clusters[used], amounts[used]
    whole = rounded_amounts(np.bincount(groups), colors, senders, clusters, amounts)
    if whole is None:
        return None
    labels = np.empty(len(groups), np.int64)
    labels[np.argsort(groups, kind="stable")] = np.repeat(clusters, whole)
    return labels


def rounded_amounts(
    sizes: Ints, colors: Ints, senders: Ints, clusters: Ints, amounts: Floats
) -> Ints | None:
    """Whole amounts that add up to the groups' `sizes`, or None if these amounts do not.

    The amounts are a flow: group → one colour of a cluster → cluster → root. Every arc of it is
    rounded to its floor or its ceiling.
    """
    width, k = int(colors.max()) + 1, int(clusters.max(initial=0)) + 1
    first_cell = len(sizes)
    first_cluster = first_cell + k * width
    root = first_cluster + k
    cells, cell_of = np.arange(k * width), clusters * width + colors[senders]
    tails = np.concatenate([senders, first_cell + cells, first_cluster + np.arange(k)])
    heads = np.concatenate([first_cell + cell_of, first_cluster + cells // width, np.full(k, root)])
    flows = np.concatenate(
        [amounts, np.bincount(cell_of, amounts, k * width), np.bincount(clusters, amounts, k)]
    )
    # Start from the nearest whole numbers; a unit of flow then rounds one arc the other way.
    whole: Ints = np.rint(flows).astype(np.int64)
    excess = np.bincount(heads, whole, root + 1) - np.bincount(tails, whole, root + 1)
    excess[:first_cell] += sizes
    excess[root] -= sizes.sum()
    loose = np.flatnonzero(np.abs(flows - whole) > WHOLE)
    may_rise = flows[loose] > whole[loose]
    starts, ends = np.where(may_rise, (tails[loose], heads[loose]), (heads[loose], tails[loose]))
    over, under = np.flatnonzero(excess > 0), np.flatnonzero(excess < 0)
    source, sink = root + 1, root + 2
    flow = max_flow(
        root + 3,
        np.concatenate([starts, np.full(len(over), source), under]),
        np.concatenate([ends, over, np.full(len(under), sink)]),
        np.concatenate([np.ones(len(loose)), excess[over], -excess[under]]).astype(np.int64),
        source,
        sink,
    )
    if flow.value != excess[over].sum():
        return None
    whole[loose] += np.where(may_rise, 1, -1) * flow.flows[: len(loose)]
    return whole[: len(amounts)]


def rounded_labels_by_weight(
    groups: Ints, weights: Floats, senders: Ints, clusters: Ints, amounts: Floats
) -> Ints:
    """A cluster for each point, as from `rounded_labels`, where the weights are unequal.

    The members of a group fill its amounts in turn, so each is met to within one point's weight.
    `senders` must ascend, and name every group.
    """
    members = np.argsort(groups, kind="stable")
    middles = np.cumsum(weights[members]) - weights[members] / 2
    first, last = (np.searchsorted(senders, groups[members], side) for side in ("left", "right"))
    labels = np.empty(len(groups), np.int64)
    labels[members] = clusters[np.searchsorted(np.cumsum(amounts), middles).clip(first, last - 1)]
    return labels
