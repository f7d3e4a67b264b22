"""Small inputs that are nevertheless cut into shards, and summarised."""

from pathlib import Path

import numpy as np
import pandas as pd

from distpriv import Problem, Solution, verify
from distpriv.runs.job import CONSTRAINT, Job
from distpriv.runs.sharded import run_sharded
from distpriv.runs.sharded_solver import RULE_KEYS
from distpriv.shards.tuning import Sizes


def small(cells=256, shard_rows=1_000):
    """In the plane: so many cells, and so many rows in a shard."""
    return Sizes(4 * shard_rows, 2 * cells, fewest_cells=1, block_rows=500, cells_per_cluster=0)


def towns(n=4_000, seed=0):
    """Crowds of unequal size over a thin background. Colours lean east and west, as 3 to 1."""
    rng = np.random.default_rng(seed)
    middles = rng.random((5, 2))[rng.choice(5, n, p=[0.45, 0.25, 0.15, 0.1, 0.05])]
    points = np.where(rng.random((n, 1)) < 0.3, rng.random((n, 2)), rng.normal(middles, 0.05))
    ranks = np.argsort(np.argsort(points[:, 0] + rng.normal(0, 0.5, n)))
    columns = {"kind": np.where(ranks < n // 4, "west", "east"), "weight": rng.lognormal(0, 1, n)}
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **columns})


def write_parts(frame, folder, files=3, suffix="parquet"):
    folder.mkdir(parents=True)
    for index, rows in enumerate(np.array_split(np.arange(len(frame)), files)):
        part, path = frame.iloc[rows], folder / f"part-{index}.{suffix}"
        if suffix == "parquet":
            part.to_parquet(path, row_group_size=700, index=False)
        else:
            part.to_csv(path, index=False)
    return folder


def sharded_job(source, out, **keys):
    usual = {"columns": "x,y", "workers": 0, "effort": "low", "sharded": True}
    return Job(input=str(source), out=str(out), **usual | keys)


def solved(source, out, sizes=None, on_round=None, **keys):
    return run_sharded(sharded_job(source, out, **keys), on_round, sizes=sizes or small())


def labels_in(out):
    return pd.read_parquet(Path(out, "labels"))


def problem_of(frame, **keys):
    job = sharded_job("in", "out", **keys)
    rules = {key: x for key, x in job.values(CONSTRAINT).items() if key in RULE_KEYS}
    rules |= {key: frame[name].to_numpy() for key, name in job.named_by().items()}
    return Problem(frame[list(job.columns)].to_numpy(), metric=job.metric or "euclidean", **rules)


def check_in_memory(problem, out, summary):
    """The run as a `Solution`, once the checker of ordinary runs has passed it."""
    labels, centers = labels_in(out), pd.read_csv(Path(out, "centers.csv"))
    assert labels["row"].tolist() == list(range(problem.n_points))
    score = summary["objective_value"], summary["objective_bound"]
    solution = Solution(
        labels["cluster"].to_numpy(),
        centers["location"].to_numpy(),
        summary["radius"],
        summary["lower_bound"],
        None,
        objective=problem.objective,
        mean_distance=summary["mean_distance"],
        _score=None if problem.objective == "radius" else score,
        _point_weights=problem.point_weights,
    )
    verify(problem, solution)
    assert centers["size"].tolist() == solution.sizes.tolist()
    return solution
