"""A maximum matching of points to the quotas of the open centres, with trial swaps and undo.

Each centre has one *quota* per kind: a minimum per colour, the rest of the minimum size, and its
capacity. Minimums and capacities can be met together if each can be met alone, so the capacity is
matched against a separate copy of the points.
"""

from typing import NamedTuple

import numpy as np

from distpriv.backends.compiled import inner
from distpriv.improve.swap.lists import Lists, span
from distpriv.model.arrays import Ints

# Entries of `Matching.totals`.
JOURNAL, CLOCK, WORK = range(3)
FREE = -1


class Matching(NamedTuple):
    """Row `candidate * kinds + kind` describes a quota; node `slot * kinds + kind` holds one."""

    kinds: int
    balls: Lists  # per row, the points that can fill it
    quotas: Ints  # per row
    rows: Ints  # per node, its row, or -1
    loads: Ints
    owners: Ints  # per point, its node, or FREE
    saved_owners: Ints  # as of the last accepted swap
    journal: Ints  # the points whose owners have changed since
    in_journal: Ints
    # The breadth-first search for an augmenting path.
    queue: Ints
    parents: Ints
    widths: Ints  # how many of a node's points its parent could take
    visited: Ints  # the clock at the last visit
    exhausted: Ints  # the clock at which the node was found to reach no free point
    totals: Ints


def empty_matching(balls: Lists, quotas: Ints, kinds: int, n_points: int, k: int) -> Matching:
    loads, queue, parents, widths, visited, exhausted = np.zeros((6, k * kinds), np.int64)
    owners, saved_owners = np.full((2, n_points), FREE)
    journal, in_journal = np.zeros((2, n_points), np.int64)
    return Matching(
        kinds, balls, quotas, np.full(k * kinds, -1), loads, owners, saved_owners, journal,
        in_journal, queue, parents, widths, visited, exhausted, np.zeros(3, np.int64),
    )  # fmt: skip


@inner
def seat(matching: Matching, slot: int, candidate: int) -> None:
    """Put a candidate, or -1 for nothing, in a slot, and free the points of its predecessor."""
    for kind in range(matching.kinds):
        node = slot * matching.kinds + kind
        if matching.loads[node]:
            _hand_over(matching, matching.rows[node], node, FREE, matching.loads[node])
        matching.rows[node] = candidate * matching.kinds + kind if candidate >= 0 else -1


@inner
def fill(matching: Matching, first_kind: int, end_kind: int, most: int) -> tuple[int, int]:
    """Augment the quotas of these kinds, up to `most` points. Returns their load and their lack."""
    rows, loads, quotas = matching.rows, matching.loads, matching.quotas
    matching.totals[CLOCK] += 1
    began, load, lack = matching.totals[CLOCK], 0, 0
    for kind in range(first_kind, end_kind):
        for node in range(kind, len(rows), matching.kinds):
            load += loads[node]
    for kind in range(first_kind, end_kind):
        for node in range(kind, len(rows), matching.kinds):
            need = quotas[rows[node]] - loads[node] if rows[node] >= 0 else 0
            while need > 0 and load < most and matching.exhausted[node] < began:
                gained = _augment(matching, node, need, began)
                need, load = need - gained, load + gained
            lack += need
    matching.totals[WORK] += 2 * len(rows)
    return load, lack


@inner
def close_trial(matching: Matching, keep: bool, slot: int, previous: int) -> None:
    """Keep the changes since the last call, or undo them and put `previous` back in its slot."""
    for entry in range(matching.totals[JOURNAL]):
        point = matching.journal[entry]
        if keep:
            matching.saved_owners[point] = matching.owners[point]
        else:
            _give(matching, point, matching.saved_owners[point])
        matching.in_journal[point] = 0
    matching.totals[WORK] += 4 * matching.totals[JOURNAL]
    matching.totals[JOURNAL] = 0
    for kind in range(0 if keep else matching.kinds):
        row = previous * matching.kinds + kind if previous >= 0 else -1
        matching.rows[slot * matching.kinds + kind] = row


@inner
def _augment(matching: Matching, root: int, need: int, began: int) -> int:
    """Bring up to `need` points to the root along one shortest path. Returns how many came."""
    queue, parents, widths, visited = (
        matching.queue,
        matching.parents,
        matching.widths,
        matching.visited,
    )
    matching.totals[CLOCK] += 1
    now = matching.totals[CLOCK]
    queue[0], parents[root], widths[root], visited[root] = root, -1, need, now
    head, tail = 0, 1
    while head < tail:
        node, head = queue[head], head + 1
        if node != root:
            widths[node] = min(widths[node], widths[parents[node]])
        taken, wanted = 0, widths[node]
        for point in matching.balls.items[span(matching.balls, matching.rows[node])]:
            matching.totals[WORK] += 2
            owner = matching.owners[point]
            if owner == FREE:
                _give(matching, point, node)
                taken += 1
                if taken == wanted:
                    break
            elif visited[owner] == now:
                widths[owner] += parents[owner] == node
            elif matching.exhausted[owner] < began:
                queue[tail], parents[owner], widths[owner], visited[owner] = owner, node, 1, now
                tail += 1
        if taken:
            while node != root:
                _hand_over(matching, matching.rows[parents[node]], node, parents[node], taken)
                node = parents[node]
            return taken
    for position in range(tail):
        matching.exhausted[queue[position]] = now
    return 0


@inner
def _hand_over(matching: Matching, row: int, giver: int, taker: int, count: int) -> None:
    for point in matching.balls.items[span(matching.balls, row)]:
        matching.totals[WORK] += 1
        if matching.owners[point] == giver:
            _give(matching, point, taker)
            count -= 1
            if count == 0:
                return


@inner
def _give(matching: Matching, point: int, node: int) -> None:
    if not matching.in_journal[point]:
        matching.in_journal[point] = 1
        matching.journal[matching.totals[JOURNAL]] = point
        matching.totals[JOURNAL] += 1
    if matching.owners[point] != FREE:
        matching.loads[matching.owners[point]] -= 1
    if node != FREE:
        matching.loads[node] += 1
    matching.owners[point] = node
