"""Small radii under exact fairness or `fair_tolerance`."""

from distpriv.improve.fair.first import first_fair_clustering
from distpriv.improve.fair.probe import improve_fair

__all__ = ["first_fair_clustering", "improve_fair"]
