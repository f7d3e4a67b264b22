"""Facility location with a minimum size and a capacity, by splitting clusters that ignore it.

Solve without the capacity u, to a ratio γ, and cut the clusters to fit: that gives 2γ + 1. Unlike
the paper's version (Appendix A), this keeps the minimum size, and so needs u ≥ 2ℓ - 1.
"""

from dataclasses import replace

import numpy as np

from distpriv.model.errors import InvalidInput
from distpriv.paper.terms import Terms
from distpriv.rules.instance import Clustering, Instance


def check_facility_applies(instance: Instance) -> None:
    """Raise `InvalidInput` unless the theorem covers the instance.

    It needs one minimum, one capacity and one opening cost, and centres at the points.
    """
    terms, costs, way_out = Terms.of(instance), instance.opening_costs, 'Use method="auto".'
    if not instance.objective.is_facility_location:
        raise InvalidInput(
            f'method="paper" has no algorithm for objective="{instance.objective.name}". {way_out}'
        )
    capacity = terms.capacity
    unsupported = {
        terms.uncovered: bool(terms.uncovered),
        "outliers": terms.outliers > 0,
        "min_per_color or fair": terms.fair or terms.color_minimum is not None,
        "max_clusters": not instance.free_k,
        "max_radius or unreachable pairs": instance.max_radius < np.inf,
        "locations": not terms.is_center,
        "a capacity per location": capacity is not None and np.ptp(capacity) > 0,
        "an opening_cost per location": costs is not None and np.ptp(costs) > 0,
    }
    for name, is_given in unsupported.items():
        if is_given:
            raise InvalidInput(
                f'method="paper" has no algorithm for objective="distance" with {name}. {way_out}'
            )
    if capacity is not None and capacity[0] < 2 * terms.min_size - 1:
        raise InvalidInput(
            f'With capacity={capacity[0]}, method="paper" halves clusters, and so can keep '
            f"min_size={-(-capacity[0] // 2)} at most, not {terms.min_size}. Lower min_size, or "
            'use method="auto".'
        )


def without_capacity(instance: Instance) -> Instance:
    """Return the instance that the first step solves: the same, but with no capacity."""
    limits = instance.limits._replace(upper=np.full(len(instance.locations), np.inf))
    return replace(instance, limits=limits)


def split_to_fit(instance: Instance, whole: Clustering) -> Clustering:
    """Cut each cluster into as few near-equal parts as fit, each around a member of its own.

    That member is its part's nearest to the old centre, so no distance more than doubles. The
    further centres number less than n ÷ capacity, and every valid clustering opens as many.
    """
    if not instance.has_room_limits:
        return whole
    order = instance.points.order()
    order = order[np.argsort(whole.labels[order], kind="stable")]
    sizes, owners = np.bincount(whole.labels), whole.labels[order]
    parts = -(-sizes // int(instance.limits.upper[0]))
    ranks = np.arange(instance.n) - (np.cumsum(sizes) - sizes)[owners]
    labels = np.empty(instance.n, np.int64)
    labels[order] = (np.cumsum(parts) - parts)[owners] + ranks * parts[owners] // sizes[owners]
    nearest_first = np.lexsort((instance.distances_to_centers(whole.centers, whole.labels), labels))
    firsts = np.unique(labels[nearest_first], return_index=True)[1]
    return instance.clustering(nearest_first[firsts], labels)
