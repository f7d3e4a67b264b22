"""A first fair clustering."""

from distpriv.feasibility import any_clustering
from distpriv.feasibility.rules import largest_sizes
from distpriv.improve.fair.assignment import FairAssignment, is_listable, most_centers
from distpriv.improve.fair.budget import Budget
from distpriv.improve.fair.regroup import regroup
from distpriv.improve.recenter import recenter
from distpriv.instance import Clustering, Effort, Instance
from distpriv.model.arrays import Ints
from distpriv.paper.base.gonzalez import farthest_first

# Work for one radius, by effort, and the step from one radius to the next.
WORK, GROWTH = (3e8, 5e8, 1e9), 1.3
# A radius that fails leaves half as many centres for the next, down to this many times colours.
FEW_CELLS = 200
# The first radius is at least this share of the one found by counting, which bounds the steps.
SMALLEST_SHARE = 0.01


def first_fair_clustering(instance: Instance, centers: Ints, effort: Effort) -> Clustering:
    """A valid clustering on some of these well-spread centres, or else one found by counting."""
    fallback, limit = recenter(instance, any_clustering(instance)), most_centers(instance)
    if len(centers) == 0 or instance.max_clusters == 1:
        return fallback
    if instance.capacity is None:
        centers = _spread(instance, centers, limit, 0.0)
    distances = instance.points.nearest(instance.locations[centers])[1]
    radius, work = max(1.1 * distances.max(), SMALLEST_SHARE * fallback.radius), effort.pick(*WORK)
    while radius < fallback.radius and not effort.expired():
        kept = _thinned(instance, centers, limit, radius)
        if len(kept) > most_centers(instance):
            break
        if found := FairAssignment(instance, kept, Budget(effort, work)).within(radius):
            return recenter(instance, found)
        radius *= GROWTH
        limit = max(min(limit, len(kept)) // 2, FEW_CELLS // len(instance.color_counts), 1)
    return regroup(instance, fallback, effort)


def _thinned(instance: Instance, centers: Ints, limit: int, radius: float) -> Ints:
    """Without the centres that crowd others, as each one must be filled, unless room is short."""
    kept = _spread(instance, centers, limit, radius / 2)
    while len(kept) > 1 and not is_listable(instance, kept, radius):
        kept = kept[: len(kept) // 2]
    roomy = instance.capacity is None or largest_sizes(instance)[kept].sum() >= 2 * instance.n
    return kept if roomy else centers


def _spread(instance: Instance, centers: Ints, limit: int, spacing: float) -> Ints:
    count = min(limit, len(centers))
    return centers[farthest_first(instance.locations[centers], count, spacing)[0]]
