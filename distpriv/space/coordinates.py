"""Turns a problem's coordinates into places under its metric."""

import math

import numpy as np

from distpriv.model.arrays import Bools, Floats
from distpriv.model.problem import Problem
from distpriv.space import norms
from distpriv.space.norms import Norm
from distpriv.space.places import Places
from distpriv.space.vectors import VectorPlaces
from distpriv.space.wide import euclidean_places

EARTH_RADIUS_KM = 6371.0088


def vector_places(problem: Problem) -> tuple[Places, Places]:
    """Return the points and the locations of a problem that gives coordinates."""
    tables = [table for table in (problem.points, problem.locations) if table is not None]
    if problem.metric == "haversine":
        norm, tables = Norm(norms.CHORD, EARTH_RADIUS_KM), [on_sphere(table) for table in tables]
    elif problem.categorical is not None:
        norm = Norm(norms.CAPPED_SUM, 1 / len(problem.categorical))
        tables = _by_range(tables, problem.categorical)
    else:
        kinds = {"euclidean": norms.SQUARES, "manhattan": norms.SUM, "chebyshev": norms.MAXIMUM}
        norm = Norm(kinds[problem.metric], _safe_unit(tables))
        tables = tables if norm.unit == 1 else [table / norm.unit for table in tables]
    if norm.kind == norms.SQUARES:
        places = euclidean_places(tables, norm.unit)
    else:
        places = [VectorPlaces(table, norm, problem.categorical, lasting=True) for table in tables]
    return places[0], places[-1]


def on_sphere(degrees: Floats) -> Floats:
    """Return the unit vectors in three dimensions of rows of latitude and longitude."""
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _by_range(tables: list[Floats], categorical: Bools) -> list[Floats]:
    """Return the tables with their numbers scaled to [0, 1], for Gower's distance.

    Category codes stay at least 1 apart, where the norm caps them.
    """
    low = np.min([table.min(axis=0) for table in tables], axis=0)
    span = np.max([table.max(axis=0) for table in tables], axis=0) - low
    return [(table - low) / np.where(categorical | (span == 0), 1, span) for table in tables]


def _safe_unit(tables: list[Floats]) -> float:
    """Return a power of two, hence exact, to divide by if squares would overflow or vanish.

    It leaves the largest value near 1e60, so differences 1e200 times smaller keep their squares.
    """
    largest = max(max(table.max(), -table.min()) for table in tables)
    if largest == 0 or 1e-60 < largest < 1e60:
        return 1.0
    return 2.0 ** max(math.frexp(largest)[1] - 199, -1000)
