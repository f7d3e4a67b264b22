"""All that the search knows between two rounds."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

from distpriv.model.solution import Step, Witness
from distpriv.rules.instance import Bound, Clustering


@dataclass(frozen=True, eq=False)
class SearchState:
    """The next round's probes follow from this and the job alone, so a run can resume from it."""

    round: int = 0  # how many rounds are done
    stage: str = ""
    stage_start: int = 0  # how many were done when the stage began
    best: Clustering | None = None
    bound: Bound = field(default_factory=lambda: Bound(0.0, "distances are not negative"))
    trace: tuple[Step, ...] = ()
    objective_bound: float = 0.0  # for an objective other than the radius
    idle_work: float = 0.0  # of this stage; see `patience`
    # What was known when the stage that runs beside this one began, to begin it again on resuming.
    branch: "SearchState | None" = None
    # What a round found that the clock cut short. It would not repeat, so the search goes on
    # without it, and falls back on it if it is cut short again.
    stopgap: "SearchState | None" = None
    # Under `connected`, the best clustering without that rule, from which the search starts.
    guide: Clustering | None = None

    @property
    def radius(self) -> float:
        return math.inf if self.best is None else self.best.radius

    @property
    def optimal(self) -> bool:
        return self.radius <= self.bound.value

    @property
    def stage_rounds(self) -> int:
        return self.round - self.stage_start

    @property
    def stage_steps(self) -> list[Step]:
        return [step for step in self.trace if step.round > self.stage_start]

    def entering(self, stage: str) -> "SearchState":
        """Return the state at the start of this stage, or unchanged if it is in it already."""
        if stage == self.stage:
            return self
        return replace(self, stage=stage, stage_start=self.round, idle_work=0.0, branch=None)

    def with_branch(self) -> "SearchState":
        """Return the state with a copy of itself as its `branch`, unless it has one.

        Bounds read no labels, so the copy keeps none.
        """
        if self.branch is not None:
            return self
        assert self.best is not None
        best = replace(self.best, labels=self.best.labels[:0])
        branch = SearchState(self.round, "", self.round, best, self.bound)
        return replace(self, branch=branch)

    def with_best_of(
        self, other: "SearchState", rank: Callable[[Clustering], Any]
    ) -> "SearchState":
        """Return this state with the better clustering and the higher bounds of the two."""
        found = [state.best for state in (self, other) if state.best is not None]
        return replace(
            self,
            best=min(found, key=rank, default=None),
            bound=max(self.bound, other.bound, key=lambda bound: bound.value),
            objective_bound=max(self.objective_bound, other.objective_bound),
        )

    def to_record(self) -> dict[str, Any]:
        """Return the state as a record for a checkpoint."""
        witness = self.bound.witness
        return {
            "round": self.round,
            "stage": self.stage,
            "stage_start": self.stage_start,
            "best": None if self.best is None else vars(self.best),
            "bound": {**vars(self.bound), "witness": None if witness is None else vars(witness)},
            "trace": [list(astuple(step)) for step in self.trace],
            "objective_bound": self.objective_bound,
            "idle_work": self.idle_work,
            **({} if self.guide is None else {"guide": vars(self.guide)}),
            "branch": self.branch and self.branch.to_record(),
            "stopgap": self.stopgap and self.stopgap.to_record(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "SearchState":
        """Rebuild a state from `to_record`. Keys that older formats lack get their defaults."""
        bound, witness = record["bound"], record["bound"]["witness"]
        return cls(
            record["round"],
            record["stage"],
            record["stage_start"],
            _clustering_from(record["best"]),
            Bound(bound["value"], bound["proof"], None if witness is None else Witness(**witness)),
            tuple(Step(*step) for step in record["trace"]),
            record.get("objective_bound", 0.0),
            record.get("idle_work", 0.0),
            cls.from_record(branch) if (branch := record.get("branch")) else None,
            cls.from_record(stopgap) if (stopgap := record.get("stopgap")) else None,
            _clustering_from(record.get("guide")),
        )


def _clustering_from(record: dict[str, Any] | None) -> Clustering | None:
    """Rebuild a clustering from its record, or return None for None."""
    if record is None:
        return None
    centers, labels = (np.array(record[name], np.int64) for name in ("centers", "labels"))
    return Clustering(centers, labels, record["radius"])
