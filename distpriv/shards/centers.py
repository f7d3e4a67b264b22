"""Finds the centres by the usual search on the summary, and adds the rows that it overlooked."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import astuple, dataclass, replace
from typing import Any, Protocol

import numpy as np

from distpriv.improve.centers.recenter import alternate
from distpriv.model.effort import Effort
from distpriv.model.errors import NotFound
from distpriv.model.pool import Pool
from distpriv.rules.instance import Clustering, Instance, Outcome
from distpriv.rules.limits import Limits
from distpriv.search.driver import Driver
from distpriv.search.finish import polished
from distpriv.search.job import SearchJob
from distpriv.search.probe import Probe
from distpriv.search.settings import Settings
from distpriv.search.stages import IMPROVE, PROVE, TIGHTEN, Stage, stages_of
from distpriv.search.state import SearchState
from distpriv.search.thresholds import one_round
from distpriv.shards.bounds import Evidence, Proven, prove
from distpriv.shards.census import MOST_CLUSTERS, Census
from distpriv.shards.coverage import Coverage, coverage_of
from distpriv.shards.rows import Rows
from distpriv.shards.summary import Summary
from distpriv.shards.survey import Shards
from distpriv.shards.units import Units

# A summary's row stands for many and cannot be split as they can, so each limit gives way by two
# such rows, but by no more than this share. The later shares are for a search that finds nothing.
# `Units` are tried before all these, and need no play.
PLAY = (0.01, 0.05, 0.25)
# The search is repeated with the rows served worst while they lie this far beyond its radius, so
# many times by effort. Less is the width of a cell, and other rows would take their place.
OVERSHOOT, REPEATS = 1.03, (2, 4, 8)
# Failing `max_radius` costs the whole answer, so that gets so many repeats, each aiming lower by
# this multiple of the miss. The first search aims lower by a cell's width, or this share at most.
REPEATS_FOR_MAX_RADIUS, CAUTION, FIRST_CAUTION = 8, 1.25, 0.03


def _recenter(job: SearchJob, probe: Probe) -> Outcome:
    return Outcome(alternate(job.instance, probe.incumbent, job.effort))


# Low effort would not improve at all, and so leave the added rows as far out as they are.
AFTER_ADDING = [
    Stage("recentring", one_round(1), (_recenter,), needs_best=True),
    replace(IMPROVE, effort="normal"),
]


class Journal(Protocol):
    """Keeps the results of steps, from which a run resumes."""

    def load(self, step: str) -> dict[str, Any] | None: ...

    def save(self, step: str, record: dict[str, Any]) -> None: ...


@dataclass(frozen=True, eq=False)
class Draft:
    """A clustering of the summary's rows, followed by those that were added."""

    rows: Rows
    instance: Instance
    clustering: Clustering
    covering_radius: float  # on all rows, if there were no limits

    @property
    def radius(self) -> float:
        return max(self.covering_radius, self.clustering.radius)

    @property
    def centers(self) -> Rows:
        return self.rows.take(self.clustering.centers)


@dataclass(eq=False)
class CenterSearch:
    shards: Shards
    summary: Summary
    census: Census
    settings: Settings
    effort: Effort
    actors: Callable[[], AbstractContextManager[Pool]]  # they hold CPUs that the passes need
    journal: Journal
    on_round: Callable[[SearchState], None]
    proven: Proven | None = None

    def run(self) -> Draft:
        census, rows, drafts = self.census, self.summary.rows, list[Draft]()
        by_radius, cap = census.objective == "radius", math.inf
        if not by_radius and census.max_radius < math.inf:
            width = 2 * self._evidence(rows, 0.0).offset
            cap = census.max_radius - min(width, FIRST_CAUTION * census.max_radius)
        while True:
            turn, start = len(drafts), drafts[-1] if drafts and by_radius else None
            instance, found = self._searched(turn, rows, cap, start)
            coverage = self._coverage(turn, rows, found)
            drafts.append(Draft(rows, instance, found, coverage.radius))
            if found.radius > cap or not self._should_repeat(drafts[-1], turn):
                return min(drafts, key=lambda draft: draft.radius)
            if not census.outliers:  # a row that weighs nothing would just be left out
                new = coverage.worst.take(~np.isin(coverage.worst.numbers, rows.numbers))
                rows = Rows.joined(rows, new)
            if not by_radius:
                cap = max(
                    min(cap, found.radius) - CAUTION * (coverage.radius - census.max_radius), 0
                )

    def _should_repeat(self, draft: Draft, turn: int) -> bool:
        census, radius = self.census, draft.covering_radius
        assert self.proven is not None
        hopeless = self.proven.radius > census.max_radius or radius <= draft.clustering.radius
        if hopeless or self.effort.expired() or (census.outliers and census.objective == "radius"):
            return False
        if radius > census.max_radius:
            return turn < REPEATS_FOR_MAX_RADIUS
        # Limits that bind from above are searched afresh each time, which seldom pays twice.
        if turn and not draft.instance.is_monotone:
            return False
        too_wide = radius > OVERSHOOT * draft.clustering.radius
        return census.objective == "radius" and too_wide and turn < self.effort.pick(*REPEATS)

    def _searched(
        self, turn: int, rows: Rows, cap: float, start: Draft | None
    ) -> tuple[Instance, Clustering]:
        step = f"centres-{turn}"
        if (record := self.journal.load(step)) is None:
            with self.actors() as pool:
                record = self._search(turn, rows, cap, start, pool)
            self._save(step, record)
        state = SearchState.from_record(record["state"])
        assert state.best is not None
        if turn == 0:
            self.proven = Proven(*record["proven"])
        return self._instance(rows, cap, record["play"]), state.best

    def _search(
        self, turn: int, rows: Rows, cap: float, start: Draft | None, pool: Pool
    ) -> dict[str, Any]:
        count, fewest = len(self.summary.masses), self.census.fewest_clusters
        for play in (0.0, *PLAY):
            instance, units = self._instance(rows, cap, play), None
            if not play and not (units := Units.of(instance, count, fewest, self.settings.seed)):
                continue
            job = SearchJob(units.instance if units else instance, self.settings, self.effort)
            state = self._driven(f"search-{turn}-{play}", job, None if units else start, pool)
            if state.best is not None and len(state.best.centers):
                break
        else:
            raise NotFound(
                "The search found no valid clustering of the summary, and no proof that there is "
                'none. Try effort="high", another seed, or limits with more play.'
            )
        best = polished(job, state.best, pool) if state.radius <= cap else state.best
        best = units.spread(best) if units else best
        record = {"play": play, "state": replace(state, best=best).to_record()}
        if turn == 0:
            self.shards.progress("bounding")
            evidence = self._evidence(rows.take(best.centers), best.radius)
            record["proven"] = astuple(prove(evidence, pool))
        return record

    def _driven(self, step: str, job: SearchJob, start: Draft | None, pool: Pool) -> SearchState:
        def save(state: SearchState) -> None:
            self.journal.save(step, state.to_record())
            # The search's own bounds hold for the summary only.
            self.on_round(SearchState(state.round, state.stage, best=state.best))

        state, proofs = SearchState(), (TIGHTEN.works, PROVE.works)
        stages = [stage for stage in stages_of(job) if stage.works not in proofs]
        if start is not None and (extended := _extended(job.instance, start.clustering)):
            state, stages = SearchState(best=extended), AFTER_ADDING
        if (record := self.journal.load(step)) is not None:
            state = SearchState.from_record(record)
        driver = Driver(job, state, save)
        driver.run(pool, stages=stages)
        return driver.state

    def _coverage(self, turn: int, rows: Rows, found: Clustering) -> Coverage:
        step, centers = f"coverage-{turn}", rows.points[found.centers]
        if (record := self.journal.load(step)) is not None:
            return Coverage(record["radius"], Rows(*record["worst"]))
        coverage = coverage_of(
            self.shards, self.summary, centers, found.radius, self.census.outliers
        )
        self._save(step, {"radius": coverage.radius, "worst": list(coverage.worst)})
        return coverage

    def _save(self, step: str, record: dict[str, Any]) -> None:
        if not self.effort.expired():  # what the clock cut short would not repeat
            self.journal.save(step, record)

    def _evidence(self, centers: Rows, radius: float) -> Evidence:
        reader, seed = self.shards.reader, self.settings.seed
        rows, guide = reader.places(self.summary.rows.points), reader.places(centers.points).rows
        return Evidence(self.summary, self.census, rows, guide, radius, self.effort, seed)

    def _instance(self, rows: Rows, cap: float, play: float) -> Instance:
        """Added rows weigh nothing, as their cells already carry their load."""
        census, n, fee = self.census, len(rows.numbers), self.census.opening_cost
        places = self.shards.reader.places(rows.points)
        places.lasting = True
        masses = np.append(self.summary.masses, np.zeros(n - len(self.summary.masses)))
        return Instance(
            places,
            places,
            rows.colors if census.width > 1 else np.zeros(n, np.int64),
            masses,
            _with_play(census, census.limits_for(n), 2 * float(masses.max()), play),
            max_clusters=min(census.max_clusters, MOST_CLUSTERS, n),
            free_k=census.objective == "count" or fee is not None,
            outliers=census.outliers,
            max_radius=cap,
            objective=census.objective,
            opening_costs=None if fee is None else np.full(n, float(fee)),
            has_means=self.shards.reader.metric == "euclidean",
        )


def _with_play(census: Census, limits: Limits, amount: float, share: float) -> Limits:
    if not share:
        return limits
    upper = limits.upper + np.minimum(amount, share * limits.upper)
    if (fewest := census.fewest_clusters) > 1:  # one cluster fewer must stay too few
        too_large = (census.total - census.outliers) / (fewest - 1)
        upper = np.minimum(upper, (limits.upper + too_large) / 2)
    return limits._replace(
        lower=limits.lower - np.minimum(amount, share * limits.lower),
        upper=upper,
        least=limits.least - np.minimum(amount, share * limits.least),
        slack=limits.slack + min(amount, share * census.total / census.max_clusters),
        step=1,
    )


def _extended(instance: Instance, clustering: Clustering) -> Clustering | None:
    """The clustering with the added rows at their nearest centres, if that is valid."""
    added = instance.points[np.arange(len(clustering.labels), instance.n)]
    labels = np.append(clustering.labels, added.nearest(instance.locations[clustering.centers])[0])
    valid = instance.is_valid(clustering.centers, labels)
    return instance.clustering(clustering.centers, labels) if valid else None
