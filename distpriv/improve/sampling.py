"""A smaller instance that stands in for a large one."""

import numpy as np

from distpriv.rules.instance import Instance
from distpriv.space.ordering import even_sample, tree_order

# A sample errs, so it is drawn only from more than this many times its size.
LEAST_REDUCTION = 1.3


def sampled(instance: Instance, size: int, rng: np.random.Generator) -> Instance:
    """Return an instance of about `size` points of weight 1, even in space, colour and weight.

    Limits, outliers and opening costs shrink with them. An instance not much larger stays as it is.
    """
    if instance.n <= LEAST_REDUCTION * size or not instance.total:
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
