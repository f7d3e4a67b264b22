"""Reads the inexact solutions of linear programs."""

import math

import numpy as np

from distpriv.backends.program import Program
from distpriv.model.arrays import Floats
from distpriv.paper.base.task import Undecided

# Above the solver's own tolerance, summed over a few hundred variables.
TOLERANCE = 1e-5


def solved(program: Program) -> Floats | None:
    """Return an optimal solution that keeps its bounds exactly, or None if there is none."""
    answer = program.solve(presolve="off")  # on these programs it takes far longer than solving
    if answer.infeasible:
        return None
    if answer.values is None:
        raise Undecided("the LP solver gave up")
    return np.clip(answer.values, program.lower, program.upper)


def whole_and_fraction(mass: float) -> tuple[int, float]:
    """Split a sum of solution values, reading what is nearly whole as whole."""
    whole = math.floor(mass + TOLERANCE)
    return whole, mass - whole if mass - whole > TOLERANCE else 0.0
