"""The swap search: moves, opens and closes centres until they meet a target radius."""

from distpriv.improve.swap.search import search_centers

__all__ = ["search_centers"]
