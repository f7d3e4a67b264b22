"""The facts of a run, as `summary.json` and `--json` give them."""

import math
from typing import Any

import numpy as np

from distpriv import __version__
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.runs.job import Job
from distpriv.runs.loading import LoadedInput
from distpriv.runs.packing import FORMAT
from distpriv.verification import worst_share

JOB_KEYS = (
    *("min_size", "max_clusters", "capacity", "colors", "min_per_color", "fair", "fair_tolerance"),
    *("method", "effort", "probes", "seed"),
)


def summarize(
    job: Job, loaded: LoadedInput, problem: Problem, solution: Solution, seconds: float
) -> dict[str, Any]:
    sizes = solution.sizes
    return {
        "radius": solution.radius,
        "lower_bound": solution.lower_bound,
        "ratio": solution.ratio if math.isfinite(solution.ratio) else None,
        "optimal": solution.optimal,
        "factor": solution.factor,
        "proof": solution.proof,
        "stopped": solution.stopped,
        "points": problem.n_points,
        "clusters": len(sizes),
        "smallest_cluster": int(sizes.min()) if len(sizes) else 0,
        "largest_cluster": int(sizes.max(initial=0)),
        "outliers": int(np.count_nonzero(solution.labels < 0)),
        "rows_left_out": loaded.rows_left_out,
        "worst_share": worst_share(problem, solution),
        "columns": list(loaded.columns),
        "metric": problem.metric,
        "scale": job.scale or "none",
        "max_outliers": job.outliers,
        **{name: getattr(job, name) for name in JOB_KEYS},
        "seconds": round(seconds, 3),
        "format": FORMAT,
        "version": __version__,
    }
