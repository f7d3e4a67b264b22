"""Makes the solver's messages name points as the user's files do."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from distpriv.io.records import location_numbers
from distpriv.model.arrays import Ints
from distpriv.model.errors import DistprivError
from distpriv.model.pair_table import PairTable
from distpriv.model.problem import Problem, vertices_of

# Quoted text is the user's own, such as a colour named "Row 1". It is matched to be passed over.
MENTION = re.compile(
    r"""(?<!\w)'[^']*'|"[^"]*"|"""
    r"\b(?P<noun>Rows?|Point|at point|with point|at location) (?P<numbers>\d+(?:, \d+)*)\b"
    r"(?!(?:, column \S+)? of locations)"
)
# What the nouns of a message become for a network, and for a table of pairs.
AS_VERTEX = {"Row": "Vertex", "Rows": "Vertices", "at location": "at vertex"}
AS_PAIR_END = {"Row": "Origin", "Rows": "Origins", "at location": "at destination"}


@contextmanager
def numbered_as_input(rows: Ints | None, problem: Problem | None = None) -> Iterator[None]:
    """Reword the errors raised within, so that they number and name points as the input does.

    The solver counts the points that it was given; `rows` are their numbers in the input.
    """
    try:
        yield
    except DistprivError as error:
        error.args = (MENTION.sub(lambda found: _reworded(found, rows, problem), str(error)),)
        raise


def _reworded(found: re.Match[str], rows: Ints | None, problem: Problem | None) -> str:
    """Return one match of `MENTION` with the input's row numbers, vertices or ids."""
    noun = found["noun"]
    if noun is None:
        return found[0]
    numbers, is_site = np.array(found["numbers"].split(", "), np.int64), noun == "at location"
    names = None if problem is None else problem.names
    given = None
    if names is not None:
        given = names.of_locations(numbers) if is_site else names.of_points(numbers)
    if problem is not None and problem.metric == "graph" and noun in AS_VERTEX:
        vertices = problem.points.vs[vertices_of(problem)[is_site][numbers].tolist()]["name"]
        return f"{AS_VERTEX[noun]} {_with_names(list(map(repr, vertices)), given)}"
    if problem is not None and isinstance(problem.points, PairTable) and given is not None:
        return f"{AS_PAIR_END.get(noun, noun)} {', '.join(map(repr, given))}"
    if rows is not None and not is_site:
        numbers = rows[numbers]
    elif rows is not None and problem is not None:
        numbers = location_numbers(problem, numbers, rows)
    return f"{noun} {_with_names(list(map(str, numbers)), given)}"


def _with_names(numbers: list[str], names: Any) -> str:
    """Join the numbers with commas, each followed by its name if there are names."""
    if names is None:
        return ", ".join(numbers)
    return ", ".join(f"{x} ({name!r:.60})" for x, name in zip(numbers, names, strict=True))
