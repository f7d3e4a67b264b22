"""How a problem is to be solved."""

import math
from dataclasses import dataclass
from typing import Any

from distpriv.model.arguments import number_between, one_of, whole_number
from distpriv.model.errors import InvalidInput

METHODS = ("auto", "paper", "exact")
EFFORTS = ("low", "normal", "high")


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`, checked."""

    method: str = "auto"
    base: Any = None
    effort: str = "normal"
    time_limit: float | None = None
    probes: int = 4
    workers: int | None = None
    address: str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        """Refuse a wrong argument, or two that contradict each other."""
        one_of(self.method, "method", METHODS)
        one_of(self.effort, "effort", EFFORTS)
        for name, minimum in (("probes", 1), ("seed", 0), ("workers", 0)):
            if name != "workers" or self.workers is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name, minimum))
        if self.time_limit is not None:
            number_between(self.time_limit, "time_limit", 0, math.inf)
        if self.address is not None and not (isinstance(self.address, str) and self.address):
            raise InvalidInput(f'address must be text such as "host:6379", not {self.address!r}.')
        if self.address is not None and self.workers == 0:
            raise InvalidInput("workers=0 stays in this process and cannot use address; drop one.")
        if self.base is not None and self.method == "exact":
            raise InvalidInput('method="exact" uses no base algorithm; drop base or the method.')
