"""Finds the centres by the usual search on the summary, and adds the rows that it overlooked."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from distpriv.improve.centers.recenter import alternate
from distpriv.model.effort import Effort
from distpriv.model.errors import NotFound
from distpriv.model.pool import InProcessPool, Pool
from distpriv.rules.instance import Clustering, Instance, Outcome
from distpriv.rules.limits import Limits
from distpriv.search.driver import Driver
from distpriv.search.job import SearchJob
from distpriv.search.probe import Probe
from distpriv.search.settings import Settings
from distpriv.search.stages import BOUND_TOTAL, IMPROVE, LOWER, PROVE, TIGHTEN, Stage, stages_of
from distpriv.search.state import SearchState
from distpriv.search.thresholds import one_round
from distpriv.summary.bounds import Evidence, Proven, arguments_from, strongest
from distpriv.summary.cells import Summary, summarise
from distpriv.summary.census import Census
from distpriv.summary.coverage import Coverage, coverage_of
from distpriv.summary.draft import Draft, with_enough_centers
from distpriv.summary.passes import Passes
from distpriv.summary.rows import Rows
from distpriv.summary.units import Units, are_needed

# A summary's row stands for many and cannot be split as they can, so each limit gives way by two
# such rows, but by no more than this share. The later shares are for a search that finds nothing.
# `Units` are tried before all these, and need no play.
PLAY = (0.01, 0.05, 0.25)
# The search is repeated with the rows served worst while they lie this far beyond its radius, so
# many times by effort. Less is the width of a cell, and other rows would take their place.
OVERSHOOT, REPEATS = 1.03, (2, 4, 8)
# Units are searched afresh, which pays only once and only for a wide miss.
OVERSHOOT_OF_UNITS = 1.2
# Failing `max_radius` costs the whole answer, so that gets so many repeats, each aiming lower by
# this multiple of the miss. The first search aims lower by a cell's width, or this share at most.
REPEATS_FOR_MAX_RADIUS, CAUTION, FIRST_CAUTION = 8, 1.25, 0.03
# With more colours than this, cells by colour are too wide to bound the radius by themselves.
FEW_COLORS = 8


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


@dataclass(eq=False)
class CenterSearch:
    passes: Passes
    summary: Summary
    census: Census
    settings: Settings
    effort: Effort
    actors: Callable[[], AbstractContextManager[Pool]]  # they hold CPUs that the passes need
    journal: Journal
    on_round: Callable[[SearchState], None]
    cells: int  # the most that a summary has
    proven: Proven | None = None
    fewer: int | None = None  # clusters, after the planned ones have failed

    def run(self) -> Draft:
        census, rows, drafts = self.census, self.summary.rows, list[Draft]()
        by_radius, cap = census.objective == "radius", math.inf
        if not by_radius and census.max_radius < math.inf:
            width = 2 * self._evidence(self.summary, census, rows, 0.0).offset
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
        by_units = are_needed(draft.instance)
        if turn and by_units:
            return False
        too_wide = (
            radius > (OVERSHOOT_OF_UNITS if by_units else OVERSHOOT) * draft.clustering.radius
        )
        return census.objective == "radius" and too_wide and turn < self.effort.pick(*REPEATS)

    def _searched(
        self, turn: int, rows: Rows, cap: float, start: Draft | None
    ) -> tuple[Instance, Clustering]:
        step = self._step(f"centres-{turn}")
        if (record := self.journal.load(step)) is None:
            summaries = self._summaries() if self.proven is None else []
            with self.actors() as pool:
                record = self._search(turn, rows, cap, start, summaries, pool)
            self._save(step, record)
        state = SearchState.from_record(record["state"])
        assert state.best is not None
        if self.proven is None:
            self.proven = Proven(*record["proven"])
        return self._instance(rows, cap, record["play"]), state.best

    def _search(
        self,
        turn: int,
        rows: Rows,
        cap: float,
        start: Draft | None,
        summaries: list[tuple[Summary, Census]],
        pool: Pool,
    ) -> dict[str, Any]:
        for name, play, instance, units in self._stand_ins(rows, cap):  # noqa: B007
            job = SearchJob(units.instance if units else instance, self.settings, self.effort)
            step = self._step(f"search-{turn}-{name}")
            state = self._driven(step, job, None if units else start, pool)
            if (best := state.best) is not None and len(best.centers):
                break
        else:
            raise NotFound(
                "The search found no valid clustering of the summary, and no proof that there is "
                'none. Try effort="high", another seed, or limits with more play.'
            )
        if summaries:
            self.passes.progress("bounding")
        guide = rows.take(best.centers)
        evidence = [self._evidence(*summary, guide, best.radius) for summary in summaries]
        # Polishing is one task, so it runs beside the arguments for the bounds.
        tasks: list[tuple[Callable[[Any], Any], int]] = [(partial(_polished, best, cap), 0)]
        tasks += [(x, at) for at, some in enumerate(evidence, 1) for x in arguments_from(some)]
        best, *proofs = pool.map(_apply, [job, *evidence], tasks)
        best = units.spread(best) if units else best
        best = with_enough_centers(instance, best, self.census.fewest_clusters)
        record = {"play": play, "state": replace(state, best=best).to_record()}
        return record | ({"proven": astuple(strongest(proofs))} if proofs else {})

    def _stand_ins(
        self, rows: Rows, cap: float
    ) -> Iterator[tuple[float | str, float, Instance, Units | None]]:
        """Ever easier instances, each with a name and its play. Only their centres must be good."""
        instance = self._instance(rows, cap, 0.0)
        if units := Units.of(instance, rows.weights, len(self.summary.masses), self.settings.seed):
            yield 0.0, 0.0, instance, units
        for play in PLAY:
            yield play, play, (instance := self._instance(rows, cap, play)), None
        yield "minimums", PLAY[-1], replace(instance.minimums_only(), outliers=0.0), None

    def _summaries(self) -> list[tuple[Summary, Census]]:
        """For the bounds."""
        summaries = [(self.summary, self.census)]
        if self.census.width > FEW_COLORS:
            finer = summarise(self.passes, self.cells, self.settings.seed, by_color=False)
            summaries.append((finer, self.census.without_colors()))
        return summaries

    def _step(self, name: str) -> str:
        return name if self.fewer is None else f"{name}-of-{self.fewer}"

    def _driven(self, step: str, job: SearchJob, start: Draft | None, pool: Pool) -> SearchState:
        def save(state: SearchState) -> None:
            self.journal.save(step, state.to_record())
            # The search's own bounds hold for the summary only.
            self.on_round(SearchState(state.round, state.stage, best=state.best))

        state, proofs = SearchState(), (TIGHTEN.works, PROVE.works)
        stages = [stage for stage in stages_of(job) if stage.works not in proofs]
        stages = [replace(LOWER, name=x.name) if x is BOUND_TOTAL else x for x in stages]
        # Rows of unequal mass give a poor first clustering where each cluster needs its colours.
        if job.instance.limits.has_color_limits and not job.instance.has_unit_loads:
            is_plain = job.instance.objective == "radius" and IMPROVE not in stages
            stages += AFTER_ADDING * is_plain
        if start is not None and (extended := _extended(job.instance, start.clustering)):
            state, stages = SearchState(best=extended), AFTER_ADDING
        if (record := self.journal.load(step)) is not None:
            state = SearchState.from_record(record)
        driver = Driver(job, state, save)
        driver.run(pool, stages=stages)
        return driver.state

    def _coverage(self, turn: int, rows: Rows, found: Clustering) -> Coverage:
        step, centers = self._step(f"coverage-{turn}"), rows.points[found.centers]
        if (record := self.journal.load(step)) is not None:
            return Coverage(record["radius"], Rows(*record["worst"]))
        coverage = coverage_of(
            self.passes, self.summary, centers, found.radius, self.census.outliers
        )
        self._save(step, {"radius": coverage.radius, "worst": list(coverage.worst)})
        return coverage

    def _save(self, step: str, record: dict[str, Any]) -> None:
        if not self.effort.expired():  # what the clock cut short would not repeat
            self.journal.save(step, record)

    def _evidence(self, summary: Summary, census: Census, centers: Rows, radius: float) -> Evidence:
        reader, seed = self.passes.reader, self.settings.seed
        rows, guide = reader.places(summary.rows.points), reader.places(centers.points).rows
        return Evidence(summary, census, rows, guide, radius, self.effort, seed)

    def _instance(self, rows: Rows, cap: float, play: float) -> Instance:
        """Added rows weigh nothing, as their cells already carry their load."""
        census, n, fee = self.census, len(rows.numbers), self.census.opening_cost
        places = self.passes.reader.places(rows.points)
        places.lasting = True
        masses = np.append(self.summary.masses, np.zeros(n - len(self.summary.masses)))
        return Instance(
            places,
            places,
            rows.colors if census.width > 1 else np.zeros(n, np.int64),
            masses,
            _with_play(census, census.limits_for(n), 2 * float(masses.max()), play),
            max_clusters=min(self.fewer or census.planned, n),
            free_k=census.finds_count,
            outliers=census.outliers,
            max_radius=cap,
            objective=census.objective,
            opening_costs=None if fee is None else np.full(n, float(fee)),
            has_means=self.passes.has_means,
        )


def _apply(shared: list[Any], task: tuple[Callable[[Any], Any], int]) -> Any:
    return task[0](shared[task[1]])


def _polished(best: Clustering, cap: float, job: SearchJob) -> Clustering:
    from distpriv.search.finish import polished  # it loads igraph, which the driver may not need

    return polished(job, best, InProcessPool()) if best.radius <= cap else best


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
