"""`min_colors`: how many of a cluster's loads are above 0."""

import warnings

import numpy as np

from distpriv.model.errors import DistprivWarning
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that


class Variety(Rule):
    tells_colors_apart = True

    @property
    def is_given(self) -> bool:
        # Any member has one colour, unless it has no weight.
        weights = self.problem.point_weights
        return (self.problem.min_colors or 0) > (weights is None or bool(weights.all()))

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
