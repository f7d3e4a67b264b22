"""Proofs that no clustering has a smaller radius; docs/bounds.md explains each.

All of them hold also for a matrix that breaks the triangle inequality.
"""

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
    return None
