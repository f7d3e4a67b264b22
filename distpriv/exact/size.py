"""How large a problem the integer program takes on, in point-location pairs."""

import math
from typing import NamedTuple

from distpriv.model.effort import Effort
from distpriv.model.errors import InvalidInput
from distpriv.rules.instance import Instance


class ProgramKind(NamedTuple):
    """A kind of integer program, and up to how many pairs it is tried."""

    described: str  # for the message that refuses a problem
    most_pairs: int  # with method="exact"
    small_pairs: tuple[int, int, int]  # with method="auto", by effort; `is_small` has the reason


# The more of its assignment a program must make whole, the fewer pairs it can decide.
COVER = ProgramKind("", 4_000_000, (0, 90_000, 360_000))
MINIMUMS = ProgramKind(" with minimums or outliers", 1_000_000, (0, 40_000, 120_000))
ASSIGNMENT = ProgramKind(" with capacities or fairness", 250_000, (0, 8_000, 22_500))
WHOLE = ProgramKind(" with these rules and this objective", 250_000, (0, 3_000, 12_000))
PACKING = ProgramKind(" with weights and capacities", 250_000, (0, 22_500, 40_000))
# Clusters with room for at most so many points of mean weight make a packing problem. Few pairs
# are then within the radius, so the program is sparse, while a local search finds few valid moves.
PACKED_POINTS = 4


def check_size(instance: Instance) -> None:
    """Refuse at once a problem that is beyond the limit of method="exact"."""
    if instance.objective.is_k_means(instance):
        raise InvalidInput(
            'method="exact" cannot minimise objective="squared" about the clusters\' means. Use '
            'method="auto", or give locations, to which squared distances then run.'
        )
    kind = _kind(instance)
    if _pairs(instance) > kind.most_pairs:
        raise InvalidInput(
            f'method="exact"{kind.described} takes up to {kind.most_pairs:,} point-location pairs '
            f"({math.isqrt(kind.most_pairs):,} points if they are the locations); this problem has "
            f"{instance.n:,} × {len(instance.locations):,} = {_pairs(instance):,}. "
            'Use method="auto", which also says how near the optimum it is.'
        )


def is_small(instance: Instance, effort: Effort) -> bool:
    """Whether a whole bisection typically takes a few seconds, or twenty at high effort.

    A packing problem may take ten at normal effort, as nothing else comes near its optimum.
    """
    return _pairs(instance) <= effort.pick(*_kind(instance).small_pairs)


def _pairs(instance: Instance) -> int:
    return instance.n * len(instance.locations)


def _kind(instance: Instance) -> ProgramKind:
    """Return the kind of program that the instance's rules and objective call for."""
    limits = instance.limits
    ranged = limits.has_shares and not limits.has_exact_shares
    if ranged or instance.connected or instance.objective.sums_prices:
        return WHOLE
    # Where no limit can bind, weights change nothing.
    counts_loads = instance.has_minimum or instance.outliers or not instance.is_monotone
    if counts_loads and not instance.has_unit_loads:
        return PACKING if is_packing(instance) else WHOLE
    if instance.has_shared_sites:
        return WHOLE
    if not instance.is_monotone:
        return ASSIGNMENT
    return MINIMUMS if instance.has_minimum or instance.outliers else COVER


def is_packing(instance: Instance) -> bool:
    """Whether each cluster takes a few points, whose weights must add up to within two limits."""
    is_tight = instance.limits.upper.max() <= PACKED_POINTS * instance.mean_weight
    is_weighted = not instance.has_unit_loads
    return bool(
        is_tight and is_weighted and instance.has_minimum and instance.objective.minimises_radius
    )
