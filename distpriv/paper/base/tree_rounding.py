"""An et al.'s rounding for unequal capacities, moving none more than 8 hops (suppliers: 10).

In the terms of capacity_lp.py, each monarch v gathers a whole opening from N[v] for its largest
location m, starting with m. The other openings are items of their nearest monarch. If v's items
total q + f with f < 1, open the q largest, and the larger of m and the next item. The smaller goes
to the parent as an item of mass f, paid from v's whole opening. If it is opened later, what arrives
displaces only local load. So r = 2g + 2.
"""

import numpy as np

from distpriv.backends.grouping import members_by_group
from distpriv.model.arrays import Floats, Ints, distinct
from distpriv.paper.base.linear import whole_and_fraction
from distpriv.paper.base.monarchs import MonarchTree
from distpriv.paper.base.uniform_rounding import without_one_opening


def round_by_capacity(tree: MonarchTree, nodes: Ints, openings: Floats, capacity: Ints) -> Ints:
    """Return the locations to open, as positions in `openings`.

    It is like `round_uniform`, but an opening only ever moves to a location that is as large.
    """
    masses, deputies = openings.copy(), []
    for court in members_by_group(tree.courts[nodes], len(tree)):
        largest_first = court[np.argsort(-capacity[court], kind="stable")]
        masses[largest_first] = without_one_opening(masses[largest_first])
        deputies.append(int(largest_first[0]))
    rulers = np.where(masses > 0, tree.rulers[nodes], -1)
    items = [members.tolist() for members in members_by_group(rulers, len(tree))]
    opened: list[int] = []
    for index, monarch in tree.children_first():
        waiting = sorted(items[index], key=lambda location: -capacity[location])
        whole, fraction = whole_and_fraction(masses[waiting].sum())
        rivals = [deputies[index], *waiting[whole : whole + 1]]
        rivals.sort(key=lambda location: -capacity[location])
        opened += [*waiting[:whole], rivals[0]]
        if fraction and monarch.parent >= 0:
            masses[rivals[-1]] = fraction
            items[monarch.parent].append(rivals[-1])
    return distinct(np.array(opened, np.int64))
