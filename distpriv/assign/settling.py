"""Turns labels that are nearly valid into valid ones, moving points among their options.

A point's *options* are the centres that it may join.
"""

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.chains import repaired_labels
from distpriv.assign.network import Network, Quotas
from distpriv.assign.rounding import WHOLE
from distpriv.assign.transport import Transport
from distpriv.model.arrays import Bools, Ints
from distpriv.model.effort import Budget
from distpriv.rules.instance import Instance

# The linear program has rows for every centre and colour; this is the most that it takes.
MOST_LOADS = 2_000
# In smaller clusters, rounding weights undoes most of what the program achieves.
SPLITTABLE_CLUSTER = 30
# Under shares, rounding may make up for misses of this much for each cluster, and no more.
ROUNDABLE_MISS = 0.25
# What a flow counts as for each pair and each point, in the units of `Budget`.
FLOW_WORK_PER_PAIR, FLOW_WORK_PER_POINT = 40, 100
# Chains get this much work even from a spent budget, or all that went before would be wasted.
LEAST_CHAIN_WORK, LEAST_CHAIN_WORK_PER_POINT = 10**6, 300


def settle(
    instance: Instance,
    centers: Ints,
    labels: Ints,
    options: csr_array,
    budget: Budget,
    droppable: Bools | None = None,
) -> Ints | None:
    """Valid labels, or None. Only where `instance.is_flow` does None prove that there are none.

    Each label must be one of its point's options, or -1. Only `droppable` points, by default all,
    should become outliers.

    Where no flow decides, a linear program or two flows bring the labels near, and chains of moves
    repair what is left.
    """
    if instance.is_valid(centers, labels):
        return labels
    if droppable is None:
        droppable = np.full(instance.n, instance.outliers > 0)
    if instance.is_flow:
        budget.spend(FLOW_WORK_PER_PAIR * options.nnz + FLOW_WORK_PER_POINT * instance.n)
        return Network(labels, options, Quotas.at(instance, centers), droppable).solve().labels
    splits = instance.has_unit_loads or instance.n >= SPLITTABLE_CLUSTER * len(centers)
    if splits and len(centers) * instance.width <= MOST_LOADS:
        rounded = _by_program(instance, centers, labels, options, droppable, budget)
        if rounded is None:
            return None
        labels = rounded
    elif instance.has_unit_loads and not instance.outliers:
        labels = _in_proportion(instance, centers, labels, options)
    if instance.is_valid(centers, labels):
        return labels
    return _by_chains(instance, centers, labels, options, budget)


def _by_program(
    instance: Instance,
    centers: Ints,
    labels: Ints,
    options: csr_array,
    droppable: Bools,
    budget: Budget,
) -> Ints | None:
    """Nearly valid labels from the linear program; None if even fractions are far from valid."""
    transport = Transport(instance, centers, labels, options, droppable, budget)
    shipment = transport.balance()
    roundable = ROUNDABLE_MISS * len(centers) if instance.limits.has_shares else WHOLE
    if shipment is None or shipment.misses >= roundable:
        return None
    if instance.has_unit_loads and instance.limits.step > 1:
        shipment = transport.in_whole_steps(shipment) or shipment
    rounded = transport.labels(shipment)
    return labels if rounded is None else rounded


def _by_chains(
    instance: Instance, centers: Ints, labels: Ints, options: csr_array, budget: Budget
) -> Ints | None:
    """Valid labels by chains of moves from these, or None."""
    allowed = max(budget.left, LEAST_CHAIN_WORK + LEAST_CHAIN_WORK_PER_POINT * instance.n)
    own_budget = Budget(allowed, budget.effort)
    found = repaired_labels(instance, centers, labels, options, own_budget)
    budget.spend(allowed - own_budget.left)
    return found if found is not None and instance.is_valid(centers, found) else None


def _in_proportion(instance: Instance, centers: Ints, labels: Ints, options: csr_array) -> Ints:
    """Labels in which each cluster has the colour ratios of the whole, as far as flows find them.

    One flow fixes the sizes and another the colours, so this suits any number of clusters.
    """
    quotas, step = Quotas.at(instance, centers), instance.limits.step
    sized = Network(labels, options, Quotas(quotas.lower, quotas.upper)).solve().labels
    if sized is None:
        return labels
    order, sizes = instance.locations[centers].order(), np.bincount(sized, minlength=len(centers))
    # Rounding running sums to whole steps passes each remainder on to a cluster nearby.
    sizes[order] = np.diff((np.cumsum(sizes[order]) + step // 2) // step * step, prepend=0)
    due = np.outer(sizes, instance.totals / instance.total)
    least, most = np.floor(due + WHOLE).astype(np.int64), np.ceil(due - WHOLE).astype(np.int64)
    mixed = Network(sized, options, Quotas(sizes, sizes, 0, instance.colors, least, most)).solve()
    return sized if mixed.labels is None else mixed.labels
