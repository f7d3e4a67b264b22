"""Splits clusters into the smallest groups allowed, and lowers their squared error."""

from distpriv.improve.groups.refining import refine_groups

__all__ = ["refine_groups"]
