"""Problems and solutions as plain records: a run's state and its checkpoint.

Each format only adds keys, and fields at the end of a step of the trace. What is absent has its
default.
"""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from distpriv.io.storage.files import atomic_write
from distpriv.model.errors import InvalidInput
from distpriv.model.pair_table import PairTable
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution, Step, Witness
from distpriv.objectives import OBJECTIVES
from distpriv.runs.packing import digest_of, pack, unpack
from distpriv.search.settings import Settings
from distpriv.search.state import SearchState

PLAIN = ("min_size", "max_clusters", "outliers", "capacity", "fair", "fair_tolerance", "metric")
# Stored only where they are given, so that a job without them has the fingerprint of format 1.
OPTIONAL = (
    "point_weights",
    "min_colors",
    "fixed_centers",
    "max_radius",
    "opening_cost",
    "min_clusters",
    "balance",
    "strata",
    "borders",
)
# Stored only where they are true, for the same reason.
SWITCHES = ("connected", "link_islands")
# The settings that change the result. Where and for how long a run goes on does not.
DECISIVE = ("method", "effort", "probes", "seed")


def problem_record(problem: Problem) -> dict[str, Any]:
    """Return the problem as a record to store. Optional keys appear only if they are set."""
    names = (*PLAIN, "points", "locations", "vertices", "categorical", "colors", "color_minimum")
    record = {name: getattr(problem, name) for name in names}
    record |= {name: value for name in OPTIONAL if (value := getattr(problem, name)) is not None}
    if not OBJECTIVES[problem.objective].minimises_radius:
        record["objective"] = problem.objective
    record |= {name: True for name in SWITCHES if getattr(problem, name)}
    record["color_names"] = list(map(str, problem.color_names))
    if problem.metric == "graph":
        graph = problem.points
        record["points"] = {
            "vertices": graph.vcount(),
            "edges": np.array(graph.get_edgelist(), np.int64).reshape(-1, 2),
            "weights": np.array(graph.es["weight"] if graph.ecount() else [], np.float64),
            "names": graph.vs["name"] if "name" in graph.vertex_attributes() else None,
        } | ({"directed": True} if graph.is_directed() else {})
    elif isinstance(problem.points, PairTable):
        record["points"] = vars(problem.points)
    return record


def problem_from(record: dict[str, Any], columns: list[str]) -> Problem:
    """Rebuild the problem from its `problem_record` and the names of its columns."""
    points, locations, names = record["points"], record["locations"], record["color_names"]
    if record["metric"] == "graph":
        points = _graph(points)
    elif isinstance(points, dict):
        points = PairTable(**points)
    elif record["categorical"] is not None:
        points, locations = (_frame(part, record["categorical"]) for part in (points, locations))
    minimum = record["color_minimum"]
    # Colours go in as their codes: names that look the same were once apart, and must stay so.
    problem = Problem(
        points,
        locations=locations,
        vertices=record["vertices"],
        colors=record["colors"],
        min_per_color=None if minimum is None else dict(enumerate(minimum)),
        **{name: record[name] for name in (*PLAIN, *OPTIONAL, "objective") if name in record},
        **{name: record.get(name, False) for name in SWITCHES},
    )
    problem.color_names = tuple(names[code] for code in problem.color_names)
    problem.columns = tuple(columns) or None
    return problem


def solution_record(solution: Solution) -> dict[str, Any]:
    """Return the solution as a record to store."""
    witness = None if solution.witness is None else vars(solution.witness)
    trace = [astuple(step) for step in solution.trace]
    return {**vars(solution), "witness": witness, "trace": trace}


def solution_from(record: dict[str, Any]) -> Solution:
    """Rebuild the solution from its `solution_record`."""
    witness = None if record["witness"] is None else Witness(**record["witness"])
    trace = tuple(Step(*step) for step in record["trace"])
    score = None if record.get("_score") is None else tuple(record["_score"])
    return Solution(**{**record, "witness": witness, "trace": trace, "_score": score})


def fingerprint(problem: Problem, settings: Settings, with_borders: bool = True) -> dict[str, Any]:
    """What a saved run must share with the job that resumes it."""
    record = problem_record(problem)
    if not with_borders:
        record.pop("borders", None)
    limits = {
        name: record.pop(name)
        for name in PLAIN
        if np.ndim(record[name]) == 0 and name != "capacity"
    }
    if problem.metric == "graph" and problem.points.ecount():
        from distpriv.model.graph_input import addable_lengths

        record["points"]["weights"] = addable_lengths(problem.points)  # what the search sees
    chosen = {name: getattr(settings, name) for name in DECISIVE}
    plain = {name: repr(value) for name, value in (limits | chosen).items()}
    return {"data": digest_of(record), **plain}


def check_same_job(saved: dict[str, Any], current: dict[str, Any], path: Path | str) -> None:
    """Refuse to resume a run whose `fingerprint` differs from that of the current job."""
    if changed := [name for name in saved if saved[name] != current.get(name)]:
        name = changed[0]
        what = (
            "other data, columns, scaling, weights, rules or objective"
            if name == "data"
            else f"other settings: {name} was {saved[name]} and is now {current.get(name)}"
        )
        raise InvalidInput(
            f"{path} belongs to {what}. Resume with the same job, or start afresh with --overwrite."
        )


def save_checkpoint(path: Path, job: dict[str, Any], state: SearchState) -> None:
    with atomic_write(path) as file:
        file.write(pack("checkpoint", {"job": job, "state": state.to_record()}))


def load_checkpoint(path: Path, job: dict[str, Any]) -> SearchState | None:
    """Return the saved state of the search, or None if there is none.

    Raises InvalidInput if it is damaged or another job's.
    """
    if not path.exists():
        return None
    record = unpack("checkpoint", path.read_bytes(), path)
    check_same_job(record["job"], job, path)
    return SearchState.from_record(record["state"])


def _graph(record: dict[str, Any]) -> Any:
    """Rebuild a graph of igraph from its record."""
    import igraph

    graph = igraph.Graph(
        record["vertices"], record["edges"].tolist(), record.get("directed", False)
    )
    graph.es["weight"] = record["weights"].tolist()
    if record["names"] is not None:
        graph.vs["name"] = record["names"]
    return graph


def _frame(table: Any, categorical: Any) -> Any:
    """Return stored rows as a data frame with these columns as categories, or None for None."""
    import pandas as pd

    if table is None:
        return None
    positions = np.flatnonzero(categorical).tolist()
    return pd.DataFrame(table).astype(dict.fromkeys(positions, "category"))
