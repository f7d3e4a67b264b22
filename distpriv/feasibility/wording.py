"""Phrases for the messages about infeasible problems."""

import numpy as np

from distpriv.feasibility.counting import Pieces
from distpriv.instance import Instance
from distpriv.model.arrays import Bools, Ints
from distpriv.model.problem import Problem

LISTED_COLORS = 8


def plural(count: int | np.integer, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def by_color(problem: Problem, counts: Ints, chosen: Bools | None = None) -> str:
    """Such as "3 'a', 5 'b'"."""
    codes = np.arange(len(counts)) if chosen is None else np.flatnonzero(chosen)
    parts = [f"{counts[code]} {problem.color_names[code]!r}" for code in codes[:LISTED_COLORS]]
    return ", ".join(parts + ["..."] * (len(codes) > LISTED_COLORS))


def piece_name(problem: Problem, pieces: Pieces, piece: int) -> str:
    point = int(np.argmax(pieces.of_point == piece))
    vertex = point if problem.vertices is None else int(problem.vertices[point])
    named = "name" in problem.points.vs.attributes()
    return (
        f"the graph's piece with vertex {problem.points.vs[vertex]['name'] if named else vertex!r}"
    )


def smallest_cluster_rule(problem: Problem, instance: Instance) -> str:
    """The smallest valid size, and the settings behind it."""
    reasons = [f"min_size={problem.min_size}"]
    if instance.color_minimum is not None:
        reasons.append(f"min_per_color {by_color(problem, instance.color_minimum)}")
    if instance.fair:
        reasons.append(f"fair, in the ratio {by_color(problem, instance.fairlet)}")
    size = plural(instance.smallest_cluster, "point")
    return f"A cluster needs at least {size} ({'; '.join(reasons)})"
