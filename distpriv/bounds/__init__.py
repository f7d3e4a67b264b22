"""Proofs that no clustering has a smaller radius; docs/bounds.md explains each.

All of them hold also for a matrix that breaks the triangle inequality.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from distpriv.bounds.assignment import MOST_CELLS, assignment_bound
from distpriv.bounds.budget import Budget
from distpriv.bounds.covering import covering_bound
from distpriv.bounds.rivals import rival_bound
from distpriv.bounds.separated import SAMPLE, sampled_bound, separated_bound
from distpriv.bounds.span import Span
from distpriv.bounds.valid_centers import valid_center_bound
from distpriv.instance import Bound, Clustering, Effort, Instance
from distpriv.space.vectors import VectorPlaces

__all__ = ["quick_bound", "tighten_bound"]


def quick_bound(instance: Instance, effort: Effort) -> Bound:
    """The better of the valid-centre bound and separated points."""
    large = isinstance(instance.points, VectorPlaces) and instance.n > 10 * SAMPLE
    few_clusters = not instance.free_k and instance.max_clusters <= SAMPLE // 10
    if effort.level == "low" and large and few_clusters and not instance.outliers:
        return sampled_bound(instance)
    bounds = valid_center_bound(instance, effort), separated_bound(instance)
    return max(bounds, key=lambda bound: bound.value)


def tighten_bound(
    instance: Instance, tau: float, best: Clustering, effort: Effort, seed: int, known: float = 0.0
) -> Bound | None:
    """A bound above `known`, if one is found with the work that `effort` allows.

    Each argument starts at `tau` and moves on, so the result may be up to the radius of `best`.
    """
    rng, span, found = np.random.default_rng(seed), Span(known, tau, best.radius), None
    arguments: list[Callable[[Instance, Span, Budget], Bound | None]] = []
    if not instance.free_k:
        arguments.append(partial(covering_bound, rng=rng))
    if instance.smallest_cluster > 1 and not instance.has_fairness:
        arguments.append(rival_bound)
    if _constraints_bind(instance, best):
        arguments.append(partial(assignment_bound, rng=rng))
    for argument in arguments:
        if span.known >= span.radius or effort.expired():
            break
        if bound := argument(instance, span, Budget.of(instance, effort)):
            found, span = bound, span.above(bound)
    return found


def _constraints_bind(instance: Instance, best: Clustering) -> bool:
    """Whether sizes or colours may call for more than covering does, in a way that an LP sees."""
    if instance.capacity is None and not instance.has_fairness:
        return instance.smallest_cluster > 1 and instance.n <= MOST_CELLS
    if instance.n <= MOST_CELLS:
        return True
    distances = instance.points.nearest(instance.locations[best.centers])[1]
    rank = instance.n - instance.outliers - 1
    return bool(np.partition(distances, rank)[rank] < best.radius)
