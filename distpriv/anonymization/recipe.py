"""What a release is asked to be beyond a clustering job, and the job's keys that it refuses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distpriv.model.arguments import is_number, one_of, true_or_false, whole_number
from distpriv.model.errors import InvalidInput
from distpriv.runs.job import Job

AGGREGATES = ("mean", "median", "range")
# Ten to a much higher power would overflow a float.
MOST_DECIMALS = 300
# The options that name a column which guides the grouping, and is not replaced.
ROLES = ("strata", "person", "sensitive")
# The keys of a job that a release cannot honour, each with the reason.
UNFIT_KEYS = {
    "point_weights": "one heavy row could then be a group of its own, and be released as it is",
    "fixed_centers": "a release has groups, not sites",
    "opening_cost": "a release has groups, not sites",
    **dict.fromkeys(("connected", "borders", "link_islands"), "a release has groups, not regions"),
    "min_clusters": "groups with equal values become one in a release",
    "balance": "groups with equal values become one in a release",
}


@dataclass(frozen=True)
class Recipe:
    """The arguments of `anonymize` that `solve` does not have, checked."""

    aggregate: str = "mean"
    decimals: int | None = None
    strata: str | None = None
    person: str | None = None
    sensitive: str | None = None
    min_diversity: int | None = None
    keep_missing: bool = False
    missing_codes: tuple[str, ...] = ()
    shuffle: bool = False

    def __post_init__(self) -> None:
        """Check the options, and keep them in their checked form."""
        one_of(self.aggregate, "aggregate", AGGREGATES)
        checked: dict[str, Any] = {
            name: true_or_false(getattr(self, name), name) for name in ("keep_missing", "shuffle")
        }
        if self.decimals is not None:
            decimals = whole_number(self.decimals, "decimals", -MOST_DECIMALS)
            checked["decimals"] = min(decimals, MOST_DECIMALS)
        if self.min_diversity is not None:
            checked["min_diversity"] = whole_number(self.min_diversity, "min_diversity", 1)
            if self.sensitive is None:
                raise InvalidInput("min_diversity needs sensitive: the column whose values count.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def roles(self) -> dict[str, str]:
        """The column of each role that is given."""
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}


def checked_codes(given: Any) -> tuple[str, ...]:
    """Return missing codes as texts, from one code, a list, or text with commas between them."""
    if given is None:
        return ()
    codes = given.split(",") if isinstance(given, str) else given
    codes = list(codes) if np.iterable(codes) and not hasattr(codes, "items") else [codes]
    if not all(isinstance(code, str) or is_number(code) for code in codes):
        raise InvalidInput(f"missing_codes must be a list of numbers or words, not {given!r:.60}.")
    return tuple(x.strip() if isinstance(x, str) else str(x).removesuffix(".0") for x in codes)


def refuse_unfit_keys(job: Job) -> None:
    """Raise InvalidInput if the job uses one of `UNFIT_KEYS`, or has no single `min_size`."""
    for key, reason in UNFIT_KEYS.items():
        if getattr(job, key) != getattr(Job, key):
            raise InvalidInput(f"anonymize does not take {key}: {reason}. Leave it out.")
    whole_number(job.min_size, "min_size", 1)  # one promise holds for every row
