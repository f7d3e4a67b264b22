"""The facts of a run, as `summary.json` and `--json` give them."""

import math
from typing import Any

import numpy as np

from distpriv import __version__
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.runs.inputs.loading import LoadedInput
from distpriv.runs.job import Job
from distpriv.runs.packing import FORMAT
from distpriv.verification import worst_share

# The keys of a job that its summary repeats.
JOB_KEYS = (
    *("min_size", "max_clusters", "capacity", "colors", "min_per_color", "fair", "fair_tolerance"),
    *("point_weights", "min_colors", "fixed_centers", "max_radius", "opening_cost"),
    *("connected", "link_islands"),
    *("min_clusters", "balance", "strata"),
    *("method", "effort", "probes", "seed"),
)


def summarize(
    job: Job, loaded: LoadedInput, problem: Problem, solution: Solution, seconds: float
) -> dict[str, Any]:
    """Return the contents of summary.json for a solved job."""
    sizes, weights, left_out = solution.sizes, solution.weights, solution.labels < 0
    unserved = left_out if problem.point_weights is None else problem.point_weights[left_out]
    return {
        "radius": solution.radius,
        "lower_bound": solution.lower_bound,
        "mean_distance": solution.mean_distance,
        "objective": solution.objective,
        "objective_value": solution.objective_value,
        "objective_bound": solution.objective_bound,
        "ratio": solution.ratio if math.isfinite(solution.ratio) else None,
        "optimal": solution.optimal,
        "factor": solution.factor,
        "proof": solution.proof,
        "stopped": solution.stopped,
        "points": problem.n_points,
        "clusters": len(sizes),
        "smallest_cluster": int(sizes.min()) if len(sizes) else 0,
        "largest_cluster": int(sizes.max(initial=0)),
        "lightest_cluster": float(weights.min()) if len(weights) else 0.0,
        "heaviest_cluster": float(weights.max(initial=0)),
        "outliers": int(np.count_nonzero(left_out)),
        "outlier_weight": float(unserved.sum()),
        "rows_left_out": loaded.rows_left_out,
        "worst_share": worst_share(problem, solution),
        "disconnected_clusters": solution.disconnected_clusters,
        "unit": "km" if problem.metric == "haversine" else loaded.unit or None,
        "directed": problem.metric == "graph" and problem.points.is_directed(),
        "columns": list(loaded.columns),
        "metric": problem.metric,
        "scale": job.scale or "none",
        "max_outliers": job.outliers,
        **{name: getattr(job, name) for name in JOB_KEYS},
        "seconds": round(seconds, 3),
        "format": FORMAT,
        "version": __version__,
    }


def with_objective(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a summary of any format with the entries that format 1 lacked.

    That format knew no objective but the radius, and no weights.
    """
    implied = {
        "objective": "radius",
        "objective_value": summary["radius"],
        "objective_bound": summary["lower_bound"],
        "mean_distance": None,
        "point_weights": None,
        "disconnected_clusters": None,
        "unit": "km" if summary["metric"] == "haversine" else None,
        "directed": False,
    }
    return summary | {name: value for name, value in implied.items() if name not in summary}
