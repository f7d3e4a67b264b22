"""The limits that hold on all rows, which follow from the totals alone."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from distpriv.model.errors import Infeasible, InvalidInput
from distpriv.model.problem import Problem
from distpriv.rules.feasibility import check_feasible
from distpriv.rules.limits import Limits
from distpriv.rules.tolerance import ROUNDING_SLACK
from distpriv.rules.translation import SHARE_ERROR, instance_of
from distpriv.shards.survey import Totals

# Each row is compared with every centre, and a summary must have many rows for each cluster.
MOST_CLUSTERS = 1_000
# A colour's load is cut into so many points at most. More than the clusters, so that the rules
# count as many clusters on these points as on the rows.
POINTS_PER_COLOR = 2 * MOST_CLUSTERS + 1


@dataclass(frozen=True, eq=False)
class Census:
    """What the rules come to. `limits` has one location, which stands for every row."""

    limits: Limits
    max_clusters: int  # no valid clustering has more
    outliers: float
    total: float
    heaviest: float
    mean_weight: float
    has_unit_loads: bool
    objective: str
    opening_cost: float | None
    max_radius: float

    @classmethod
    def of(cls, totals: Totals, rules: dict[str, Any]) -> "Census":
        """`rules` are arguments of `Problem`. Raises Infeasible where counting proves that."""
        problem = _stand_in(totals, rules)
        instance, weighted = instance_of(problem), rules["point_weights"] is not None
        limits, upper = instance.limits.at(np.zeros(1, np.int64)), instance.limits.upper[0]
        if totals.heaviest > upper and not instance.outliers:
            raise Infeasible(
                f"A row has a weight of {totals.heaviest:g}, more than a cluster can hold, and a "
                "row is never split. Raise capacity, or allow outliers."
            )
        if instance.weights.max() <= upper:  # else the stand-in is too coarse to prove anything
            try:
                check_feasible(problem, instance)
            except Infeasible as error:
                in_points = re.sub(r"a weight of (\d+)", r"\1 points", str(error))
                raise Infeasible(str(error) if weighted else in_points) from None
        if limits.has_shares and not problem.fair:
            slack = max(ROUNDING_SLACK * min(totals.heaviest, 1.0), SHARE_ERROR * instance.total)
            limits = limits._replace(slack=np.full(instance.width, slack))
        census = cls(
            limits,
            instance.max_clusters if instance.max_clusters < POINTS_PER_COLOR else totals.n,
            instance.outliers,
            instance.total,
            totals.heaviest,
            instance.total / totals.n,
            not weighted,
            problem.objective,
            rules["opening_cost"],
            instance.max_radius,
        )
        census._check_size(rules["max_clusters"], problem.fair)
        return census

    @property
    def width(self) -> int:
        return len(self.limits.least)

    @property
    def fewest_clusters(self) -> int:
        due = (self.total - self.outliers) * (1 - 1e-12)
        return max(math.ceil(due / self.limits.upper[0]), 1) if due > 0 else 0

    def limits_for(self, count: int) -> Limits:
        return self.limits.at(np.zeros(count, np.int64))

    def _check_size(self, asked: int | None, fair: bool) -> None:
        if fair and not self.has_unit_loads:
            raise InvalidInput(
                "A sharded run cannot meet exact ratios with point_weights, as that takes a search "
                "among single rows. Use fair_tolerance in place of fair."
            )
        if not self.fewest_clusters or not self.max_clusters:
            raise InvalidInput("These rules let every row be left out. Lower outliers.")
        finds_count = self.objective == "count" or self.opening_cost is not None
        if (self.fewest_clusters if finds_count else self.max_clusters) > MOST_CLUSTERS:
            cause = "Without max_clusters, these rules" if asked is None else "These rules"
            raise InvalidInput(
                f"{cause} call for more than {MOST_CLUSTERS:,} clusters, the most that a sharded "
                f"run makes of so many rows. Give max_clusters of at most {MOST_CLUSTERS:,}; for "
                "small groups, use anonymize --sharded."
            )


def _stand_in(totals: Totals, rules: dict[str, Any]) -> Problem:
    """Few points with the loads of all rows, for the rules to translate and to count on."""
    weights: list[Any] = []
    colors: list[str] = []
    for name, (rows, load) in totals.by_color.items():
        count = int(min(max(rows, 1), POINTS_PER_COLOR))
        edges = np.linspace(0, load, count + 1)
        # The extra point keeps the rules from taking the others for the lightest rows, or, where
        # the rows' weights are fractional, for whole ones.
        weights += [np.diff(np.floor(edges)), [0]] if totals.whole else [np.diff(edges), [1e-300]]
        colors += [name] * (count + 1)
    # Without a minimum, rows that weigh nothing can form clusters too.
    weightless = max(min(totals.n, POINTS_PER_COLOR) - len(colors), 0)
    weights.append(np.zeros(weightless))
    colors += colors[:1] * weightless
    rules = rules | {"point_weights": np.concatenate(weights)}
    return Problem(np.zeros((len(colors), 1)), colors=colors, **rules)
