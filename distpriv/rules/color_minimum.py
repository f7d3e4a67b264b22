"""`min_per_color`: the least load of each colour."""

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import by_color, number, settings_between


class ColorMinimum(Rule):
    tells_colors_apart = True

    @property
    def is_given(self) -> bool:
        return self.problem.color_minimum is not None and bool(self.problem.color_minimum.any())

    @property
    def minimum(self) -> Floats:
        return np.asarray(self.problem.color_minimum, np.float64)

    def impose(self, instance: Instance) -> Instance:
        least = instance.at_least(self.minimum)
        return instance.with_limits(least=np.maximum(instance.limits.least, least))

    def describe(self, instance: Instance) -> str:
        return f"min_per_color {by_color(self.problem, self.problem.color_minimum)}"

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        problem = self.problem
        short = instance.at_least(problem.color_minimum) > instance.totals
        if not short.any() or not instance.too_many(np.arange(instance.n)):
            return None
        return (
            f"min_per_color asks for {by_color(problem, problem.color_minimum, short)} in every "
            f"cluster, but the data has only {by_color(problem, instance.totals, short)}."
        )

    def remedy(self, instance: Instance, works: Works) -> str | None:
        minimum = self.minimum
        limits = settings_between(instance, min(minimum.max(), instance.total), 0)
        most = first_that(limits, lambda x: works(color_minimum=np.minimum(minimum, x)))
        return None if most is None else f"min_per_color at most {number(most)}"
