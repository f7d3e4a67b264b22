"""How large a problem the integer program takes on, in point-location pairs."""

import math

from distpriv.instance import Effort, Instance
from distpriv.model.errors import InvalidInput

COVER, MINIMUMS, ASSIGNMENT = range(3)
# By kind of program: the limit of method="exact", and up to where `auto` tries it, by effort.
LIMITS = (4_000_000, 1_000_000, 250_000)
SMALL = ((0, 90_000, 360_000), (0, 40_000, 120_000), (0, 8_000, 22_500))
KIND_NAMES = ("", " with minimums or outliers", " with capacities or fairness")


def check_size(instance: Instance) -> None:
    """Refuse at once a problem that is beyond the limit of method="exact"."""
    kind = _kind(instance)
    if _pairs(instance) > LIMITS[kind]:
        raise InvalidInput(
            f'method="exact"{KIND_NAMES[kind]} takes up to {LIMITS[kind]:,} point-location pairs '
            f"({math.isqrt(LIMITS[kind]):,} points if they are the locations); this problem has "
            f"{instance.n:,} × {len(instance.locations):,} = {_pairs(instance):,}. "
            'Use method="auto", which also says how near the optimum it is.'
        )


def is_small(instance: Instance, effort: Effort) -> bool:
    """Whether a whole bisection typically takes a few seconds, or twenty at high effort.

    Never with `fair_tolerance`, where the optimum spends the slack that is meant for rounding.
    """
    limit = effort.pick(*SMALL[_kind(instance)])
    return instance.fair_tolerance is None and _pairs(instance) <= limit


def _pairs(instance: Instance) -> int:
    return instance.n * len(instance.locations)


def _kind(instance: Instance) -> int:
    if instance.capacity is not None or instance.has_fairness:
        return ASSIGNMENT
    return MINIMUMS if instance.smallest_cluster > 1 or instance.outliers else COVER
