"""Checks a solution against its problem, sharing no logic with the solvers.

Start with `checks.verify`. It checks the rules with `constraints`, and the lower bound with
`witness`. `measures` has what labels amount to, from the distances of `rulers` and, in a graph,
of `paths`. `sharded` checks a clustering whose rows no one process holds.
"""

from distpriv.verification.checks import verify, verify_clustering
from distpriv.verification.measures import objective_value, point_distances, worst_share

__all__ = ["objective_value", "point_distances", "verify", "verify_clustering", "worst_share"]
