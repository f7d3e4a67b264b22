"""Checks a solution against its problem, sharing no logic with the solvers."""

from distpriv.verification.checks import verify, verify_clustering
from distpriv.verification.measures import point_distances, worst_share
from distpriv.verification.objective import objective_value

__all__ = ["objective_value", "point_distances", "verify", "verify_clustering", "worst_share"]
