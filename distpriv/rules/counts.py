"""`min_clusters` and `balance`: how many clusters there must be, and how near to equal."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from distpriv.model.arrays import SLACK
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces
from distpriv.rules.rule import Rule, Works, first_that
from distpriv.rules.wording import load, number, plural

# A remedy for `balance` is a multiple of one part in so many, as district plans are that tight.
BALANCE_STEPS = 1_000


class ClusterMinimum(Rule):
    """`min_clusters`: at least this many locations open, and each has a member."""

    @property
    def is_given(self) -> bool:
        return self.problem.min_clusters is not None

    def impose(self, instance: Instance) -> Instance:
        fewest = max(instance.min_clusters, self.problem.min_clusters or 0)
        return replace(instance, min_clusters=fewest)

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        reason = self._shortage(instance, pieces)
        return reason and f"min_clusters={self.problem.min_clusters}, but {reason}."

    def remedy(self, instance: Instance, works: Works) -> str | None:
        counts = range(min(self.problem.min_clusters or 1, instance.n), 0, -1)
        count = first_that(counts, lambda x: works(min_clusters=x))
        return None if count is None else f"min_clusters={count}"

    def _shortage(self, instance: Instance, pieces: Pieces) -> str | None:
        """Return a clause on what there is too little of for so many clusters, or None."""
        count, usable = instance.min_clusters, instance.usable
        if not usable.any():  # the rules on sizes say why
            return None
        if count > instance.n:
            return f"the data has only {plural(instance.n, 'point')}"
        if count > usable.sum():
            return f"only {plural(usable.sum(), 'location')} can hold a cluster"
        needed = np.sort(instance.limits.lower[usable])[:count].sum()
        if needed > instance.total * (1 + (0 if instance.has_whole_loads else SLACK)):
            return (
                f"so many clusters need {load(self.problem, needed)}, and the data has only "
                f"{number(instance.total)}"
            )
        sites = np.bincount(pieces.of_location[usable], minlength=len(pieces.totals))
        most = min(instance.max_clusters, np.minimum(pieces.most_clusters, sites).sum())
        if count > most:
            return f"the points can form at most {plural(most, 'valid cluster')}"
        return None


class Balance(ClusterMinimum):
    """`balance`: exactly `max_clusters` clusters, each near an equal share of all the weight."""

    @property
    def is_given(self) -> bool:
        return self.problem.balance is not None

    @property
    def count(self) -> int:
        """The number of clusters."""
        assert self.problem.max_clusters is not None
        return self.problem.max_clusters

    def impose(self, instance: Instance) -> Instance:
        least, most = self._range(instance)
        limits = instance.limits
        lower = np.maximum(limits.lower, instance.at_least(least))
        upper = np.minimum(limits.upper, instance.at_most(most))
        return replace(instance, min_clusters=self.count).with_limits(lower=lower, upper=upper)

    def describe(self, instance: Instance) -> str:
        return f"balance={self.problem.balance:g}"

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        problem, (least, most) = self.problem, self._range(instance)
        subject = (
            f"{self.describe(instance)} asks for {plural(self.count, 'cluster')} within "
            f"{100 * (problem.balance or 0):g}% of {load(problem, instance.total / self.count)}"
        )
        if least > most:
            return f"{subject}, but no whole number is so near."
        subject += f", so of {number(least)} to {number(most)}"
        heavy = np.flatnonzero(instance.weights > instance.at_most(most))
        if instance.too_many(heavy):
            row = heavy[instance.weights[heavy].argmax()]
            return (
                f"{subject}, but row {row} has {load(problem, instance.weights[row])}, and a "
                "point is never split."
            )
        if not instance.usable.any():
            return f"{subject}, but the other rules admit no cluster of such a size."
        if self.count * instance.room.max() < pieces.due:
            room = number(self.count * instance.room.max())
            return f"{subject}, but they hold at most {room} of the {number(instance.total)}."
        reason = self._shortage(instance, pieces)
        return reason and f"{subject}, but {reason}."

    def remedy(self, instance: Instance, works: Works) -> str | None:
        wider = range(int(BALANCE_STEPS * (self.problem.balance or 0)) + 1, BALANCE_STEPS)
        steps = first_that(wider, lambda x: works(balance=x / BALANCE_STEPS))
        return None if steps is None else f"balance={steps / BALANCE_STEPS:g}"

    def _range(self, instance: Instance) -> tuple[float, float]:
        """Return the least and the greatest total of a cluster.

        `balance` is read as the decimal that the user wrote, so that 5% below 200 is exactly 190.
        """
        share, part = Fraction(instance.total) / self.count, Fraction(str(self.problem.balance))
        least, most = share * (1 - part), share * (1 + part)
        if instance.has_whole_loads:
            return float(math.ceil(least)), float(math.floor(most))
        return float(least), float(most)
