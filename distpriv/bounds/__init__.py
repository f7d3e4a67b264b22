"""Proofs that no clustering has a smaller radius; docs/bounds.md explains each.

All of them hold also for a matrix that breaks the triangle inequality.
"""

import numpy as np

from distpriv.bounds.assignment import MOST_CELLS, assignment_bound
from distpriv.bounds.budget import Budget
from distpriv.bounds.covering import covering_bound
from distpriv.bounds.separated import separated_bound
from distpriv.bounds.valid_centers import valid_center_bound
from distpriv.instance import Bound, Clustering, Effort, Instance

__all__ = ["quick_bound", "tighten_bound"]


def quick_bound(instance: Instance, effort: Effort) -> Bound:
    """The better of the valid-centre bound and separated points."""
    bounds = valid_center_bound(instance, effort), separated_bound(instance)
    return max(bounds, key=lambda bound: bound.value)


def tighten_bound(
    instance: Instance, tau: float, best: Clustering, effort: Effort, seed: int
) -> Bound | None:
    """Try to refute `tau` by linear programs, with work that `effort` limits.

    The search moves on from `tau`, so the result may lie anywhere up to the radius of `best`.
    """
    if best.radius == 0 or instance.outliers >= instance.n:
        return None
    rng, bound = np.random.default_rng(seed), None
    if not instance.free_k:
        bound = covering_bound(instance, tau, best.radius, Budget.of(instance, effort), rng)
    known = bound.value if bound else 0.0
    if known < best.radius and _constraints_bind(instance, best):
        budget = Budget.of(instance, effort)
        bound = assignment_bound(instance, tau, known, best.radius, budget, rng) or bound
    return bound


def _constraints_bind(instance: Instance, best: Clustering) -> bool:
    """Whether sizes or colours may call for more than covering does, in a way that an LP sees."""
    if instance.capacity is None and not instance.has_fairness:
        return instance.smallest_cluster > 1 and instance.n <= MOST_CELLS
    if instance.n <= MOST_CELLS:
        return True
    distances = instance.points.nearest(instance.locations[best.centers])[1]
    rank = instance.n - instance.outliers - 1
    return bool(np.partition(distances, rank)[rank] < best.radius)
