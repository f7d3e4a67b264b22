"""An instance in the paper's terms, as its theorems differ by rule."""

from dataclasses import dataclass

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Instance
from distpriv.space import Places


@dataclass(frozen=True, eq=False)
class Terms:
    """An instance with its rules as the paper's counts of points.

    They mean something only if `uncovered` is empty.
    """

    points: Places
    locations: Places
    max_clusters: int
    min_size: int
    outliers: int
    capacity: Ints | None
    colors: Ints
    color_minimum: Ints | None  # in fair clusters it only raises the minimum size
    fair: bool
    fairlet: Ints  # the paper's b_c: how many points of each colour make the smallest fair subset
    uncovered: str  # the rules that no theorem of the paper combines, by name

    @classmethod
    def of(cls, instance: Instance) -> "Terms":
        """Read the rules back from an instance's limits."""
        limits, n, fair = instance.limits, instance.n, instance.limits.has_exact_shares
        by_color = bool(limits.least.any()) and not fair
        combined = {
            "outliers": instance.outliers > 0,
            "capacity": instance.has_room_limits,
            "min_per_color": by_color,
            "fair": fair,
        }
        beyond = {
            "fair_tolerance": limits.has_shares and not fair,
            "point_weights": not instance.has_unit_loads,
            "a min_size per location": limits.lower.min() < limits.lower.max(),
            "min_colors": limits.variety > 0,
            "fixed_centers": len(instance.fixed) > 0,
            "min_clusters or balance": instance.may_have_too_few,
            "strata with locations": instance.has_shared_sites,
            "a limit on one colour": np.isfinite(limits.most).any(),
        }
        names = [name for name, given in (combined | beyond).items() if given]
        covered = not any(beyond.values()) and (len(names) <= 1 or names == ["capacity", "fair"])

        def counts(amounts: Floats | float) -> Ints:
            return np.asarray(np.rint(np.minimum(amounts, n + 1)), np.int64)

        return cls(
            instance.points,
            instance.locations,
            instance.max_clusters,
            max(int(counts(instance.smallest)), 1),
            instance.most_outliers,
            counts(np.minimum(limits.upper, n)) if instance.has_room_limits else None,
            instance.colors,
            counts(limits.least) if by_color else None,
            fair,
            counts(limits.low * limits.step),
            "" if covered else " with ".join(names),
        )

    @property
    def n(self) -> int:
        return len(self.points)

    @property
    def is_center(self) -> bool:
        return self.locations is self.points
