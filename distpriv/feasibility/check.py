"""Refuses a problem that has no clustering, saying why and what would work."""

import math
import warnings

import numpy as np

from distpriv.feasibility.counting import Pieces, best_plan
from distpriv.feasibility.direct import deal_out
from distpriv.feasibility.remedies import remedies
from distpriv.feasibility.rules import (
    ROUNDING_SLACK,
    is_valid,
    largest_sizes,
    share_range,
    size_step,
)
from distpriv.feasibility.wording import by_color, piece_name, plural, smallest_cluster_rule
from distpriv.instance import Instance
from distpriv.model.errors import DistprivWarning, Infeasible, InvalidInput
from distpriv.model.problem import Problem


def check_feasible(problem: Problem, instance: Instance) -> None:
    """Return only if a valid clustering of finite radius exists.

    Raises:
        Infeasible: If none exists, with the condition, its numbers and the nearest settings.
        InvalidInput: For fairness with outliers, and where `fair_tolerance` could be met, if at
            all, only by spending the slack that is meant for rounding.

    Warns:
        DistprivWarning: If exact fairness leaves one cluster as the only choice.
    """
    if instance.has_fairness and problem.outliers:
        raise InvalidInput(
            f"{'fair' if problem.fair else 'fair_tolerance'} cannot be combined with "
            f"outliers={problem.outliers}: leaving points out changes the shares that clusters "
            "must match. Leave out outliers, or use min_per_color, which allows them."
        )
    pieces = Pieces.of(instance)
    if instance.fair:
        _check_exact_ratios(problem, instance, pieces)
    plan = best_plan(instance, pieces)
    if plan.served(instance.max_clusters) < instance.n - instance.outliers:
        reason = _shortage(problem, instance, pieces)
        raise Infeasible(f"{reason} {remedies(problem, instance, pieces)}")
    if instance.fair_tolerance is not None:
        _check_tolerance(problem, instance, pieces)
    if instance.fair and problem.max_clusters != 1:
        _warn_of_one_cluster(problem, instance)


def _check_exact_ratios(problem: Problem, instance: Instance, pieces: Pieces) -> None:
    unfair = pieces.counts * size_step(instance) != np.outer(pieces.sizes, instance.fairlet)
    if unfair.any() and pieces.of_point.min() >= 0:
        piece = int(unfair.any(axis=1).argmax())
        raise Infeasible(
            f"fair needs colours in the ratio {by_color(problem, instance.fairlet)}, but "
            f"{piece_name(problem, pieces, piece)} has {by_color(problem, pieces.counts[piece])}. "
            + _tolerance_remedy(instance, pieces)
        )


def _shortage(problem: Problem, instance: Instance, pieces: Pieces) -> str:
    """The plainest reason why too few points can be served."""
    n, room, plan = instance.n, largest_sizes(instance), best_plan(instance, pieces)
    rule, allowed = smallest_cluster_rule(problem, instance), instance.outliers
    if (
        instance.color_minimum is not None
        and (instance.color_minimum > instance.color_counts).any()
    ):
        short = instance.color_minimum > instance.color_counts
        return (
            f"min_per_color asks for {by_color(problem, instance.color_minimum, short)} in every "
            f"cluster, but the data has only {by_color(problem, instance.color_counts, short)}."
        )
    if instance.smallest_cluster > n:
        return f"{rule}, but the data has only {n}."
    if problem.capacity is not None and not room.any():
        return f"{rule}, but the largest capacity is {problem.capacity.max()}."
    if (stranded := np.count_nonzero(pieces.of_point < 0)) > allowed:
        return (
            f"No location can be reached from {piece_name(problem, pieces, -1)}: "
            f"{plural(stranded, 'point')} in all, with outliers={allowed}."
        )
    needed = int(np.searchsorted(np.cumsum(plan.gains), n - allowed)) + 1
    if len(pieces.counts) > 1 or stranded:
        if needed > len(plan.gains):
            return _short_piece(problem, instance, pieces)
        return (
            f"The graph is in {plural(np.count_nonzero(pieces.sizes), 'piece')}, and serving "
            f"{n - allowed} points takes {needed} centres, as none can serve two pieces; but "
            f"max_clusters={problem.max_clusters}."
        )
    k = min(len(plan.gains), instance.max_clusters)
    if k == problem.max_clusters:
        limit = f"max_clusters={k}"
    elif k == np.count_nonzero(room):
        limit = f"Only {plural(k, 'location')} can hold a cluster"
    else:
        limit = f"{rule}, which allows at most {plural(k, 'cluster')}"
    multiples = f" in multiples of {size_step(instance)}" if instance.fair else ""
    return (
        f"{limit}, and the capacity of {plural(k, 'centre')} is at most {plan.served(k)} "
        f"points{multiples}, but {n - allowed} must be served."
    )


def _short_piece(problem: Problem, instance: Instance, pieces: Pieces) -> str:
    plan = best_plan(instance, pieces)
    served = np.bincount(pieces.of_location[plan.centers], plan.gains, len(pieces.counts))
    piece = int((pieces.sizes - served).argmax())
    holds = plural(pieces.sizes[piece], "point")
    if instance.colors is not None:
        holds += f" ({by_color(problem, pieces.counts[piece])})"
    if instance.capacity is not None:
        holds += f", of which its capacity can serve {served[piece]:.0f}"
    return (
        f"{smallest_cluster_rule(problem, instance)}, but {piece_name(problem, pieces, piece)} "
        f"has {holds}. In all, {plural(instance.n - plan.gains.sum(), 'point')} cannot be served, "
        f"with outliers={instance.outliers}."
    )


def _check_tolerance(problem: Problem, instance: Instance, pieces: Pieces) -> None:
    """One piece always splits in proportion, unless minimums and capacities pull against it."""
    squeezed = instance.capacity is not None and instance.color_minimum is not None
    if len(pieces.counts) == 1 and not squeezed:
        return
    if is_valid(instance, *deal_out(instance, pieces)):
        return
    low, high = (np.outer(pieces.sizes, share) for share in share_range(instance))
    outside = np.maximum(low - pieces.counts, pieces.counts - high).max(axis=1)
    setting = f"fair_tolerance={instance.fair_tolerance:g}"
    if outside.max() <= 0:
        raise InvalidInput(
            f"{setting} with this min_per_color and capacity is not supported: the minimums put "
            "the smallest clusters outside the range. Lower min_per_color or raise fair_tolerance."
        )
    # Each cluster may be a little outside its range, so many small ones might just add up.
    others = np.count_nonzero(pieces.sizes) - 1
    most = np.minimum(pieces.sizes // instance.smallest_cluster, instance.max_clusters - others)
    hopeless = (outside >= ROUNDING_SLACK * most) & (most > 0)
    piece = int(hopeless.argmax() if hopeless.any() else outside.argmax())
    raise (Infeasible if hopeless.any() else InvalidInput)(
        f"{setting} keeps clusters near the shares of the whole "
        f"({by_color(problem, instance.color_counts)}), but {piece_name(problem, pieces, piece)} "
        f"has {by_color(problem, pieces.counts[piece])}. {_tolerance_remedy(instance, pieces)}"
    )


def _tolerance_remedy(instance: Instance, pieces: Pieces) -> str:
    counts = pieces.counts[pieces.sizes > 0]
    if not counts.all():
        return "Solve each piece on its own, or join them."
    ratios = counts / counts.sum(axis=1, keepdims=True) / (instance.color_counts / instance.n)
    tolerance = math.ceil(1000 * (1 - min(ratios.min(), 1 / ratios.max()))) / 1000
    return f"fair_tolerance={tolerance:g} admits every piece; or solve each piece on its own."


def _warn_of_one_cluster(problem: Problem, instance: Instance) -> None:
    """Silent where the minimum size would allow one cluster only in any case."""
    minimums = 0 if instance.color_minimum is None else int(instance.color_minimum.sum())
    if 2 * max(instance.min_size, minimums) <= instance.n < 2 * instance.smallest_cluster:
        divisor = instance.n // size_step(instance)
        warnings.warn(
            f"fair allows one cluster only: the colour counts "
            f"({by_color(problem, instance.color_counts)}) have greatest common divisor {divisor}, "
            f"so a valid cluster with exactly these ratios has at least "
            f"{instance.smallest_cluster} of the {instance.n} points. For more clusters, use "
            "fair_tolerance (such as 0.1) in place of fair.",
            DistprivWarning,
            stacklevel=5,  # the caller of solve
        )
