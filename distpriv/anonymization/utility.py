"""What a release changes for those who will analyse it."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from distpriv.anonymization.replacement import Replacement
from distpriv.columns.column import Column
from distpriv.columns.table import Table
from distpriv.io.notes import note
from distpriv.model.arrays import Floats

# The mean and spread of fewer cells come close to giving the cells.
FEWEST_CELLS = 5
# The summary lists the correlations that changed most, as all pairs of a wide table are too many.
LISTED_PAIRS = 10


def summarize_changes(replacements: list[Replacement], table: Table) -> dict[str, Any]:
    """Return the summary's entries on loss and changed cells, and warn of untrue cells."""
    named = {column.released.original.name: column for column in replacements}
    columns = {name: column.released for name, column in named.items()}
    losses = [column.loss for column in columns.values() if column.loss is not None]
    categories = {name: x.changed_rows for name, x in columns.items() if x.source_rows is not None}
    if counts := [f"{name!r:.40} in {n:,} row(s)" for name, n in categories.items() if n]:
        note(
            f"Some rows are released with a category that is not theirs: {', '.join(counts)}. "
            f"To keep a column true, name it in {table.option('strata')}."
        )
    filled, blanked = sum(x.filled for x in replacements), sum(x.blanked for x in replacements)
    if filled or blanked:
        note(
            f"Too few rows share some gaps: {filled:,} cell(s) are filled with their group's "
            f"value, and {blanked:,} blanked."
        )
    return {
        "information_loss": 100 * float(np.mean(losses)) if losses else 0.0,
        "largest_change": {name: column.largest_change for name, column in columns.items()},
        "changed_rows": {name: column.changed_rows for name, column in columns.items()},
        "changed_categories": categories,
        "filled_cells": {name: column.filled for name, column in named.items()},
        "blanked_cells": {name: column.blanked for name, column in named.items()},
        "kinds": {name: column.original.kind for name, column in columns.items()},
    }


def compare_statistics(
    originals: list[Column], replacements: list[Replacement], min_size: int
) -> dict[str, Any]:
    """Return each column's statistics, and the correlations, before and after the release.

    Cells that the release withholds count in neither. Otherwise the difference of two means would
    give the value of a suppressed row.
    """
    fewest, statistics = max(min_size, FEWEST_CELLS), {}
    numbers_before: dict[str, Floats] = {}
    numbers_after: dict[str, Floats] = {}
    for old, replacement in zip(originals, replacements, strict=True):
        new = replacement.column()
        kept = ~old.missing & ~new.missing
        figures = dict.fromkeys(("mean_before", "mean_after", "sd_before", "sd_after"))
        figures |= {"distribution_distance": None, "loss": None}
        if kept.sum() >= fewest:
            loss = replacement.released.loss
            figures["loss"] = None if loss is None else 100 * loss
            if old.kind == "category":
                distance = _total_variation(old.values[kept], new.values[~new.missing])
            else:
                before, after = old.measures("D"), new.measures("D")
                distance = _kolmogorov_smirnov(before[kept], after[~new.missing])
                figures |= _moments(before[kept], "before") | _moments(after[~new.missing], "after")
                numbers_before[old.name] = _rescaled(np.where(kept, before, np.nan))
                numbers_after[old.name] = _rescaled(np.where(new.missing, np.nan, after))
            figures["distribution_distance"] = distance
        gaps = {"gaps_before": int(old.missing.sum()), "gaps_after": int(new.missing.sum())}
        statistics[old.name] = figures | gaps
    return {
        "statistics": statistics,
        "correlations": _correlations(numbers_before, numbers_after, fewest),
    }


def _rescaled(values: Floats) -> Floats:
    """Divide by the largest magnitude, so that squares neither overflow nor vanish."""
    return values / (float(np.nanmax(np.abs(values))) or 1)


def _moments(values: Floats, when: str) -> dict[str, float]:
    """Return the mean and standard deviation, under keys that end in `when`."""
    size, scaled = float(np.abs(values).max()), _rescaled(values)
    return {
        f"mean_{when}": size * float(scaled.mean()),
        f"sd_{when}": size * float(scaled.std(ddof=1)),
    }


def _kolmogorov_smirnov(before: Floats, after: Floats) -> float:
    """Return the Kolmogorov-Smirnov distance: the most that the two distributions differ."""
    before, after = np.sort(before), np.sort(after)
    steps = np.concatenate([before, after])
    first, second = (np.searchsorted(x, steps, "right") / len(x) for x in (before, after))
    return float(np.abs(first - second).max())


def _total_variation(before: Any, after: Any) -> float:
    """Return the total variation distance between the shares of two columns' categories."""
    first, second = (pd.Series(x).value_counts(normalize=True) for x in (before, after))
    return float(first.sub(second, fill_value=0).abs().sum() / 2)


def _correlations(
    before: dict[str, Floats], after: dict[str, Floats], fewest: int
) -> dict[str, Any] | None:
    """Return how Pearson's correlations change, or None if no pair of columns has one.

    Each is taken over the rows that have both columns, if there are at least `fewest`.
    """
    old, new = (pd.DataFrame(x).corr(min_periods=fewest).to_numpy() for x in (before, after))
    names, change = list(before), np.abs(new - old)
    pairs = [pair for pair in combinations(range(len(names)), 2) if np.isfinite(change[pair])]
    if not pairs:
        return None
    pairs.sort(key=lambda pair: -change[pair])
    return {
        "largest_change": float(change[pairs[0]]),
        "mean_change": float(np.mean([change[pair] for pair in pairs])),
        "most_changed": [
            {"columns": [names[i], names[j]], "before": float(old[i, j]), "after": float(new[i, j])}
            for i, j in pairs[:LISTED_PAIRS]
        ],
    }
