"""Clustering with a minimum cluster size, a near-optimal radius and a proof of how near."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from distpriv.model.errors import (
    DistprivError,
    DistprivWarning,
    Infeasible,
    InvalidInput,
    NotFound,
    VerificationFailed,
)

if TYPE_CHECKING:
    from distpriv.anonymization import anonymize
    from distpriv.api import solve
    from distpriv.estimator import PrivateKCenter as PrivateKCenter
    from distpriv.model.problem import Problem
    from distpriv.model.solution import Solution
    from distpriv.paper.fair_subsets import fair_subsets
    from distpriv.paper.user_base import BaseAlgorithm
    from distpriv.runs.sharded import solve_dataset
    from distpriv.verification import verify

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts at once and extras stay optional.
_HOMES = {
    "BaseAlgorithm": "paper.user_base",
    "PrivateKCenter": "estimator",
    "Problem": "model.problem",
    "Solution": "model.solution",
    "anonymize": "anonymization",
    "fair_subsets": "paper.fair_subsets",
    "solve": "api",
    "solve_dataset": "runs.sharded",
    "verify": "verification",
}

__all__ = [
    "BaseAlgorithm",
    "DistprivError",
    "DistprivWarning",
    "Infeasible",
    "InvalidInput",
    "NotFound",
    "Problem",
    "Solution",
    "VerificationFailed",
    "anonymize",
    "fair_subsets",
    "solve",
    "solve_dataset",
    "verify",
]


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used."""
    if name not in _HOMES:
        raise AttributeError(f"module 'distpriv' has no attribute {name!r}")
    return getattr(import_module(f"distpriv.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
