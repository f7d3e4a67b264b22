"""Whether any clustering meets the constraints, which is a matter of counting alone."""

from distpriv.feasibility.check import check_feasible
from distpriv.feasibility.direct import any_clustering

__all__ = ["any_clustering", "check_feasible"]
