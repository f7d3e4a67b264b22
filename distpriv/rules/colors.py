"""`min_per_color` and `min_colors`: the colours that every cluster must have."""

import warnings

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.model.errors import DistprivWarning
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import by_color, number, settings_between


class ColorMinimum(Rule):
    """`min_per_color`: every cluster has at least this load of each colour."""

    tells_colors_apart = True

    @property
    def is_given(self) -> bool:
        return self.problem.color_minimum is not None and bool(self.problem.color_minimum.any())

    @property
    def minimum(self) -> Floats:
        """The least load of each colour, as the user gave it."""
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


class Variety(Rule):
    """`min_colors`: every cluster has a load above 0 of at least this many colours."""

    tells_colors_apart = True

    @property
    def is_given(self) -> bool:
        # Any member brings one colour for free, unless it has no weight.
        weights = self.problem.point_weights
        for_free = 1 if weights is None or weights.all() else 0
        return (self.problem.min_colors or 0) > for_free

    def impose(self, instance: Instance) -> Instance:
        return instance.with_limits(variety=min(self.problem.min_colors or 0, instance.n + 1))

    def describe(self, instance: Instance) -> str:
        return f"min_colors={self.problem.min_colors}"

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        present = np.count_nonzero(instance.totals)
        if present >= instance.limits.variety or not instance.too_many(np.arange(instance.n)):
            return None
        return (
            f"min_colors={self.problem.min_colors} asks for that many colours in every cluster, "
            f"but the data has only {present}."
        )

    def remedy(self, instance: Instance, works: Works) -> str | None:
        counts = range(min(instance.limits.variety, instance.width), 0, -1)
        most = first_that(counts, lambda x: works(min_colors=x))
        return None if most is None else f"min_colors={most}"

    def warn(self, instance: Instance) -> None:
        """Warn of colours that are likely one, as a cluster of these alone would pass."""
        # Single letters and pairs of them may well be meant to differ in case.
        words = [x for x in self.problem.color_names if isinstance(x, str) and len(x) > 2]
        if len({word.casefold() for word in words}) < len(words):
            warnings.warn(
                "Some colours differ in letter case only, and each of them counts towards "
                "min_colors. If they are one colour, spell them alike.",
                DistprivWarning,
                stacklevel=6,  # the caller of solve
            )
