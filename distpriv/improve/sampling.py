"""A smaller instance that stands in for a large one."""

import numpy as np

from distpriv.rules.instance import Instance
from distpriv.space.ordering import even_sample, tree_order


def sampled(instance: Instance, size: int, rng: np.random.Generator) -> Instance:
    """About `size` points of weight 1, spread evenly over space, colours and weight.

    Limits, outliers and opening costs shrink with them. An instance not much larger stays as it is.
    """
    if instance.n <= 1.3 * size or not instance.total:
        return instance
    order = tree_order(instance.points)
    if instance.width > 1:
        order = order[np.argsort(instance.colors[order], kind="stable")]
    rate, costs = size / instance.total, instance.opening_costs
    return instance.restrict(
        even_sample(order, instance.weights, size, rng),
        weights=np.ones(size),
        limits=instance.limits.scaled(rate),
        outliers=np.floor(instance.outliers * rate),
        opening_costs=None if costs is None else costs * rate,
    )
