"""Separated points: of k + o + 1 points, two share a cluster."""

import math

import numpy as np

from distpriv.model.arrays import SLACK
from distpriv.model.solution import Witness
from distpriv.rules.instance import Bound, Instance
from distpriv.space.nets import NET_WORK, farthest_first
from distpriv.space.vectors import VectorPlaces

PROOF = "separated points"
# Up to this many pairs of a location and a picked point, all are measured, which gives a better
# bound than half the gap.
MEASURED_PAIRS = 2_000_000
# What a step of a graph search costs, in coordinates scanned.
SEARCH_WIDTH = 100


def separated_bound(instance: Instance) -> Bound:
    """Return the bound from k + o + 1 farthest-first picks, two of which share a cluster.

    It is half the least gap between them, or the least radius at which a location reaches two.
    """
    points, count = instance.points, instance.max_clusters + instance.most_outliers
    # Without a limit on the clusters, the valid-centre bound is nearly always the better one.
    if not 0 < count < instance.n or instance.free_k or _work(instance, count) > NET_WORK:
        return Bound(0.0, PROOF)
    picks, _, distances = farthest_first(points, count)
    distances[picks] = 0.0
    if not distances.any():
        return Bound(0.0, PROOF)
    picks = np.sort(np.append(picks, distances.argmax()))
    few_pairs = len(picks) * len(instance.locations) <= MEASURED_PAIRS
    if not instance.points.is_surely_metric or (few_pairs and isinstance(points, VectorPlaces)):
        value = float(instance.locations.kth_distance(points[picks], 2).min())
    else:
        value = float(distances.max()) / 2 * (1 - SLACK)
    return Bound(value if math.isfinite(value) else 0.0, PROOF, Witness("covering", picks))


def _work(instance: Instance, count: int) -> int:
    """Return about how many coordinates it takes scanning to pick `count` points."""
    if isinstance(instance.points, VectorPlaces):
        return count * instance.n * instance.points.scan_width // 10
    if instance.points.is_surely_metric:
        return count * instance.n * SEARCH_WIDTH
    return count * instance.n * (1 if instance.is_center else len(instance.locations))
