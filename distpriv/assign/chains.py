"""Mends invalid clusters by passing points along chains of overlapping balls.

With equal weights and no shares a chain is an augmenting path, and the repair a maximum matching
that is kept up to date as centres come and go. Otherwise it is a local search.
"""

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.loading import (
    CLOCK,
    ENERGY,
    NOISE,
    OPEN,
    WORK,
    Loading,
    ball_of,
    commit,
    empty_loading,
    move,
    rise,
    switch,
)
from distpriv.backends.compiled import Stream, inner, kernel, random_below, random_stream
from distpriv.backends.lists import ITEMS, pick, put
from distpriv.model.arrays import Floats, Ints
from distpriv.model.effort import Budget
from distpriv.rules.instance import Instance

# A breadth-first search has a row per node: its slot, its parent's row, the point that links them,
# where in the parent's ball that lies, and what the clusters on the way would come to suffer.
SLOT, PARENT, LINK, CURSOR, DEBT = range(5)
# Chains in one repair that may only pass a fault on, which a matching has no need of.
SIDEWAYS = 2
# Repairs without a gain, for each fault that is left, before a fixed assignment is given up.
PATIENCE = 200
# Clusters that one search of that repair may see.
HORIZON = 400


def search_tree(horizon: int) -> Floats:
    """Room for a search that sees so many clusters."""
    return np.zeros((horizon, 5))


def mended(
    instance: Instance, centers: Ints, labels: Ints, options: csr_array, budget: Budget
) -> Ints | None:
    """Valid labels among the points' options, by chains from these; or None, which is no proof."""
    k, limits = len(centers), instance.limits_at(centers)
    load = empty_loading(instance, np.arange(instance.n), limits, options.T.tocsr(), k)
    stream = random_stream(np.random.default_rng(k))
    start = np.where(labels < 0, k, labels)
    _mend_all(load, start, search_tree(HORIZON), int(min(budget.left, 2**60)), stream)
    budget.spend(load.tally[WORK] + 20 * options.nnz)
    return None if load.faulty[ITEMS, -1] else labels_of(load, options)


def labels_of(load: Loading, options: csr_array) -> Ints:
    """The slots as labels. A point that waits outside and can do no harm takes its first option."""
    labels = np.where(load.labels == len(load.sites) - 1, -1, load.labels)
    harmless = (load.weights == 0) | (load.allowed == np.inf)
    waiting = (labels < 0) & harmless & (np.diff(options.indptr) > 0)
    labels[waiting] = options.indices[options.indptr[:-1][waiting]]
    return labels


@kernel
def _mend_all(load: Loading, start: Ints, tree: Floats, work: int, stream: Stream) -> None:
    for slot in range(len(load.sites) - 1):
        switch(load, slot, slot)
    for point in range(len(start)):
        move(load, point, start[point])
    fewest, idle = np.inf, 0
    while load.faulty[ITEMS, -1] and load.tally[WORK] < work:
        put(load.pending, pick(load.faulty, stream), True)
        repair(load, tree, work, stream)
        commit(load)
        idle += 1
        if load.sums[ENERGY] < fewest * 0.999:
            fewest, idle = load.sums[ENERGY], 0
        if idle > PATIENCE + 10 * load.faulty[ITEMS, -1]:
            break


@inner
def repair(load: Loading, tree: Floats, work: int, stream: Stream) -> None:
    """Apply chains that lower the faults of the pending slots, until the work reaches `work`."""
    matching = load.uniform and load.limits.high[0] >= 1 and load.limits.low[0] <= 0
    sideways, failed = 0 if matching else SIDEWAYS, 0
    probe = load.unit if load.uniform or load.limits.step > 1 else 1e-3 * load.unit
    while load.pending[ITEMS, -1] and load.tally[WORK] < work:
        root = load.pending[ITEMS, load.pending[ITEMS, -1] - 1]
        put(load.pending, root, False)
        sign = 1 - 2 * random_below(stream, 2)
        for _ in range(2):
            sign, helps = -sign, 0
            for color in range(load.loads.shape[1]):
                helps += rise(load, root, color, sign * probe) < 0
            if not helps or (sign < 0 and load.allowed == np.inf):
                continue
            # In a matching, what one failed search has seen leads nowhere for the next either.
            load.tally[CLOCK] += not matching or failed != sign
            gain = _search(load, tree, root, sign, helps, sideways > 0, stream)
            failed, sideways = sign * (gain < 0), sideways - (gain == 0)
            if gain >= 0:
                break


@inner
def _search(
    load: Loading, tree: Floats, root: int, sign: int, helps: int, may_tie: bool, stream: Stream
) -> int:
    """Bring points to the root (`sign` 1) or away from it (-1), all of a chain of one colour.

    So many colours would help the root. Returns 1 if that lowered the faults, 0 if it passed one
    on, and -1 if nothing moved.
    """
    labels, colors, weights, seen = load.labels, load.colors, load.weights, load.marks
    n, width, outside, now = (
        len(labels),
        load.loads.shape[1],
        len(load.sites) - 1,
        load.tally[CLOCK],
    )
    tree[0, SLOT], tree[0, DEBT], tail = root, 0.0, 1
    may_end = load.allowed == 0 and load.faults[outside] == 0  # without looking outside
    ties, tie_node, tie_point, tie_end = 0, -1, -1, -1
    for node in range(len(tree)):
        if node == tail or (load.uniform and tail > helps * (load.tally[OPEN] - may_end)):
            break
        slot, gained, first = int(tree[node, SLOT]), False, node
        while first and tree[first, PARENT]:
            first = int(tree[first, PARENT])
        ball = load.balls.items[ball_of(load, load.sites[slot])]
        cursor, link = random_below(stream, len(ball)), int(tree[node, LINK])
        for _ in range(len(ball)):
            cursor = cursor + 1 if cursor + 1 < len(ball) else 0
            point = np.int64(ball[cursor]).item()
            color, weight = colors[point], weights[point]
            if (labels[point] == slot) == (sign > 0) or weight == 0:
                continue
            if color != colors[link] if node else seen[n + root * width + color] == now:
                continue
            for option in range(1 if sign > 0 else load.n_options[point] + (load.allowed > 0)):
                end = labels[point] if sign > 0 else outside
                if sign < 0 and option < load.n_options[point]:
                    end = load.options[load.option_starts[point] + option]
                fresh = end != root and seen[n + end * width + color] != now
                load.tally[WORK] += 1
                if end == slot or not (fresh or not load.uniform):
                    continue
                if not fresh and end != root and _is_on_path(tree, node, end):
                    continue
                arriving = weights[int(tree[first, LINK])] if node else weight
                at_root = rise(load, root, color, sign * (arriving - weight * (end == root)))
                if load.uniform and at_root >= 0:
                    seen[n + root * width + color] = now
                    if node:
                        return 1 if gained else -1
                    break
                debt = tree[node, DEBT]
                if node and weight != weights[link]:
                    debt += rise(load, slot, color, sign * (weight - weights[link]))
                harm = at_root + debt + (rise(load, end, color, -sign * weight) * (end != root))
                if harm < -NOISE:
                    _pass_along(load, tree, node, point, end, sign)
                    gained = True
                    if load.faults[root] == 0 or (node and not _relink(load, tree, node, sign)):
                        return 1
                    break
                if may_tie and harm <= NOISE and at_root < 0:
                    ties += 1
                    if random_below(stream, ties) == 0:
                        tie_node, tie_point, tie_end = node, point, end
                if fresh:
                    seen[n + end * width + color] = now
                    if tail < len(tree) and (sign < 0 or end != outside):
                        tree[tail, SLOT], tree[tail, PARENT], tree[tail, LINK] = end, node, point
                        tree[tail, CURSOR], tree[tail, DEBT] = cursor, debt
                        tail += 1
        if gained:
            return 1
    if ties:
        _pass_along(load, tree, tie_node, tie_point, tie_end, sign)
    return 0 if ties else -1


@inner
def _is_on_path(tree: Floats, node: int, slot: int) -> bool:
    while node and tree[node, SLOT] != slot:
        node = int(tree[node, PARENT])
    return node != 0


@inner
def _pass_along(load: Loading, tree: Floats, node: int, point: int, end: int, sign: int) -> None:
    while True:
        slot = int(tree[node, SLOT])
        move(load, point, slot if sign > 0 else end)
        if node == 0:
            return
        node, point, end = int(tree[node, PARENT]), int(tree[node, LINK]), slot


@inner
def _relink(load: Loading, tree: Floats, node: int, sign: int) -> bool:
    """Find a further link for each step of a chain, so that one search moves many points."""
    while node and load.uniform:
        parent = int(tree[node, PARENT])
        near, far = int(tree[parent, SLOT]), int(tree[node, SLOT])
        start, color = load.balls.offsets[load.sites[near]], load.colors[int(tree[node, LINK])]
        size, found = load.balls.offsets[load.sites[near] + 1] - start, False
        cursor = int(tree[node, CURSOR])
        for _ in range(size):
            cursor = cursor + 1 if cursor + 1 < size else 0
            point = np.int64(load.balls.items[start + cursor]).item()
            load.tally[WORK] += 1
            if load.labels[point] == (far if sign > 0 else near) and load.colors[point] == color:
                found = sign > 0 or far == len(load.sites) - 1
                for option in range(load.n_options[point]):
                    found |= load.options[load.option_starts[point] + option] == far
                if found:
                    tree[node, LINK], tree[node, CURSOR] = point, cursor
                    break
        if not found:
            return False
        node = parent
    return node == 0
