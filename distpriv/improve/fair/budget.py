"""Counts work, so that results never depend on the clock."""

from dataclasses import dataclass

from distpriv.instance import Effort

# Work is in steps of about a nanosecond and a half, as in the swap search.
PER_PAIR, PER_PROGRAM, PER_COLUMN = 15, 2_000_000, 8_000


@dataclass
class Budget:
    """True while work and time are left."""

    effort: Effort
    left: float

    def __bool__(self) -> bool:
        return self.left > 0 and not self.effort.expired()
