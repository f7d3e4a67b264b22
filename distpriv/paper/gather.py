"""Minimum sizes without the loop, after Aggarwal et al.'s r-gather: factor 2, suppliers 3."""

import numpy as np

from distpriv.assign.network import Quotas
from distpriv.model.arrays import Ints
from distpriv.paper.base.hochbaum_shmoys import hochbaum_shmoys
from distpriv.paper.base.task import Task
from distpriv.paper.rebalance import Shortage, rebalance
from distpriv.rules.instance import Clustering


def gather(
    task: Task, colors: Ints | None = None, minimums: Ints | None = None
) -> Clustering | None:
    """Open centres beside points more than 2τ apart, and fill their clusters by a flow.

    At a feasible τ those points lie in different optimal clusters. These are disjoint, meet every
    minimum and lie within reach of the centres, so the flow succeeds.
    """
    spread = hochbaum_shmoys(task)
    if spread is None:
        return None
    reaches = np.full(len(spread.centers), task.reach(3 if task.sites is None else 2))
    quotas = Quotas(task.min_size, colors=colors, color_minimum=minimums)
    moved = rebalance(task.points, spread.labels, task.locations[spread.centers], reaches, quotas)
    return None if isinstance(moved, Shortage) else task.clustering(spread.centers, moved)
