"""Phrases and numbers for the messages about infeasible problems."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distpriv.model.arrays import Bools, Floats
from distpriv.model.problem import Problem
from distpriv.rules.instance import Instance
from distpriv.rules.pieces import Pieces

# A message lists at most this many items, so that it stays readable.
LISTED = 8
# A remedy for fractional weights is sought among at least this many settings, which gives it three
# or four digits.
SETTINGS = 1_000


def number(value: Any) -> str:
    """Return a number as a message shows it: whole, or with up to eight digits."""
    return f"{int(value)}" if float(value).is_integer() and value < 1e15 else f"{value:.8g}"


def plural(count: Any, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "2 rows"."""
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def load(problem: Problem, amount: Any) -> str:
    """Return an amount in words, such as "5 points", or with weights "a weight of 5"."""
    if problem.point_weights is None:
        return plural(amount, "point")
    return f"a weight of {number(amount)}"


def capacities(problem: Problem, instance: Instance) -> Floats:
    """Return each location's capacity as a message gives it: the user's, or that of `balance`."""
    return np.asarray(problem.capacity if problem.balance is None else instance.limits.upper)


def listing(items: Sequence[str]) -> str:
    """Return the first items, joined by commas, and dots if there are more."""
    shown = ", ".join(items[:LISTED])
    return f"{shown}, ..." if len(items) > LISTED else shown


def by_color(problem: Problem, amounts: Any, chosen: Bools | None = None) -> str:
    """Return the amounts of the `chosen` colours, or of all, such as "3 'a', 5 'b'"."""
    codes = np.arange(len(amounts)) if chosen is None else np.flatnonzero(chosen)
    return listing([f"{number(amounts[c])} {problem.color_names[c]!r}" for c in codes])


def piece_name(problem: Problem, pieces: Pieces, piece: int) -> str:
    """Return words that identify a piece: by its stratum, or in a graph by one of its vertices."""
    point = int(np.argmax(pieces.of_point == piece))
    if problem.strata is not None and problem.metric != "graph":
        return f"the stratum {problem.stratum_names[problem.strata[point]]!r}"
    vertex = point if problem.vertices is None else int(problem.vertices[point])
    name = problem.points.vs[vertex].attributes().get("name", vertex)
    whole = "graph" if pieces.instance.strata is None or piece < 0 else "graph or stratum"
    return f"the {whole}'s piece with vertex {name!r}"


def settings_between(instance: Instance, first: float, last: float) -> Sequence[float]:
    """Return round values for a limit on loads, from near `first` to `last`."""
    direction = 1 if last >= first else -1
    if instance.has_whole_loads:
        return range(int(first), int(last) + direction, direction)
    step = 10.0 ** math.floor(math.log10(max(first, last) / SETTINGS or 1.0))
    end = math.floor(last / step) + (1 if direction > 0 else 0)
    multiples = range(int(first / step), end + direction, direction)
    return [float(f"{multiple * step:.8g}") for multiple in multiples]
