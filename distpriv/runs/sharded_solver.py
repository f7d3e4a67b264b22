"""Solves a sharded job: whole if it is small, and else on a summary of its rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from distpriv.cluster.pools import open_pool
from distpriv.io.notes import note
from distpriv.model.arrays import Floats, Ints
from distpriv.model.effort import Effort
from distpriv.model.errors import Infeasible, NotFound
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.runs.job import CONSTRAINT, Job
from distpriv.runs.memory import summary_workers
from distpriv.runs.numbering import numbered_as_input
from distpriv.runs.sharded_directory import RunFolder
from distpriv.runs.sharded_input import OnRound
from distpriv.search.state import SearchState
from distpriv.shards.labelling import Labelled, label_as_given, label_by_flow
from distpriv.shards.rows import Reader
from distpriv.shards.spec import spec_of
from distpriv.shards.survey import Shards
from distpriv.shards.tuning import Sizes
from distpriv.summary.cells import Summary, sample_of
from distpriv.summary.centers import CenterSearch
from distpriv.summary.coordinates import SummarisedCoordinates
from distpriv.summary.draft import Draft
from distpriv.summary.pricing import Preassigned
from distpriv.summary.rows import Rows
from distpriv.summary.spec import ProblemSpec
from distpriv.verification.sharded import Claim

RULE_KEYS = (
    *("min_size", "max_clusters", "outliers", "capacity", "point_weights", "min_per_color"),
    *("min_colors", "fair", "fair_tolerance", "max_radius", "objective", "opening_cost"),
)
# If the rows cannot be assigned to the centres, the search is repeated with these shares of them.
FEWER = (0.9, 0.5, 0.0)


@dataclass(frozen=True, eq=False)
class ShardedSolver:
    """Each way to solve gives the centres, the labelled rows' figures, and the bounds."""

    job: Job
    shards: Shards
    folder: RunFolder
    effort: Effort
    workers: int | None
    is_local: bool
    on_round: OnRound

    @property
    def rules(self) -> dict[str, Any]:
        return {key: x for key, x in self.job.values(CONSTRAINT).items() if key in RULE_KEYS}

    def solved(self, sizes: Sizes) -> tuple[Claim, Labelled, Solution]:
        """Solve the input whole if it is no larger than its summary, and else by the summary."""
        totals, columns = self.shards.totals, len(self.shards.reader.columns)
        if totals.n <= sizes.cells(columns):
            return self.whole()
        spec = spec_of(totals, self.rules)
        cells = sizes.cells(columns, spec.planned)
        return self.whole() if totals.n <= cells else self.summarised(spec, cells)

    def whole(self) -> tuple[Claim, Labelled, Solution]:
        """Read all rows and solve them in memory, for an input no larger than a summary."""
        from distpriv.solver.run import run_search  # larger inputs need little of what it loads

        job, reader, rows = self.job, self.shards.reader, sample_of(self.shards, 1.0, 0)
        colors = np.array(reader.color_names, object)[rows.colors] if job.colors else None
        rules = self.rules
        rules["point_weights"] = rows.weights if job.point_weights else None
        saved = self.folder.load("search")

        def save(state: SearchState) -> None:
            self.folder.save("search", state.to_record())
            if self.on_round is not None:
                self.on_round(state)

        problem = Problem(rows.points, colors=colors, metric=reader.metric, **rules)
        with numbered_as_input(rows.numbers, problem):
            resume = None if saved is None else SearchState.from_record(saved)
            solution = run_search(problem, job.settings(), resume=resume, on_round=save)
        claim = self._claim(rows.take(solution.centers))
        preassigned = Preassigned(rows.numbers, solution.labels)
        return claim, label_as_given(self.shards, preassigned, claim, self.folder.staging), solution

    def summarised(self, spec: ProblemSpec, cells: int) -> tuple[Claim, Labelled, Solution]:
        """Find centres on a summary of about `cells` rows, and then label all rows.

        If the rows cannot be assigned to those centres, the search is repeated with fewer.
        """
        job, shards = self.job, self.shards
        workers = self.workers and min(self.workers, job.probes)
        workers = summary_workers(cells, len(shards.reader.columns), workers, self.is_local)
        saved = self.folder.load("summary")
        earlier = None if saved is None else Summary.from_record(saved)
        summarised = SummarisedCoordinates(shards, spec, cells, job.seed, earlier)
        summary, settings = summarised.summary, job.settings()
        if saved is None:
            self.folder.save("summary", summary.to_record())
        actors = partial(open_pool, workers and min(workers, job.probes))
        show, shares = self.on_round or (lambda _: None), iter(FEWER)
        search = CenterSearch(summarised, spec, settings, self.effort, actors, self.folder, show)
        while True:
            draft, proofs = self._searched(search)
            claim, folder = self._claim(draft.centers), self.folder.staging
            try:
                labelled = label_by_flow(shards, draft, spec, summary.heavy, claim, folder)
                break
            except NotFound:  # fewer clusters have more rows each, and fewer limits to meet
                count, fewest = len(claim.centers), spec.fewest_clusters
                if spec.max_radius < np.inf or (count <= fewest and not spec.may_serve_all(count)):
                    raise
                if count <= fewest:
                    spec = replace(spec, outliers=0.0)
                search.fewer = max(int(count * next(shares, 0.0)), fewest)
        if spec.is_capped and len(claim.centers) == spec.planned:
            note(f"The search opened no more than {spec.planned:,} clusters; see max_clusters.")
        return claim, labelled, proofs

    def _searched(self, search: CenterSearch) -> tuple[Draft, Solution]:
        """The centres, and a solution that has only the bounds."""
        job, spec, draft, proven = self.job, search.spec, search.run(), search.proven
        assert proven is not None
        stopped = "time limit" if self.effort.expired() else None
        if proven.radius > spec.max_radius:
            raise Infeasible(
                f"No clustering is within max_radius={spec.max_radius:g}: the radius is at least "
                f"{proven.radius:.6g} ({proven.proof}). Raise max_radius, or loosen another rule."
            )
        if draft.radius > spec.max_radius:
            raise NotFound(
                f"The search found no clustering within max_radius={spec.max_radius:g}, and no "
                f'proof that there is none. It came to about {draft.radius:.6g}. Try effort="high"'
                + (f", or max_clusters above {spec.planned:,}" if spec.is_capped else "")
                + "."
            )
        score = None if spec.objective.minimises_radius else (0.0, float(proven.objective))
        none = np.empty(0, np.int64)
        proofs = Solution(none, none, 0.0, proven.radius, None, proven.proof, _score=score)
        return draft, replace(proofs, stopped=stopped, objective=job.objective)

    def sites(self, claim: Claim) -> Floats:
        """The centres as they were read."""
        if self.shards.reader.shift is None:
            return claim.centers
        unscaled = replace(self.shards, reader=replace(self.shards.reader, shift=None))
        rows = Rows.joined(*unscaled.each("reading the centres", _among, claim.center_rows))
        return rows.points[np.searchsorted(rows.numbers, claim.center_rows)]

    def _claim(self, centers: Rows) -> Claim:
        reader = self.shards.reader
        return Claim(self.rules, reader.metric, reader.color_names, centers.numbers, centers.points)


def _among(_reader: Reader, rows: Rows, numbers: Ints) -> Rows:
    return rows.take(np.isin(rows.numbers, numbers))
