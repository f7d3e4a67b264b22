"""Turns a `Problem` into loads and limits, once."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from distpriv.model.problem import Problem
from distpriv.objectives import OBJECTIVES
from distpriv.rules.centers import ClusterLimit, FixedCenters
from distpriv.rules.colors import ColorMinimum, Variety
from distpriv.rules.contiguity import Contiguity
from distpriv.rules.counts import Balance, ClusterMinimum
from distpriv.rules.fairness import ExactRatios, Tolerance
from distpriv.rules.instance import Instance
from distpriv.rules.limits import Limits
from distpriv.rules.outliers import Outliers
from distpriv.rules.rule import Rule
from distpriv.rules.sizes import Capacity, Minimum
from distpriv.rules.strata import Strata
from distpriv.space import Places, places_of

# A share of a total is rounded by up to this part of it, so no slack may be smaller.
SHARE_ERROR = 1e-15
# Remedies are offered in this order.
RULES: list[type[Rule]] = [
    Contiguity,
    Minimum,
    Balance,
    ClusterLimit,
    ClusterMinimum,
    Strata,
    Capacity,
    ColorMinimum,
    Variety,
    ExactRatios,
    Tolerance,
    FixedCenters,
    Outliers,
]


def rules_of(problem: Problem) -> list[Rule]:
    """Return the rules that the problem has."""
    return [rule for kind in RULES if (rule := kind(problem)).is_given]


def instance_of(problem: Problem, places: tuple[Places, Places] | None = None) -> Instance:
    """Return the problem in the solvers' terms. `places` are its points and locations, if known."""
    points, locations = places or places_of(problem)
    max_radius = math.inf if problem.max_radius is None else problem.max_radius
    n, rules = len(points), rules_of(problem)
    colors = problem.colors if any(rule.tells_colors_apart for rule in rules) else None
    instance = Instance(
        points,
        locations,
        colors=np.zeros(n, np.int64) if colors is None else colors,
        weights=np.ones(n) if problem.point_weights is None else problem.point_weights,
        limits=Limits.none(len(locations), 1 if colors is None else len(problem.color_names)),
        max_clusters=min(n, len(locations)),
        free_k=True,
        max_radius=min(points.longest_reachable, max_radius),
        objective=OBJECTIVES[problem.objective],
        opening_costs=problem.opening_cost,
        has_means=problem.metric == "euclidean" and problem.locations is None,
    )
    for rule in rules:
        instance = rule.impose(instance)
    instance = replace(instance, limits=_implied(instance))
    return replace(instance, max_clusters=min(instance.max_clusters, _most_clusters(instance)))


def _implied(instance: Instance) -> Limits:
    """Return limits that admit the same clusters, each as tight as the others make it."""
    limits, lightest = instance.limits, float(instance.weights.min())
    members = max(limits.variety, 1) * lightest * (1 if instance.has_whole_loads else 1 - 1e-12)
    if instance.width == 1:  # the one load is the total
        limits = limits._replace(upper=np.minimum(limits.upper, limits.most[0]))
    lower = np.maximum(limits.lower, max(limits.least.sum(), members))
    limits = limits._replace(slack=np.maximum(limits.slack, SHARE_ERROR * instance.total))
    if (step := limits.step) == 1:
        return limits._replace(lower=lower)
    fairlet = np.rint(limits.low * step)
    sets = np.maximum(np.ceil(lower / step), np.ceil(limits.least / np.maximum(fairlet, 1)).max())
    least = np.maximum(limits.least, fairlet * sets.min())
    upper = np.floor(limits.upper / step) * step
    return limits._replace(lower=sets * step, upper=upper, least=least)


def _most_clusters(instance: Instance) -> int:
    """Return how many smallest clusters all the loads could fill."""
    limits, most = instance.limits, instance.n
    needs = [(instance.total, instance.smallest), *zip(instance.totals, limits.least, strict=True)]
    for total, need in needs:
        most = int(min(most, total / need * (1 + 1e-12))) if need > 0 else most
    if not limits.variety:
        return most
    # Of k clusters, a colour is present in no more than it has points with weight.
    counts = np.bincount(instance.colors, instance.weights > 0)
    lacking = bisect_left(
        range(most + 1), True, key=lambda k: np.minimum(counts, k).sum() < k * limits.variety
    )
    return lacking - 1
