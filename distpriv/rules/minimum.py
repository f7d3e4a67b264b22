"""`min_size`: the least total of a cluster."""

import numpy as np

from distpriv.rules.instance import Instance
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import number, settings_between


class Minimum(Rule):
    def impose(self, instance: Instance) -> Instance:
        lower = instance.at_least(np.asarray(self.problem.min_size, np.float64))
        return instance.with_limits(lower=np.maximum(instance.limits.lower, lower))

    def describe(self, instance: Instance) -> str:
        size = self.problem.min_size
        return f"min_size{' from ' if np.ndim(size) else '='}{number(np.min(size))}"

    def remedy(self, instance: Instance, works: Works) -> str | None:
        size, fewest = self.problem.min_size, int(self.problem.point_weights is None)
        sizes = settings_between(instance, min(np.max(size), instance.total), fewest)
        most = first_that(sizes, lambda x: works(min_size=np.minimum(size, x)))
        if most is None:
            return None
        return f"{'every min_size at most ' if np.ndim(size) else 'min_size='}{number(most)}"
