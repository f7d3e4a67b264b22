"""What a rule must supply."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces

T = TypeVar("T")


class Works(Protocol):
    """A test of a changed problem, with which a rule searches for its remedy."""

    def __call__(self, **changes: object) -> bool:
        """Whether the problem can be solved once these of its attributes are changed."""


class Rule:
    """One argument of a `Problem`, as limits on loads. Only `impose` is required."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def is_given(self) -> bool:
        """Whether the problem has this rule at all."""
        return True

    @property
    def tells_colors_apart(self) -> bool:
        """Whether the rule needs a cluster's loads by colour, and not just their total."""
        return False

    def impose(self, instance: Instance) -> Instance:
        """Return the instance with its limits tightened by this rule."""
        raise NotImplementedError

    def describe(self, instance: Instance) -> str | None:
        """Return the setting in words, if it raises the size of the smallest cluster."""
        return None

    def obstacle(self, instance: Instance, pieces: Pieces) -> str | None:
        """Return a sentence, with its numbers, that proves that no clustering exists; or None."""
        return None

    def remedy(self, instance: Instance, works: Works) -> str | None:
        """Return in words the nearest setting of this rule alone that works, or None.

        It must be the last setting that `works` accepted.
        """
        return None

    def warn(self, instance: Instance) -> None:
        """Warn if the rule can be met, but hardly as the user meant it."""


def first_that(values: Sequence[T], works: Callable[[T], bool]) -> T | None:
    """Return the first value that works, by bisection: all later ones must then work too."""
    if not len(values) or not works(values[-1]):
        return None
    return values[bisect_left(values, True, hi=len(values) - 1, key=works)]
