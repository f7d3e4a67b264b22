"""Changes of many points at once that leave every region connected.

A *region* is here one cluster that must stay in one piece, and `land` has the borders between the
points. Each function only moves points. Its caller then ends the change with `accept_or_undo`.
"""

import numpy as np

from distpriv.assign.incremental import NOISE
from distpriv.backends.compiled import inner, random_below, random_fraction
from distpriv.improve.members.groups import ANYWHERE, Groups, Restrictions, move_point, total_load
from distpriv.improve.members.regions import Map, Regions, new_mark
from distpriv.improve.members.tuning import REGION_TUNING as TUNING
from distpriv.rules.limits import violation


@inner
def merge(groups: Groups, rules: Restrictions, group: int, target: int) -> None:
    """Move all members of a region to a region beside it, or to the outliers."""
    while groups.sizes[group]:
        move_point(groups, rules, groups.first_member[group], target)


@inner
def recombine(
    groups: Groups, rules: Restrictions, land: Map, regions: Regions, root: int, other: int
) -> None:
    """Divide the union of the root's region and another anew, or split it if `other` is unused.

    This draws a spanning tree of the union and cuts the edge that leaves the limits least broken.
    The two sides of a tree's edge are connected.
    """
    one = groups.labels[root]
    count = _draw_spanning_tree(groups, land, regions, root, other)
    top = _best_cut(groups, rules, regions, count, one, other)
    below = new_mark(regions)
    for index in range(count):  # a parent comes before its children
        point = regions.queue[index]
        if point == top or (index > 0 and regions.marks[regions.parents[point]] == below):
            regions.marks[point] = below
        target = other if regions.marks[point] == below else one
        if groups.labels[point] != target:
            move_point(groups, rules, point, target)


@inner
def move_branch(
    groups: Groups, rules: Restrictions, land: Map, regions: Regions, point: int, target: int
) -> None:
    """Move a point to the target, with the members that only it joins to the rest of its region.

    The rest is the piece with the centre or, if that is not in it, with some other member.
    """
    group, queue, kept = groups.labels[point], regions.queue, new_mark(regions)
    queue[0] = land.nearest_points[groups.centers[group]]
    if queue[0] == point or groups.labels[queue[0]] != group:
        queue[0] = groups.next_member[point]
    move_point(groups, rules, point, target)
    regions.marks[queue[0]], head, count = kept, 0, 1
    while head < count:
        count = enqueue_neighbors(groups, land, regions, queue[head], group, count)
        head += 1
    member = groups.first_member[group]
    for _ in range(groups.sizes[group]):
        following = groups.next_member[member]
        if regions.marks[member] != kept:
            move_point(groups, rules, member, target)
        member = following


@inner
def found_among_outliers(
    groups: Groups, rules: Restrictions, land: Map, regions: Regions, founder: int, new_group: int
) -> None:
    """Grow a region from an outlier over others, until it is valid or has grown in vain."""
    outliers, queue = groups.labels[founder], regions.queue
    enough = TUNING.founding_reach * (rules.limits.lower[ANYWHERE] + rules.typical_weight)
    queue[0], regions.marks[founder], head, count = founder, new_mark(regions), 0, 1
    while head < count and total_load(groups.loads, new_group) < enough:
        move_point(groups, rules, queue[head], new_group)
        if violation(rules.limits, groups.loads, new_group, ANYWHERE, rules.typical_weight) < NOISE:
            return
        count = enqueue_neighbors(groups, land, regions, queue[head], outliers, count)
        head += 1


@inner
def enqueue_neighbors(
    groups: Groups, land: Map, regions: Regions, point: int, group: int, count: int
) -> int:
    """Mark the point's unmarked neighbours in a group, and put them behind `count` in the queue.

    Returns the new length of the queue.
    """
    mark = regions.status.last_mark
    for arc in range(land.offsets[point], land.offsets[point + 1]):
        neighbor = land.neighbors[arc]
        if groups.labels[neighbor] == group and regions.marks[neighbor] != mark:
            regions.marks[neighbor], regions.queue[count] = mark, neighbor
            count += 1
    regions.status.work += land.offsets[point + 1] - land.offsets[point]
    return count


@inner
def _draw_spanning_tree(groups: Groups, land: Map, regions: Regions, root: int, other: int) -> int:
    """Grow a random tree over two regions, into `queue` and `parents`. Returns its size."""
    one, queue, mark = groups.labels[root], regions.queue, new_mark(regions)
    queue[0], regions.marks[root], head, count = root, mark, 0, 1
    while head < count:
        drawn = head + random_below(groups.stream, count - head)
        point = queue[drawn]
        queue[drawn], queue[head] = queue[head], point
        head += 1
        for arc in range(land.offsets[point], land.offsets[point + 1]):
            neighbor = land.neighbors[arc]
            if groups.labels[neighbor] != one and groups.labels[neighbor] != other:
                continue
            if regions.marks[neighbor] != mark:
                regions.marks[neighbor], queue[count] = mark, neighbor
                regions.parents[neighbor] = point
                count += 1
        regions.status.work += land.offsets[point + 1] - land.offsets[point] + TUNING.work_per_move
    return count


@inner
def _best_cut(
    groups: Groups, rules: Restrictions, regions: Regions, count: int, one: int, other: int
) -> int:
    """Return the point whose subtree should go to `other`. Even cuts tend to win a tie."""
    loads, sizes, typical = regions.subtree_loads, regions.subtree_sizes, rules.typical_weight
    rest = len(loads) - 1
    for index in range(count):
        point = regions.queue[index]
        sizes[point] = 1
        for color in range(loads.shape[1]):
            loads[point, color] = rules.weights[point] if color == rules.colors[point] else 0.0
    best, least = -1, np.inf
    for index in range(count - 1, 0, -1):
        point = regions.queue[index]
        parent = regions.parents[point]
        sizes[parent] += sizes[point]
        for color in range(loads.shape[1]):
            loads[parent, color] += loads[point, color]
            loads[rest, color] = groups.loads[one, color] + groups.loads[other, color]
            loads[rest, color] -= loads[point, color]
        score = violation(rules.limits, loads, point, groups.centers[other], typical)
        score += violation(rules.limits, loads, rest, groups.centers[one], typical)
        evenness = min(sizes[point], count - sizes[point]) / count
        score -= TUNING.tie_breaking * evenness * random_fraction(groups.stream)
        if score < least:
            best, least = point, score
    return best
