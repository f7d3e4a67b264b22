"""Phrases and numbers for the messages about infeasible problems."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distpriv.model.arrays import Bools
from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces

LISTED = 8
# A remedy for fractional weights is sought among so many settings.
SETTINGS = 1_000


def number(value: Any) -> str:
    return f"{int(value)}" if float(value).is_integer() and value < 1e15 else f"{value:.8g}"


def plural(count: Any, noun: str) -> str:
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def load(problem: Problem, amount: Any) -> str:
    """Such as "5 points", or with weights "a weight of 5"."""
    if problem.point_weights is None:
        return plural(amount, "point")
    return f"a weight of {number(amount)}"


def listing(items: Sequence[str]) -> str:
    return ", ".join([*items[:LISTED], *["..."] * (len(items) > LISTED)])


def by_color(problem: Problem, amounts: Any, chosen: Bools | None = None) -> str:
    """Such as "3 'a', 5 'b'"."""
    codes = np.arange(len(amounts)) if chosen is None else np.flatnonzero(chosen)
    return listing([f"{number(amounts[c])} {problem.color_names[c]!r}" for c in codes])


def piece_name(problem: Problem, pieces: Pieces, piece: int) -> str:
    point = int(np.argmax(pieces.of_point == piece))
    vertex = point if problem.vertices is None else int(problem.vertices[point])
    name = problem.points.vs[vertex].attributes().get("name", vertex)
    return f"the graph's piece with vertex {name!r}"


def settings_between(instance: Instance, first: float, last: float) -> Sequence[float]:
    """Round values for a limit on loads, from near `first` to `last`."""
    direction = 1 if last >= first else -1
    if instance.has_whole_loads:
        return range(int(first), int(last) + direction, direction)
    unit = 10.0 ** math.floor(math.log10(max(first, last) / SETTINGS or 1.0))
    end = math.floor(last / unit) + (direction > 0)
    multiples = range(int(first / unit), end + direction, direction)
    return [float(f"{multiple * unit:.8g}") for multiple in multiples]
