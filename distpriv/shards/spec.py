"""The limits that hold on all rows, which follow from the totals alone."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from distpriv.model.errors import Infeasible, InvalidInput
from distpriv.model.problem import Problem
from distpriv.rules.fairness import ROUNDING_SLACK
from distpriv.rules.feasibility import check_feasible
from distpriv.rules.instance import Instance
from distpriv.rules.translation import SHARE_ERROR, instance_of
from distpriv.rules.wording import number, plural
from distpriv.shards.survey import Totals
from distpriv.summary.spec import SUM_ERROR, ProblemSpec

# The summary grows with the clusters, and each actor holds it.
MOST_CLUSTERS = 20_000
# Each shard reports a load for every cluster and colour; there are so many at most.
MOST_LOADS = 2**18
# Shares take a linear program, with a row for each load and a cost for each pair of clusters.
MOST_CLUSTERS_WITH_SHARES, MOST_LOADS_WITH_SHARES = 4_000, 2**16
# Where the objective decides their number and `max_clusters` is open, so many are provided for.
USUAL_CLUSTERS = 1_000


def spec_of(totals: Totals, rules: dict[str, Any]) -> ProblemSpec:
    """Return what `rules`, arguments of `Problem`, come to on rows with these totals.

    Raises Infeasible if counting proves it.
    """
    most = _most_clusters(len(totals.by_color), rules)
    # More points than clusters, so that the rules count as many on them as on the rows.
    problem = _stand_in(totals, rules, points := 2 * most + 1)
    instance, weighted = instance_of(problem), rules["point_weights"] is not None
    limits, upper = instance.limits.at(np.zeros(1, np.int64)), instance.limits.upper[0]
    most_valid = instance.max_clusters if instance.max_clusters < points else totals.n
    if weighted and totals.heaviest > upper and not instance.outliers:
        raise Infeasible(
            f"A row has a weight of {totals.heaviest:g}, more than a cluster can hold, and a "
            "row is never split. Raise capacity, or allow outliers."
        )
    if _is_too_coarse(instance, points):
        _check_room(instance, most_valid, rules)
    else:
        try:
            check_feasible(problem, instance)
        except Infeasible as error:
            in_points = re.sub(r"a weight of (\d+)", r"\1 points", str(error))
            raise Infeasible(str(error) if weighted else in_points) from None
    if limits.has_shares and not problem.fair:
        slack = max(ROUNDING_SLACK * min(totals.heaviest, 1.0), SHARE_ERROR * instance.total)
        limits = limits._replace(slack=np.full(instance.width, slack))
    spec = ProblemSpec(
        limits,
        most_valid,
        most,
        instance.outliers,
        instance.total,
        instance.total / totals.n,
        not weighted,
        max(totals.grain, 0) if instance.has_whole_loads else 0,
        instance.objective,
        rules["opening_cost"],
        instance.max_radius,
    )
    return replace(spec, planned=_planned(spec, rules["max_clusters"], most))


def _planned(spec: ProblemSpec, asked: int | None, most: int) -> int:
    """Return how many clusters the search may open. Raises InvalidInput if none, or over `most`."""
    fewest, planned = spec.fewest_clusters, spec.max_clusters
    if not fewest or not planned:
        raise InvalidInput("These rules let every row be left out. Lower outliers.")
    if spec.finds_count:
        planned = min(planned, asked or max(USUAL_CLUSTERS, 2 * fewest), max(most, fewest))
    if unit := spec.grain * spec.limits.step:  # every total is a multiple of this
        smallest = math.ceil(spec.limits.lower[0] / unit) * unit
        planned = max(min(planned, int(spec.total // smallest)), 1) if smallest else planned
    if planned > most:
        cause = "Without max_clusters, these rules" if asked is None else "These rules"
        raise InvalidInput(
            f"{cause} call for more than {most:,} clusters, the most that a sharded run makes "
            f"{'with these colours' if most < MOST_CLUSTERS else 'of so many rows'}. Give "
            f"max_clusters of at most {most:,}; for small groups, use anonymize --sharded."
        )
    return planned


def _most_clusters(colors: int, rules: dict[str, Any]) -> int:
    """Return the most clusters that a sharded run makes, with so many colours."""
    if rules["fair"] or rules["fair_tolerance"] is not None:
        return min(MOST_CLUSTERS_WITH_SHARES, MOST_LOADS_WITH_SHARES // colors)
    return min(MOST_CLUSTERS, MOST_LOADS // colors)


def _is_too_coarse(instance: Instance, per_color: int) -> bool:
    """Whether the stand-in may fail only because its points cannot split as their rows can."""
    upper = instance.limits.upper[0]
    # Under `min_colors` a cluster takes several points, so they may run out before the rows do.
    runs_out = instance.limits.variety and instance.max_clusters >= per_color
    return bool(instance.weights.max() > upper or (runs_out and per_color * upper < instance.total))


def _check_room(instance: Instance, clusters: int, rules: dict[str, Any]) -> None:
    """Raise Infeasible if the totals prove it, however the load is divided among the rows."""

    def load(amount: float) -> str:
        is_count = rules["point_weights"] is None
        return plural(amount, "point") if is_count else f"a weight of {number(amount)}"

    lower, upper = instance.limits.lower[0], instance.limits.upper[0]
    if (due := instance.total - instance.outliers) > 0 and lower > upper:
        raise Infeasible(
            f"A cluster needs at least {load(lower)}, but capacity={number(rules['capacity'])}. "
            "Raise capacity, or loosen another rule."
        )
    if clusters * upper < due * (1 - SUM_ERROR):
        raise Infeasible(
            f"These rules allow at most {plural(clusters, 'cluster')}, with room for "
            f"{load(clusters * upper)}, but {number(due)} must be served. Raise capacity, or "
            "loosen another rule."
        )


def _stand_in(totals: Totals, rules: dict[str, Any], per_color: int) -> Problem:
    """Few points with the loads of all rows, for the rules to translate and to count on."""
    weights: list[Any] = []
    colors: list[str] = []
    for name, (rows, load) in totals.by_color.items():
        count = int(min(max(rows, 1), per_color))
        edges = np.linspace(0, load, count + 1)
        # The extra point keeps the rules from taking the others for the lightest rows, or, where
        # the rows' weights are fractional, for whole ones.
        is_whole = totals.grain >= 0
        weights += [np.diff(np.floor(edges)), [0]] if is_whole else [np.diff(edges), [1e-300]]
        colors += [name] * (count + 1)
    # Without a minimum, rows that weigh nothing can form clusters too.
    weightless = max(min(totals.n, per_color) - len(colors), 0)
    weights.append(np.zeros(weightless))
    colors += colors[:1] * weightless
    rules = rules | {"point_weights": np.concatenate(weights)}
    return Problem(np.zeros((len(colors), 1)), colors=colors, **rules)
