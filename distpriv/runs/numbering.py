"""Makes the solver's messages name points as the user's files do."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from distpriv.io.records import location_numbers, vertices_of
from distpriv.model.arrays import Ints
from distpriv.model.errors import DistprivError
from distpriv.model.problem import Problem

# Quoted text is the user's own, such as a colour named "Row 1". It is matched to be passed over.
MENTION = re.compile(
    r"""(?<!\w)'[^']*'|"[^"]*"|"""
    r"\b(?P<noun>Rows?|Point|at point|at location) (?P<numbers>\d+(?:, \d+)*)\b"
    r"(?!(?:, column \S+)? of locations)"
)
AS_VERTEX = {"Row": "Vertex", "Rows": "Vertices", "at location": "at vertex"}


@contextmanager
def numbered_as_input(rows: Ints | None, problem: Problem | None = None) -> Iterator[None]:
    """The solver counts the points that it was given; `rows` are their numbers in the input."""
    try:
        yield
    except DistprivError as error:
        error.args = (MENTION.sub(lambda found: _reworded(found, rows, problem), str(error)),)
        raise


def _reworded(found: re.Match[str], rows: Ints | None, problem: Problem | None) -> str:
    noun = found["noun"]
    if noun is None:
        return found[0]
    numbers, is_site = np.array(found["numbers"].split(", "), np.int64), noun == "at location"
    if problem is not None and problem.metric == "graph" and noun in AS_VERTEX:
        names = problem.points.vs[vertices_of(problem)[is_site][numbers].tolist()]["name"]
        return f"{AS_VERTEX[noun]} {', '.join(map(repr, names))}"
    if rows is None:
        return found[0]
    if not is_site:
        numbers = rows[numbers]
    elif problem is not None:
        numbers = location_numbers(problem, numbers, rows)
    return f"{noun} {', '.join(map(str, numbers))}"
