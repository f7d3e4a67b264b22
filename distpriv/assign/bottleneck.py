"""Where a clustering's centres fail at a threshold, read off the flow network's minimum cut."""

from dataclasses import dataclass

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.assign.network import Network, Quotas
from distpriv.model.arrays import Bools, Ints
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance


@dataclass(frozen=True, eq=False)
class Bottleneck:
    """What the flow at a threshold shows.

    Attributes:
        labels: Valid labels within the threshold, if the flow serves every point and fills every
            cluster.
        cut: Otherwise, the clusters that together cannot get their minimums from the points in
            reach, or cannot hold the points that have no other centre.
    """

    labels: Ints | None
    cut: Bools


def bottleneck_at(
    instance: Instance, clustering: Clustering, tau: float, effort: Effort
) -> Bottleneck:
    """Assign the points to the clustering's centres within `tau`, or find where that fails.

    Weights and shares fit no flow network, so with those the cut is empty.
    """
    centers = clustering.centers
    assigner, no_cut = Assigner(instance, centers, effort), np.zeros(len(centers), bool)
    in_reach = assigner.distances <= tau
    serves_enough = not instance.too_many(~in_reach)
    # If too many points are beyond every centre, the threshold is missed. They then stay where they
    # are, so that the flow shows what else is wrong.
    labels = np.where(in_reach, assigner.nearest, -1 if serves_enough else clustering.labels)
    if not instance.is_valid(centers, labels):
        if not instance.is_flow:
            return Bottleneck(None, no_cut)
        network = Network(labels, assigner.pairs(tau).options, Quotas.at(instance, centers))
        if (result := network.solve()).labels is None:
            return Bottleneck(None, network.cut_off(result))
        labels = result.labels
    return Bottleneck(labels if serves_enough else None, no_cut)
