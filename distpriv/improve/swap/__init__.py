"""The swap search: moves, opens and closes centres until they serve all points at a target radius."""

from distpriv.improve.swap.search import search_centers

__all__ = ["search_centers"]
