"""What a finished sharded run keeps: the centres, a summary, and a state to check them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distpriv.io.storage.files import complete_pending
from distpriv.model.arrays import Floats
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.runs.directory import SHARDED_STATE, Columns, Run
from distpriv.runs.inputs.loading import LoadedInput
from distpriv.runs.job import Job
from distpriv.runs.packing import unpack
from distpriv.runs.stored import solution_from, solution_record
from distpriv.runs.summary import summarize
from distpriv.shards.labelling import Labelled
from distpriv.shards.survey import Shards
from distpriv.summary.rows import Rows
from distpriv.verification.sharded import Claim, ClusterSums

# The stored format's name for the sums.
SUMS_KEY = "tally"


@dataclass(frozen=True, eq=False)
class ShardedRun:
    """A finished sharded run, as its state holds it.

    `solution` has the figures of all rows, but the labels of `sample` only.
    """

    reading: dict[str, Any]  # how to read the shards again
    claim: Claim
    sums: ClusterSums
    sites: Floats  # the centres as they were read
    sample: Rows
    solution: Solution
    summary: dict[str, Any]
    job: dict[str, Any]  # the fingerprint

    @classmethod
    def of(
        cls,
        job: Job,
        shards: Shards,
        files: dict[str, int],
        claim: Claim,
        labelled: Labelled,
        proofs: Solution,
        sites: Floats,
    ) -> "ShardedRun":
        """Gather what is stored of a solved job. `proofs` is the solution that has the bounds."""
        sums, rows, labels = labelled
        solution = _solution_for_all_rows(proofs, claim, sums, rows, labels)
        run = cls(_reading_record(shards, files), claim, sums, sites, rows, solution, {}, {})
        columns = shards.reader.columns
        loaded = LoadedInput(None, rows_left_out=shards.rows_left_out, columns=columns)
        summary = summarize(job, loaded, run.sampled_problem(), run.solution, 0.0)
        return replace(
            run, summary=summary | _counts_of_all_rows(sums) | {"shards": len(shards.parts)}
        )

    def sampled_problem(self) -> Problem:
        """Return the job's problem on the sampled rows."""
        claim, rows = self.claim, self.sample
        colors = np.array(claim.color_names, object)[rows.colors] if claim.color_names else None
        rules: dict[str, Any] = claim.rules | {"point_weights": rows.weights}
        problem = Problem(rows.points, colors=colors, metric=claim.metric, **rules)
        problem.columns = tuple(self.reading["reader"]["columns"])
        return problem

    def as_sample(self) -> Run:
        """Return the sample as an ordinary run, which a report can draw."""
        return Run(self.sampled_problem(), self.solution, self.summary, self.sample.numbers, {}, {})

    def centers_table(self) -> Columns:
        """Return the columns of centers.csv."""
        sums, rules, k = self.sums, self.claim.rules, len(self.sites)
        columns: Columns = [("cluster", np.arange(k)), ("location", self.claim.center_rows)]
        columns += [("size", sums.sizes), ("radius", sums.radii)]
        if rules["point_weights"] is not None:
            columns.append(("weight", sums.weights))
        if rules["opening_cost"] is not None:
            columns.append(("opening_cost", np.full(k, float(rules["opening_cost"]))))
        return [*columns, *zip(self.reading["reader"]["columns"], self.sites.T, strict=True)]

    def to_record(self) -> dict[str, Any]:
        """Return the run as plain values, which `read` turns back."""
        parts = {"claim": vars(self.claim), "solution": solution_record(self.solution)}
        record = {**vars(self), **parts, "sample": list(self.sample)}
        record[SUMS_KEY] = list(record.pop("sums"))
        return record

    @classmethod
    def read(cls, folder: Path) -> "ShardedRun":
        """Return the sharded run that is stored in a folder."""
        complete_pending(folder)
        path = folder / SHARDED_STATE
        record = unpack("sharded run", path.read_bytes(), path)
        parts: dict[str, Any] = {
            "claim": Claim(**record["claim"]),
            "solution": solution_from(record["solution"]),
            "sums": ClusterSums(*record.pop(SUMS_KEY)),
            "sample": Rows(*record["sample"]),
        }
        return cls(**record | parts)


def _solution_for_all_rows(
    proofs: Solution, claim: Claim, sums: ClusterSums, rows: Rows, labels: Any
) -> Solution:
    """Return a solution with the sample's labels, the figures of all rows and proven bounds.

    The bounds have been checked, so they exceed the values by rounding at most.
    """
    radius, value = float(sums.radii.max(initial=0.0)), claim.objective_value(sums)
    served, score = sums.weights.sum(), proofs._score
    return replace(
        proofs,
        labels=labels,
        centers=np.searchsorted(rows.numbers, claim.center_rows),
        radius=radius,
        lower_bound=min(proofs.lower_bound, radius),
        witness=None,
        mean_distance=float(sums.distances.sum() / served) if served else None,
        _score=score
        and (value, value if _is_proven_optimal(proofs, value) else min(score[1], value)),
        _point_weights=rows.weights,
    )


def _is_proven_optimal(proofs: Solution, value: float) -> bool:
    """Whether the solver proved this very value optimal, adding it up in another order."""
    return proofs.optimal and bool(np.isclose(proofs.objective_value, value, rtol=1e-9, atol=0))


def _counts_of_all_rows(sums: ClusterSums) -> dict[str, Any]:
    """Return the summary's entries that a sample cannot give."""
    sizes, weights = (part if len(part) else np.zeros(1) for part in (sums.sizes, sums.weights))
    return {
        "points": int(sums.counts.sum()),
        "smallest_cluster": int(sizes.min()),
        "largest_cluster": int(sizes.max()),
        "lightest_cluster": float(weights.min()),
        "heaviest_cluster": float(weights.max()),
        "outliers": int(sums.counts[0].sum()),
        "outlier_weight": float(sums.loads[0].sum()),
    }


def _reading_record(shards: Shards, files: dict[str, int]) -> dict[str, Any]:
    """Return the record from which the same shards can be read again.

    Files go by their places in name order, so a run that holds its own copy can be moved.
    """
    source, places = shards.reader.source, {name: place for place, name in enumerate(files)}
    return {
        "source": source.name,
        "delimiter": source.delimiter,
        "sizes": list(files.values()),
        "reader": {name: x for name, x in vars(shards.reader).items() if name != "source"},
        "parts": [
            part._replace(pieces=[(places[name], *span) for name, *span in part.pieces])  # type: ignore[arg-type]
            for part in shards.parts
        ],
    }
