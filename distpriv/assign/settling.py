"""Turns labels that are nearly valid into valid ones, moving points among their options."""

import numpy as np
from scipy.sparse import csr_array

from distpriv.assign.chains import mended
from distpriv.assign.network import Network, Quotas
from distpriv.assign.rounding import WHOLE
from distpriv.assign.transport import Transport
from distpriv.model.arrays import Bools, Ints
from distpriv.model.effort import Budget
from distpriv.rules.instance import Instance

# The linear program has rows for every centre and colour; this is the most that it takes.
MOST_CELLS = 2_000
# In smaller clusters, rounding weights undoes most of what the program achieves.
SPLITTABLE_CLUSTER = 30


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
    """
    if instance.is_valid(centers, labels):
        return labels
    if droppable is None:
        droppable = np.full(instance.n, instance.outliers > 0)
    if instance.is_flow:
        budget.spend(40 * options.nnz + 100 * instance.n)
        return Network(labels, options, Quotas.at(instance, centers), droppable).solve().labels
    splits = instance.has_unit_loads or instance.n >= SPLITTABLE_CLUSTER * len(centers)
    if splits and len(centers) * instance.width <= MOST_CELLS:
        transport = Transport(instance, centers, labels, options, droppable, budget)
        if (shipment := transport.balance()) is None:
            return None
        if shipment.misses >= max(WHOLE, instance.limits.has_shares * len(centers) / 4):
            return None  # no rounding makes up for that much
        if instance.has_unit_loads and instance.limits.step > 1:
            shipment = transport.in_whole_steps(shipment) or shipment
        rounded = transport.labels(shipment)
        labels = labels if rounded is None else rounded
        if instance.is_valid(centers, labels):
            return labels
    elif instance.has_unit_loads and not instance.outliers:
        labels = _in_proportion(instance, centers, labels, options)
        if instance.is_valid(centers, labels):
            return labels
    # Even a spent budget gets one pass, or all that went before would be wasted.
    last = Budget(max(budget.left, 300 * instance.n + 10**6), budget.effort)
    allowed, found = last.left, mended(instance, centers, labels, options, last)
    budget.spend(allowed - last.left)
    return found if found is not None and instance.is_valid(centers, found) else None


def _in_proportion(instance: Instance, centers: Ints, labels: Ints, options: csr_array) -> Ints:
    """For any number of clusters: one flow fixes their sizes, and another their colours."""
    quotas, step = Quotas.at(instance, centers), instance.limits.step
    sized = Network(labels, options, Quotas(quotas.lower, quotas.upper)).solve().labels
    if sized is None:
        return labels
    order, sizes = instance.locations[centers].order(), np.bincount(sized, minlength=len(centers))
    sizes[order] = np.diff((np.cumsum(sizes[order]) + step // 2) // step * step, prepend=0)
    due = np.outer(sizes, instance.totals / instance.total)
    least, most = np.floor(due + WHOLE).astype(np.int64), np.ceil(due - WHOLE).astype(np.int64)
    mixed = Network(sized, options, Quotas(sizes, sizes, 0, instance.colors, least, most)).solve()
    return sized if mixed.labels is None else mixed.labels
