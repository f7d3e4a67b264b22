"""Work that is counted, so that a bound does not depend on the speed of the machine."""

from dataclasses import dataclass

from distpriv.instance import Effort, Instance

# A unit is about the time that a step of an LP spends on one matrix entry.
BASE_WORK = 150_000_000
SHARE_BY_EFFORT = (0.2, 1.0, 3.0)
# The work grows with the input between these sizes.
SMALL_INPUT, LARGE_INPUT = 20_000, 1_000_000
# A small problem is expected to answer at once, so normal effort does less below this size.
TINY_INPUT, LEAST_SHARE = 2_500, 0.35


@dataclass(eq=False)
class Budget:
    left: float
    effort: Effort

    @classmethod
    def of(cls, instance: Instance, effort: Effort) -> "Budget":
        size = max(instance.n, len(instance.locations))
        work = BASE_WORK * (min(max(size, SMALL_INPUT), LARGE_INPUT) / SMALL_INPUT) ** 0.6
        if effort.level == "normal":
            work *= min(max(size / TINY_INPUT, LEAST_SHARE), 1)
        return cls(work * effort.pick(*SHARE_BY_EFFORT), effort)

    def spend(self, work: float) -> None:
        self.left -= work

    def above(self, reserve: float = 0.0) -> bool:
        return self.left > reserve and not self.effort.expired()
