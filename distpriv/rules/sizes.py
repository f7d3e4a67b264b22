"""`min_size` and `capacity`: the least and the greatest total of a cluster."""

import numpy as np

from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import load, number, settings_between


class Minimum(Rule):
    """`min_size`: every cluster has at least this total, which may differ by location."""

    def impose(self, instance: Instance) -> Instance:
        lower = instance.at_least(np.asarray(self.problem.min_size, np.float64))
        return instance.with_limits(lower=np.maximum(instance.limits.lower, lower))

    def describe(self, instance: Instance) -> str:
        size = self.problem.min_size
        return f"min_size{' from ' if np.ndim(size) else '='}{number(np.min(size))}"

    def remedy(self, instance: Instance, works: Works) -> str | None:
        size = self.problem.min_size
        fewest = 1 if self.problem.point_weights is None else 0
        sizes = settings_between(instance, min(np.max(size), instance.total), fewest)
        most = first_that(sizes, lambda x: works(min_size=np.minimum(size, x)))
        if most is None:
            return None
        return f"{'every min_size at most ' if np.ndim(size) else 'min_size='}{number(most)}"


class Capacity(Rule):
    """`capacity`: no cluster has more than this total, which may differ by location."""

    @property
    def is_given(self) -> bool:
        return self.problem.capacity is not None

    def impose(self, instance: Instance) -> Instance:
        upper = instance.at_most(self.problem.capacity.astype(np.float64))
        return instance.with_limits(upper=np.minimum(instance.limits.upper, upper))

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        """Name a point that fits into no cluster, unless all such points can be left out."""
        heavy = np.flatnonzero(instance.weights > instance.limits.upper.max())
        if instance.has_unit_loads or not instance.too_many(heavy):
            return None
        row, step = heavy[instance.weights[heavy].argmax()], instance.limits.step
        room = f"the largest capacity, {number(self.problem.capacity.max())},"
        room = room if step == 1 else f"the last multiple of {step} within {room}"
        others = f" Of such rows there are {len(heavy)}." if len(heavy) > 1 else ""
        return (
            f"Row {row} has {load(self.problem, instance.weights[row])}, which exceeds {room} "
            f"and a point is never split.{others}"
        )

    def remedy(self, instance: Instance, works: Works) -> str | None:
        capacity = self.problem.capacity
        rooms = settings_between(instance, min(capacity.min(), instance.total), instance.total)
        room = first_that(rooms, lambda x: works(capacity=np.maximum(capacity, x)))
        if room is None:
            return None
        uniform = capacity.min() == capacity.max()
        return f"{'capacity=' if uniform else 'every capacity at least '}{number(room)}"
