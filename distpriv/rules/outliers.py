"""`outliers`: the load that may stay outside all clusters."""

import warnings
from dataclasses import replace

import numpy as np

from distpriv.model.errors import DistprivWarning
from distpriv.rules.instance import Instance
from distpriv.rules.limits import WEIGHT_TOLERANCE
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import number, piece_name, plural, settings_between


class Outliers(Rule):
    """`outliers`: points of at most this total weight are in no cluster."""

    def impose(self, instance: Instance) -> Instance:
        if not (asked := self.problem.outliers):
            return instance
        if instance.has_unit_loads:
            return replace(instance, outliers=float(min(int(asked), instance.n)))
        # Room for all the weight must be enough for it, in whatever order it is added up.
        everything = instance.total * (1 + WEIGHT_TOLERANCE)
        allowed = min(float(instance.at_most(asked)), everything)
        # Any allowance, however small, frees the points of weight 0.
        return replace(instance, outliers=allowed or min(asked, 0.5))

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        """Name the points that reach no location, unless they can all be left out."""
        if not instance.too_many(stranded := pieces.of_point < 0):
            return None
        return (
            f"No location can be reached from {piece_name(self.problem, pieces, -1)}: "
            f"{plural(np.count_nonzero(stranded), 'point')} in all, with "
            f"outliers={number(self.problem.outliers)}."
        )

    def remedy(self, instance: Instance, works: Works) -> str | None:
        amounts = settings_between(instance, 0, instance.total)[:-1]
        left_out = first_that(amounts, lambda x: works(outliers=x))
        return f"outliers={number(left_out)}" if left_out else None

    def warn(self, instance: Instance) -> None:
        """Warn of an allowance below 1 that no point fits into: it was likely meant as a share."""
        asked = self.problem.outliers
        if not 0 < asked < 1 or not instance.total:
            return
        if instance.outliers < instance.weights[instance.weights > 0].min():
            warnings.warn(
                f"outliers={number(asked)} is an amount of weight, not a share, and lets no row "
                f"that has weight be left out. For {number(100 * asked)}% of the total weight of "
                f"{number(instance.total)}, give outliers={number(asked * instance.total)}.",
                DistprivWarning,
                stacklevel=6,  # the caller of solve
            )
