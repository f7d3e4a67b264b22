"""Repairs invalid clusters by passing points along chains of overlapping balls.

In a *chain* each cluster gets one point and gives up another of the same colour, so that only its
two ends change in size. One end is an invalid cluster, the *root*, from which a breadth-first
search looks for the other. The point that passes between two clusters is their *link*.

With equal weights and no shares a chain is an augmenting path, and the repair a maximum matching
that is kept up to date as centres come and go. Otherwise it is a local search.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.incremental import (
    NOISE,
    Assignment,
    added_violation,
    ball_of,
    commit,
    empty_assignment,
    move_point,
    option_of,
    outside_of,
    set_center,
)
from distpriv.backends.by_reference import by_reference
from distpriv.backends.compiled import Stream, inner, kernel, random_below, random_stream
from distpriv.backends.lists import ITEMS, pick, put
from distpriv.backends.records import new_record, new_records
from distpriv.model.arrays import Ints
from distpriv.model.effort import Budget
from distpriv.rules.instance import Instance

# The direction of a chain, which is also the sign of the change in the root's load.
INWARD, OUTWARD = 1, -1
# How a search ends: it lowered the total violation, passed a violation on, or moved nothing.
IMPROVED, PASSED_ON, FAILED, UNDECIDED = range(4)
# What came of trying one chain: it was applied, its colour is no use to the root, or neither.
APPLIED, USELESS_COLOR, NOT_APPLIED = range(3)

# Chains in one repair that may only pass a violation on, to where it may be easier to mend. A
# matching has no need of them.
SIDEWAYS = 2
# With unequal weights, this share of a typical one tells whether more or less of a colour helps. A
# whole one might overshoot.
SMALL_CHANGE = 1e-3
# `repaired_labels` gives up after so many repairs, and so many more for each invalid cluster, that
# leave more than this share of the lowest violation so far: it is then only wandering.
PATIENCE, PATIENCE_PER_CLUSTER, PROGRESS = 200, 10, 0.999
# Clusters that one search of it may see, which bounds the cost of a failure.
HORIZON = 400
# What setting it up counts as for each pair, in the units of `Budget`.
SETUP_WORK = 20


class Node:
    """A cluster that the search has reached. Node 0 is the root, and has no parent or link."""

    cluster: int
    parent: int
    link: int  # the point that passes between it and its parent
    position: int  # of the link in the parent's ball
    root_weight: float  # of the link at the root's end of the chain
    added_on_way: float  # the violation that unequal links add to the clusters in between


class Search:
    """What one search looks for, and how far it has come."""

    root: int
    direction: int
    may_tie: bool
    n_nodes: int
    # Of the chains that help the root and leave the total as it is, one drawn at random.
    n_ties: int
    tie_node: int
    tie_link: int
    tie_end: int


@by_reference
class SearchTree(NamedTuple):
    """Room for one search at a time. The nodes are in the order found, and so are its queue."""

    nodes: Sequence[Node]
    search: Search


def search_tree(horizon: int) -> SearchTree:
    """Room for a search that sees so many clusters."""
    return SearchTree(new_records(Node, horizon), new_record(Search))


def repaired_labels(
    instance: Instance, centers: Ints, labels: Ints, options: csr_array, budget: Budget
) -> Ints | None:
    """Valid labels among the points' options, by chains from these; or None, which is no proof."""
    k, limits = len(centers), instance.limits_at(centers)
    state = empty_assignment(instance, np.arange(instance.n), limits, options.T.tocsr(), k)
    stream = random_stream(np.random.default_rng(k))
    start = np.where(labels < 0, k, labels)
    _repair_all(state, start, search_tree(HORIZON), int(min(budget.left, 2**60)), stream)
    budget.spend(state.totals.work + SETUP_WORK * options.nnz)
    return None if state.invalid[ITEMS, -1] else _labels_of(state, options)


def _labels_of(state: Assignment, options: csr_array) -> Ints:
    """The labels, with -1 for the outside. A point there that can do no harm takes an option."""
    labels = np.where(state.labels == outside_of(state), -1, state.labels)
    harmless = (state.weights == 0) | (state.allowed_outside == np.inf)
    waiting = (labels < 0) & harmless & (np.diff(options.indptr) > 0)
    labels[waiting] = options.indices[options.indptr[:-1][waiting]]
    return labels


@kernel
def _repair_all(
    state: Assignment, start: Ints, tree: SearchTree, work: int, stream: Stream
) -> None:
    """Open every candidate with the labels of `start`, and repair until valid or stuck."""
    for cluster in range(outside_of(state)):
        set_center(state, cluster, cluster)
    for point in range(len(start)):
        move_point(state, point, start[point])
    lowest, n_idle = np.inf, 0
    while state.invalid[ITEMS, -1] and state.totals.work < work:
        put(state.pending, pick(state.invalid, stream), True)
        repair(state, tree, work, stream)
        commit(state)
        n_idle += 1
        if state.totals.violation < lowest * PROGRESS:
            lowest, n_idle = state.totals.violation, 0
        if n_idle > PATIENCE + PATIENCE_PER_CLUSTER * state.invalid[ITEMS, -1]:
            break


@inner
def repair(state: Assignment, tree: SearchTree, work: int, stream: Stream) -> None:
    """Apply chains that lower the pending clusters' violations, until the work reaches `work`."""
    limits, search = state.limits, tree.search
    is_matching = state.has_equal_weights and limits.high[0] >= 1 and limits.low[0] <= 0
    sideways_left, failed_direction = 0 if is_matching else SIDEWAYS, 0
    while state.pending[ITEMS, -1] and state.totals.work < work:
        root = state.pending[ITEMS, state.pending[ITEMS, -1] - 1]
        put(state.pending, root, False)
        first = INWARD if random_below(stream, 2) else OUTWARD
        for direction in (first, -first):
            n_helpful_colors = _count_helpful_colors(state, root, direction)
            if not n_helpful_colors or (direction == OUTWARD and state.allowed_outside == np.inf):
                continue
            # In a matching, what one failed search has seen leads nowhere for the next either.
            if not (is_matching and direction == failed_direction):
                state.totals.clock += 1
            search.root, search.direction, search.may_tie = root, direction, sideways_left > 0
            outcome = _find_chain(state, tree, n_helpful_colors, stream)
            failed_direction = direction if outcome == FAILED else 0
            if outcome == PASSED_ON:
                sideways_left -= 1
            if outcome != FAILED:
                break


@inner
def _count_helpful_colors(state: Assignment, root: int, direction: int) -> int:
    """The number of colours of which more, or less if `OUTWARD`, would lower the violation."""
    change, count = direction * state.typical_weight, 0
    if not state.has_equal_weights and state.limits.step <= 1:
        change *= SMALL_CHANGE
    for color in range(state.loads.shape[1]):
        if added_violation(state, root, color, change) < 0:
            count += 1
    return count


@inner
def _find_chain(state: Assignment, tree: SearchTree, n_helpful_colors: int, stream: Stream) -> int:
    """Search from the root and apply what is found. Returns `IMPROVED`, `PASSED_ON` or `FAILED`."""
    nodes, search = tree.nodes, tree.search
    nodes[0].cluster, nodes[0].added_on_way = search.root, 0.0
    search.n_nodes, search.n_ties = 1, 0
    # With equal weights, the search is over once each helpful colour has seen every other cluster.
    n_others = state.totals.n_open - 1
    if state.allowed_outside != 0 or state.violations[outside_of(state)] != 0:
        n_others += 1
    node = 0
    while node < search.n_nodes:
        if state.has_equal_weights and search.n_nodes > n_helpful_colors * n_others:
            break
        outcome = _expand(state, tree, node, stream)
        if outcome != UNDECIDED:
            return outcome
        node += 1
    if search.n_ties == 0:
        return FAILED
    _apply_chain(state, tree, search.tie_node, search.tie_link, search.tie_end)
    return PASSED_ON


@inner
def _expand(state: Assignment, tree: SearchTree, node: int, stream: Stream) -> int:
    """Try each point in a node's ball as the next link. Returns `UNDECIDED` to search on."""
    root, direction, clock = tree.search.root, tree.search.direction, state.totals.clock
    cluster, has_improved = tree.nodes[node].cluster, False
    labels, colors, seen = state.labels, state.colors, state.color_seen
    chain_color = colors[tree.nodes[node].link]
    ball = state.balls.items[ball_of(state, state.centers[cluster])]
    position = random_below(stream, len(ball))
    for _ in range(len(ball)):
        position = position + 1 if position + 1 < len(ball) else 0
        link = np.int64(ball[position]).item()
        # Only a stranger can come in, and only a member can go out.
        if (labels[link] == cluster) == (direction == INWARD) or state.weights[link] == 0:
            continue
        color = colors[link]
        has_wrong_color = color != chain_color if node else seen[root, color] == clock
        if has_wrong_color:
            continue
        for index in range(_count_ends(state, link, direction)):
            end = _end_of(state, link, direction, index)
            state.totals.work += 1
            is_new = end != root and seen[end, color] != clock
            if end == cluster or not (is_new or _may_revisit(state, tree, node, end)):
                continue
            result = _try_chain(state, tree, node, link, position, end, is_new, stream)
            if result == NOT_APPLIED:
                continue
            if result == APPLIED:
                has_improved = True
                if state.violations[root] == 0 or not _renew_links(state, tree, node):
                    return IMPROVED
            elif node:  # every chain through this node has that colour
                return IMPROVED if has_improved else FAILED
            break
    return IMPROVED if has_improved else UNDECIDED


@inner
def _count_ends(state: Assignment, link: int, direction: int) -> int:
    """How many clusters a link could come from, or go to."""
    if direction == INWARD:
        return 1
    return int(state.n_options[link] + (1 if state.allowed_outside > 0 else 0))


@inner
def _end_of(state: Assignment, link: int, direction: int, index: int) -> int:
    """The cluster that a link would come from; or one that it could go to, the outside last."""
    if direction == INWARD:
        return int(state.labels[link])
    return option_of(state, link, index) if index < state.n_options[link] else outside_of(state)


@inner
def _may_revisit(state: Assignment, tree: SearchTree, node: int, end: int) -> bool:
    """Whether a chain through this node may end at a cluster that has been seen already.

    Only a link of another weight can do better there. The chain may close at the root, but may not
    cross itself.
    """
    if state.has_equal_weights:
        return False
    if end == tree.search.root:
        return True
    while node and tree.nodes[node].cluster != end:
        node = tree.nodes[node].parent
    return node == 0


@inner
def _try_chain(
    state: Assignment,
    tree: SearchTree,
    node: int,
    link: int,
    position: int,
    end: int,
    is_new: bool,
    stream: Stream,
) -> int:
    """Price the chain from the root through this node to `end`, and apply it if it gains.

    Otherwise it may be noted as a tie, and an end that `is_new` becomes a node. Returns `APPLIED`,
    `USELESS_COLOR` or `NOT_APPLIED`.
    """
    search, last = tree.search, tree.nodes[node]
    root, direction = search.root, search.direction
    color, weight = state.colors[link], state.weights[link]
    root_weight = last.root_weight if node else weight
    root_change = root_weight - weight if end == root else root_weight
    at_root = added_violation(state, root, color, direction * root_change)
    if state.has_equal_weights and at_root >= 0:
        state.color_seen[root, color] = state.totals.clock
        return USELESS_COLOR
    on_way = last.added_on_way
    if node and weight != state.weights[last.link]:
        difference = weight - state.weights[last.link]
        on_way += added_violation(state, last.cluster, color, direction * difference)
    at_end = added_violation(state, end, color, -direction * weight)
    added = at_root + on_way + (0.0 if end == root else at_end)
    if added < -NOISE:
        _apply_chain(state, tree, node, link, end)
        return APPLIED
    if search.may_tie and added <= NOISE and at_root < 0:
        search.n_ties += 1
        if random_below(stream, search.n_ties) == 0:
            search.tie_node, search.tie_link, search.tie_end = node, link, end
    if is_new:
        state.color_seen[end, color] = state.totals.clock
        # An inward chain goes no further than the outside.
        if search.n_nodes < len(tree.nodes) and (direction == OUTWARD or end != outside_of(state)):
            child = tree.nodes[search.n_nodes]
            child.cluster, child.parent, child.link, child.position = end, node, link, position
            child.root_weight, child.added_on_way = root_weight, on_way
            search.n_nodes += 1
    return NOT_APPLIED


@inner
def _apply_chain(state: Assignment, tree: SearchTree, node: int, link: int, end: int) -> None:
    """Move this link between the node and `end`, and every link from there back to the root."""
    while True:
        near = tree.nodes[node]
        move_point(state, link, near.cluster if tree.search.direction == INWARD else end)
        if node == 0:
            return
        node, link, end = near.parent, near.link, near.cluster


@inner
def _renew_links(state: Assignment, tree: SearchTree, node: int) -> bool:
    """Find new links from a node back to the root, so that one search moves many points.

    Returns whether the chain can be used again. With unequal weights its price would not hold.
    """
    while node and state.has_equal_weights:
        if not _renew_link(state, tree, node):
            return False
        node = tree.nodes[node].parent
    return node == 0


@inner
def _renew_link(state: Assignment, tree: SearchTree, node: int) -> bool:
    """Find another point of the same colour that can pass between a node and its parent."""
    child, is_inward = tree.nodes[node], tree.search.direction == INWARD
    near, far = tree.nodes[child.parent].cluster, child.cluster
    source, color = far if is_inward else near, state.colors[child.link]
    start = state.balls.offsets[state.centers[near]]
    size, position = state.balls.offsets[state.centers[near] + 1] - start, child.position
    for _ in range(size):
        position = position + 1 if position + 1 < size else 0
        point = np.int64(state.balls.items[start + position]).item()
        state.totals.work += 1
        is_alike = state.labels[point] == source and state.colors[point] == color
        if is_alike and (is_inward or _reaches(state, far, point)):
            child.link, child.position = point, position
            return True
    return False


@inner
def _reaches(state: Assignment, cluster: int, point: int) -> bool:
    """Whether a cluster is the outside or one of the point's options."""
    found = cluster == outside_of(state)
    for index in range(state.n_options[point]):
        found |= option_of(state, point, index) == cluster
    return found
