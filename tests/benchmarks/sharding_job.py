"""One job of the sharded suites, in a process that imports only what the job needs."""

import json
import sys
import time


def solve(keys, note):
    from distpriv.runs.job import Job
    from distpriv.runs.sharded import run_sharded

    return lambda: run_sharded(Job(**keys, sharded=True), note)


def release(keys, note):
    from distpriv.anonymization.recipe import Recipe
    from distpriv.anonymization.sharded import anonymize_shards
    from distpriv.runs.job import Job

    return lambda: anonymize_shards(Job(**keys, sharded=True), Recipe(shuffle=True), (), note)


def solve_in_memory(keys, _note):
    import pandas as pd

    import distpriv

    points, workers = pd.read_parquet(keys.pop("input")).to_numpy(), keys.pop("workers")
    return lambda: {
        "radius": distpriv.solve(distpriv.Problem(points, **keys), workers=workers).radius
    }


def release_in_memory(keys, _note):
    """The groups that `anonymize` would make, without the memory for its table and audit."""
    import numpy as np
    import pandas as pd

    import distpriv

    points = pd.read_parquet(keys["input"]).to_numpy()
    points = (points - points.mean(axis=0)) / points.std(axis=0)

    def run():
        problem = distpriv.Problem(points, min_size=keys["min_size"])
        labels = distpriv.solve(problem, workers=keys["workers"]).labels
        means = (np.bincount(labels, column) / np.bincount(labels) for column in points.T)
        errors = [np.mean((x - mean[labels]) ** 2) for x, mean in zip(points.T, means, strict=True)]
        return {"information_loss": 100 * np.mean(errors)}

    return run


def main(kind, keys):
    def note(state):
        stages.append((state.stage.split(",")[0], time.perf_counter() - start, time.process_time()))

    run, stages = globals()[kind](json.loads(keys), note), []
    start = time.perf_counter()
    print(json.dumps({"summary": run(), "seconds": time.perf_counter() - start, "stages": stages}))


if __name__ == "__main__":
    main(*sys.argv[1:])
