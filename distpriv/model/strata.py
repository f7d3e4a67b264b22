"""Turns the strata that a user hands over into codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distpriv.model.arguments import is_list, is_missing
from distpriv.model.arrays import Ints
from distpriv.model.errors import InvalidInput


def stratum_codes(strata: Any, n_points: int) -> tuple[tuple[Any, ...], Ints]:
    """Return the distinct labels in order of first appearance, and each point's index into them.

    Of a table with several columns, each row is one label.
    """
    if not is_list(strata) or isinstance(strata, Mapping | set):
        raise InvalidInput(f"strata must be a list of one label per point, not {strata!r:.60}.")
    rows = np.asarray(strata, object) if hasattr(strata, "__array__") else strata
    labels = [tuple(row) if isinstance(row, list | np.ndarray) else row for row in rows]
    if len(labels) != n_points:
        raise InvalidInput(f"strata has {len(labels)} labels for {n_points} points; give one each.")
    code_of: dict[Any, int] = {}
    try:
        codes = np.array([code_of.setdefault(x, len(code_of)) for x in labels], np.int64)
    except TypeError:
        raise InvalidInput("Each of strata must be one label, such as a word or number.") from None
    for label, code in code_of.items():
        parts = label if isinstance(label, tuple) else (label,)
        if any(is_missing(part) and not isinstance(part, str) for part in parts):
            raise InvalidInput(
                f"The stratum of row {np.argmax(codes == code)} is missing. "
                "Give it a label of its own or leave the row out."
            )
    return tuple(x.item() if isinstance(x, np.generic) else x for x in code_of), codes


def borders_within(borders: Ints, strata: Ints | None) -> Ints:
    """Return the pairs that lie within a stratum, as no cluster reaches across the others."""
    return borders if strata is None else borders[strata[borders[:, 0]] == strata[borders[:, 1]]]


def rows_by_stratum(strata: Ints) -> dict[int, Ints]:
    """Return the ascending positions of each stratum that occurs."""
    order = np.argsort(strata, kind="stable")
    codes, starts = np.unique(strata[order], return_index=True)
    return dict(zip(codes.tolist(), np.split(order, starts)[1:], strict=True))
