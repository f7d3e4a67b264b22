"""`capacity`: the greatest total of a cluster."""

import numpy as np

from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import load, number, settings_between


class Capacity(Rule):
    @property
    def is_given(self) -> bool:
        return self.problem.capacity is not None

    def impose(self, instance: Instance) -> Instance:
        upper = instance.at_most(self.problem.capacity.astype(np.float64))
        return instance.with_limits(upper=np.minimum(instance.limits.upper, upper))

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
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
