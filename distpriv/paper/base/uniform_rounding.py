"""Rounds fractional openings of equal capacity, moving none more than 5 hops (suppliers: 6).

In the terms of capacity_lp.py, reserve a whole opening of N[v], starting with the link, its member
on the path to the parent. An opening outside all N[v] is an item of a gate, the member of N[v] on
the path to it. Each gate opens as many items as its mass pays for, which moves mass 2g - 2 hops. If
the rest totals q + f, open q + 1 members of N[v], the link last, which moves it g + 2 hops. If f >
0, the link instead goes to the parent's gate as an item of mass f, and one of its own items stands
in for it.
"""

from collections import defaultdict

import numpy as np

from distpriv.backends.grouping import members_by_group
from distpriv.model.arrays import Floats, Ints
from distpriv.paper.base.linear import whole_and_fraction
from distpriv.paper.base.monarchs import MonarchTree


def round_uniform(tree: MonarchTree, nodes: Ints, openings: Floats) -> Ints:
    """Return the locations to open, as positions in `openings` and in their location `nodes`.

    Each monarch must have a whole opening among its neighbours, and each component a whole total.
    An *item* is a location with some opening that waits at a gate, a neighbour of a monarch.
    """
    location_at = {node: location for location, node in enumerate(nodes.tolist())}
    items: defaultdict[int, list[int]] = defaultdict(list)
    masses = np.zeros(len(nodes))

    def add_item(gate_node: int, location: int, mass: float) -> None:
        items[location_at[gate_node]].append(location)
        masses[location_at[gate_node]] += mass

    for location in np.flatnonzero((tree.courts[nodes] < 0) & (openings > 0)).tolist():
        add_item(tree.gates[nodes[location]], location, openings[location])
    courts = members_by_group(tree.courts[nodes], len(tree))
    opened: list[int] = []
    for index, monarch in tree.children_first():
        court = courts[index]
        link = court[0] if monarch.parent < 0 else location_at[monarch.link]
        others = court[court != link].tolist()
        masses[[link, *others]] += without_one_opening(openings[[link, *others]])
        for gate in court.tolist():
            for _ in range(min(whole_and_fraction(masses[gate])[0], len(items[gate]))):
                opened.append(items[gate].pop())
                masses[gate] -= 1
        whole, fraction = whole_and_fraction(masses[court].sum())
        # With a fraction the link goes up to the parent, and one of its items stands in for it.
        opened += (others + (items[link][:1] if fraction else [link]))[: whole + 1]
        if fraction and monarch.parent >= 0:
            add_item(monarch.gate, link, fraction)
    return np.array(opened, np.int64)


def without_one_opening(openings: Floats) -> Floats:
    """Return what is left when a total of 1 is taken from the front."""
    return np.clip(np.cumsum(openings) - 1, 0, openings)
