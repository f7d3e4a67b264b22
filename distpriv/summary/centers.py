"""Finds the centres by the usual search on the summary, and adds the rows that it overlooked."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any, Protocol

import numpy as np

from distpriv.improve.centers.recenter import alternate, recenter
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.caching import cached_property
from distpriv.model.effort import Effort
from distpriv.model.errors import NotFound
from distpriv.model.pool import InProcessPool, Pool
from distpriv.rules.instance import Clustering, Instance, Outcome
from distpriv.rules.limits import Limits
from distpriv.search.driver import Driver
from distpriv.search.job import SearchJob
from distpriv.search.probe import Probe
from distpriv.search.settings import Settings
from distpriv.search.stages import (
    BOUND_TOTAL,
    LOOP,
    LOWER,
    LOWER_AND_TIGHTEN,
    PROVE,
    TIGHTEN,
    Stage,
    stages_of,
)
from distpriv.search.state import SearchState
from distpriv.search.thresholds import one_round
from distpriv.space import Places
from distpriv.summary.bounds import Evidence, Proven, arguments_from, strongest
from distpriv.summary.coverage import Coverage
from distpriv.summary.draft import Draft, with_enough_centers
from distpriv.summary.rows import Rows
from distpriv.summary.spec import ProblemSpec
from distpriv.summary.summarised import Summarised
from distpriv.summary.units import Units, are_needed

# A summary's row stands for many and cannot be split as they can, so each limit gives way by two
# such rows, but by no more than this share. The later shares are for a search that finds nothing.
# `Units` are tried before all these, and need no relaxing.
RELAXATIONS = (0.01, 0.05, 0.25)
# Where a checkpoint keeps that share. Stored runs fix its spelling.
RELAXATION_KEY = "play"
# The search goes on with added rows while some lie this far beyond its radius, at most so many
# times by effort. Added rows bring a miss of about 3% down to one of 0.3%.
OVERSHOOT, REPEATS = 1.005, (2, 4, 8)
# After a narrower miss than this, centres are only moved, as a search gains nothing more. Units
# must be searched afresh, which pays only after a far wider one.
WIDE_MISS, WIDE_MISS_OF_UNITS = 1.05, 1.2
# Failing `max_radius` costs the whole answer, so that gets so many repeats, each aiming lower by
# this multiple of the miss. The first search aims lower by a cell's width, or this share at most.
REPEATS_FOR_MAX_RADIUS, CAUTION, FIRST_CAUTION = 8, 1.25, 0.03


def _recenter(job: SearchJob, probe: Probe) -> Outcome:
    """Run the one probe of `RECENTER`."""
    return Outcome(alternate(job.instance, probe.incumbent, job.effort, TUNING.alternations))


RECENTER = Stage("recentring", one_round(1), (_recenter,), needs_best=True)
# Low effort would give up at once, and so leave the added rows as far out as they are.
AFTER_ADDING = [RECENTER, replace(LOOP, effort="normal")]


class Journal(Protocol):
    """Keeps the results of steps, from which a run resumes."""

    def load(self, step: str) -> dict[str, Any] | None: ...

    def save(self, step: str, record: dict[str, Any]) -> None: ...


class NoJournal:
    """Keeps nothing, for a run whose passes take only seconds."""

    def load(self, step: str) -> dict[str, Any] | None:
        return None

    def save(self, step: str, record: dict[str, Any]) -> None:
        pass


@dataclass(eq=False)
class CenterSearch:
    """Searches a summary in turns. `run` gives the centres, and leaves the bounds in `proven`."""

    summary: Summarised
    spec: ProblemSpec
    settings: Settings
    effort: Effort
    actors: Callable[[], AbstractContextManager[Pool]]  # they hold CPUs that the passes need
    journal: Journal = field(default_factory=NoJournal)
    on_round: Callable[[SearchState], None] = lambda _: None
    proven: Proven | None = None
    fewer: int | None = None  # clusters, after the planned ones have failed
    regions: int = 0  # that the loop has recomputed, in all searches so far
    _placed: tuple[Rows, Places] | None = None  # kept, for the sake of their tree or graph

    def run(self) -> Draft:
        """Return the best draft of several turns, each of which adds rows for the next."""
        spec, rows, drafts = self.spec, self.summary.rows, list[Draft]()
        by_radius, cap = spec.objective.minimises_radius, math.inf
        if not by_radius and spec.max_radius < math.inf:
            width = self.summary.cell_width
            cap = spec.max_radius - min(width, FIRST_CAUTION * spec.max_radius)
        turn, start = 0, None
        while True:
            instance, found, is_rough = self._searched(turn, rows, cap, start)
            coverage = self._coverage(turn, rows, found)
            draft = Draft(rows, instance, found, coverage.radius, is_rough)
            if not is_rough:
                drafts.append(draft)
                if found.radius > cap or not self._should_repeat(draft, turn):
                    return min(drafts, key=lambda draft: draft.radius)
            if not spec.outliers:  # a row that weighs nothing would just be left out
                rows = rows.extended(coverage.added)
            if not by_radius:
                miss = coverage.radius - spec.max_radius
                cap = max(min(cap, found.radius) - CAUTION * miss, 0)
            turn, start = turn + 1, draft if by_radius else None

    def _should_repeat(self, draft: Draft, turn: int) -> bool:
        """Return whether the draft misses rows by enough, and soon enough, for another turn."""
        spec, radius = self.spec, draft.covering_radius
        assert self.proven is not None
        hopeless = self.proven.radius > spec.max_radius or radius <= draft.clustering.radius
        in_vain = spec.objective.minimises_radius and not self._narrows_by_rows
        if hopeless or in_vain or self.effort.expired():
            return False
        if radius > spec.max_radius:
            return turn < REPEATS_FOR_MAX_RADIUS
        repeats = 1 if are_needed(draft.instance) else self.effort.pick(*REPEATS)
        too_wide = radius > OVERSHOOT * draft.clustering.radius
        return spec.objective.minimises_radius and too_wide and turn < repeats

    def _searched(
        self, turn: int, rows: Rows, cap: float, start: Draft | None
    ) -> tuple[Instance, Clustering, bool]:
        """Return a turn's instance and clustering, from the journal or by searching.

        The third value says whether it is *rough*: the polish is then left to the next turn.
        """
        step = self._step(f"centres-{turn}")
        if (record := self.journal.load(step)) is None:
            evidence = self._evidence if self.proven is None else []
            with self.actors() as pool:
                record = self._search(turn, rows, cap, start, evidence, pool)
            self._save(step, record)
        state = SearchState.from_record(record["state"])
        assert state.best is not None
        if self.proven is None and "proven" in record:
            self.proven = Proven(*record["proven"])
        return (
            self._instance(rows, cap, record[RELAXATION_KEY]),
            state.best,
            record.get("rough", False),
        )

    def _search(
        self,
        turn: int,
        rows: Rows,
        cap: float,
        start: Draft | None,
        evidence: list[Evidence],
        pool: Pool,
    ) -> dict[str, Any]:
        """Search for one turn, and return its record.

        The bounds run beside the first turn that is not rough.
        """
        if start is not None and not start.is_rough and not self._misses_widely(start):
            best = _recentred(
                self._instance(rows, cap, RELAXATIONS[0]), start.clustering, self.effort
            )
            return {RELAXATION_KEY: RELAXATIONS[0], "state": SearchState(best=best).to_record()}
        with ExitStack() as running:

            def start_proofs(instance: Instance, guide: Clustering) -> Iterator[Proven]:
                return running.enter_context(closing(_proofs(evidence, instance, guide, pool)))

            proofs = start_proofs(start.instance, start.clustering) if start else None
            relaxation, instance, units, job, state = self._first_found(
                turn, rows, cap, start, pool
            )
            assert state.best is not None
            if not turn and not are_needed(instance) and self._will_add_rows():
                return {RELAXATION_KEY: relaxation, "state": state.to_record(), "rough": True}
            polishing = running.enter_context(
                closing(pool.map(_polished, job, [(state.best, cap)]))
            )
            proofs = proofs or start_proofs(instance, state.best)
            best = next(polishing)
            self.proven = self.proven or strongest(list(proofs))
        best = units.spread(best) if units else best
        best = with_enough_centers(instance, best, self.spec.fewest_clusters)
        proven = self.proven.radius, self.proven.proof, self.proven.objective
        return {
            RELAXATION_KEY: relaxation,
            "state": replace(state, best=best).to_record(),
            "proven": proven,
        }

    def _misses_widely(self, draft: Draft) -> bool:
        """Return whether some rows lie so far beyond the draft that it needs a new search."""
        share = WIDE_MISS_OF_UNITS if are_needed(draft.instance) else WIDE_MISS
        return draft.covering_radius > min(share * draft.clustering.radius, self.spec.max_radius)

    def _will_add_rows(self) -> bool:
        """Whether a second turn is sure to pay. A polish before it would only widen the miss."""
        has_time = self.effort.level != "low" and not self.effort.expired()
        return self._narrows_by_rows and has_time

    @property
    def _narrows_by_rows(self) -> bool:
        """Whether the radius counts, and added rows can lower it."""
        spec = self.spec
        return spec.objective.minimises_radius and self.summary.takes_rows and not spec.outliers

    def _first_found(
        self, turn: int, rows: Rows, cap: float, start: Draft | None, pool: Pool
    ) -> tuple[float, Instance, Units | None, SearchJob, SearchState]:
        """Search the stand-ins in turn, and return the first that has a clustering.

        Returns its relaxation, instance, units, job and final state. Raises NotFound.
        """
        for name, relaxation, instance, units in self._stand_ins(rows, cap):
            job = SearchJob(units.instance if units else instance, self.settings, self.effort)
            step = self._step(f"search-{turn}-{name}")
            state = self._driven(step, job, None if units else start, pool)
            if state.best is not None and len(state.best.centers):
                return relaxation, instance, units, job, state
        raise NotFound(
            "The search found no valid clustering of the summary, and no proof that there is "
            'none. Try effort="high", another seed, or looser limits.'
        )

    @cached_property
    def _evidence(self) -> list[Evidence]:
        return self.summary.evidence(self.effort)

    def _stand_ins(
        self, rows: Rows, cap: float
    ) -> Iterator[tuple[float | str, float, Instance, Units | None]]:
        """Yield ever easier instances, each with its name, relaxation and any units.

        Only their centres must be good.
        """
        instance = self._instance(rows, cap, 0.0)
        if units := Units.of(instance, rows.weights, len(self.summary.masses), self.settings.seed):
            yield 0.0, 0.0, instance, units
        for relaxation in RELAXATIONS:
            yield relaxation, relaxation, (instance := self._instance(rows, cap, relaxation)), None
        yield "minimums", RELAXATIONS[-1], replace(instance.minimums_only(), outliers=0.0), None

    def _step(self, name: str) -> str:
        """Return a step's name in the journal, which differs in a search for `fewer` clusters."""
        return name if self.fewer is None else f"{name}-of-{self.fewer}"

    def _driven(self, step: str, job: SearchJob, start: Draft | None, pool: Pool) -> SearchState:
        """Run the search's stages but its proofs, from the journal or `start`, and return its
        state.
        """

        def save(state: SearchState) -> None:
            self.journal.save(step, state.to_record())
            # The search's own bounds hold for the summary only.
            self.on_round(SearchState(state.round, state.stage, best=state.best))

        state, proofs = SearchState(), (TIGHTEN.works, PROVE.works)
        stages = [stage for stage in stages_of(job) if stage.works not in proofs]
        bounding = BOUND_TOTAL, LOWER_AND_TIGHTEN
        stages = [replace(LOWER, name=x.name) if x in bounding else x for x in stages]
        # Rows of unequal mass give a poor first clustering where each cluster needs its colours.
        starts_poorly = job.instance.limits.has_color_limits and not job.instance.has_unit_loads
        if starts_poorly and job.instance.objective.minimises_radius and job.effort.level == "low":
            stages = [stage for stage in stages if stage is not LOOP] + AFTER_ADDING
        if start is not None:
            extended = _extended(job.instance, start.clustering)
            if job.instance.is_valid(extended.centers, extended.labels):
                state = SearchState(best=extended)
                stages = AFTER_ADDING if self._misses_widely(start) else [RECENTER]
        if (record := self.journal.load(step)) is not None:
            state = SearchState.from_record(record)
        if state.best is None and job.instance.max_clusters < TUNING.many_clusters:
            # Time may run out, and a summary's first clustering takes less than a pass.
            unhurried = Driver(replace(job, effort=Effort(job.effort.level)), state, save)
            unhurried.run(pool, stages=list(takewhile(lambda stage: stage.required, stages)))
            state = unhurried.state
        driver = Driver(job, state, save)
        driver.run(pool, stages=stages)
        self.regions += sum(probe.regions for probe in driver.state.trace)
        return driver.state

    def _coverage(self, turn: int, rows: Rows, found: Clustering) -> Coverage:
        """Return how the centres serve all rows, from the journal or by a pass."""
        step = self._step(f"coverage-{turn}")
        if (record := self.journal.load(step)) is not None:
            return Coverage(record["radius"], Rows(*record["worst"]))
        coverage = self.summary.coverage(rows.take(found.centers), found.radius, self.spec.outliers)
        self._save(step, {"radius": coverage.radius, "worst": list(coverage.added)})
        return coverage

    def _save(self, step: str, record: dict[str, Any]) -> None:
        """Keep a step's record in the journal, unless time has run out."""
        if not self.effort.expired():  # what the clock cut short would not repeat
            self.journal.save(step, record)

    def _instance(self, rows: Rows, cap: float, relaxation: float) -> Instance:
        """Return the instance of these rows within the radius `cap`, with relaxed limits.

        Added rows weigh nothing, as their cells already carry their load.
        """
        spec, n, fee = self.spec, len(rows.numbers), self.spec.opening_cost
        if self._placed is None or self._placed[0] is not rows:
            self._placed = rows, self.summary.places(rows)
        places = self._placed[1]
        masses = np.append(self.summary.masses, np.zeros(n - len(self.summary.masses)))
        return Instance(
            places,
            places,
            rows.colors if spec.width > 1 else np.zeros(n, np.int64),
            masses,
            _relaxed(spec, spec.limits_for(n), 2 * float(masses.max()), relaxation),
            max_clusters=min(self.fewer or spec.planned, n),
            free_k=spec.finds_count,
            outliers=spec.outliers,
            max_radius=cap,
            objective=spec.objective,
            opening_costs=None if fee is None else np.full(n, float(fee)),
            has_means=self.summary.has_means,
        )


def _proofs(
    evidence: list[Evidence], instance: Instance, guide: Clustering, pool: Pool
) -> Generator[Proven]:
    """Start every argument for a bound as a task, and return their results as they come."""
    evidence = [some.guided_by(instance, guide) for some in evidence]
    tasks = [(argue, at) for at, some in enumerate(evidence) for argue in arguments_from(some)]
    return pool.map(_argued, evidence, tasks)


def _argued(evidence: list[Evidence], task: tuple[Callable[[Evidence], Proven], int]) -> Proven:
    """Run one task of `_proofs`."""
    argue, index = task
    return argue(evidence[index])


def _polished(job: SearchJob, task: tuple[Clustering, float]) -> Clustering:
    """Return the task's clustering, polished if it is within the task's radius."""
    from distpriv.search.finish import polished  # it loads igraph, which the driver may not need

    best, cap = task
    return polished(job, best, InProcessPool()) if best.radius <= cap else best


def _relaxed(spec: ProblemSpec, limits: Limits, amount: float, share: float) -> Limits:
    """Return the limits with each moved out by `amount`, but by no more than `share` of itself."""
    if not share:
        return limits
    upper = limits.upper + np.minimum(amount, share * limits.upper)
    if (fewest := spec.fewest_clusters) > 1:  # one cluster fewer must stay too few
        too_large = (spec.total - spec.outliers) / (fewest - 1)
        upper = np.minimum(upper, (limits.upper + too_large) / 2)
    return limits._replace(
        lower=limits.lower - np.minimum(amount, share * limits.lower),
        upper=upper,
        least=limits.least - np.minimum(amount, share * limits.least),
        slack=limits.slack + min(amount, share * spec.total / spec.max_clusters),
        step=1,
    )


def _extended(instance: Instance, clustering: Clustering) -> Clustering:
    """The clustering with the added rows at their nearest centres."""
    added = instance.points[np.arange(len(clustering.labels), instance.n)]
    labels = np.append(clustering.labels, added.nearest(instance.locations[clustering.centers])[0])
    return instance.clustering(clustering.centers, labels)


def _recentred(instance: Instance, start: Clustering, effort: Effort) -> Clustering:
    """Better centres for the added rows. Rows change clusters only if no upper limit minds.

    Nor do they among many clusters with minimums, for the reason that those get `Units`.
    """
    start = _extended(instance, start)
    if len(start.centers) < TUNING.many_clusters or not instance.has_minimum:
        found = alternate(instance.minimums_only(), start, effort, TUNING.alternations)
        if instance.is_valid(found.centers, found.labels):
            return found
    return recenter(instance, start)
