"""Checks a release as it goes out, and warns of what its other columns give away."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distpriv.anonymization.counting import combination_codes, distinct_counts
from distpriv.anonymization.release import Release
from distpriv.anonymization.risk import risk_of
from distpriv.anonymization.roles import codes_of, read_role
from distpriv.columns.cells import Cells, as_array
from distpriv.columns.reader import ColumnReader
from distpriv.io.notes import note
from distpriv.model.arrays import Ints
from distpriv.model.errors import VerificationFailed, listed

# A column is nearly unique if this share of its filled cells have a value of their own.
NEARLY_UNIQUE = 0.8
# With fewer rows to each value, two columns may pair off by chance.
ROWS_PER_VALUE = 3


def audited_summary(
    release: Release,
    written: Mapping[int, Any],
    index: list[tuple[str, Any]],
    dropped: list[str],
    decimal: str | None,
) -> dict[str, Any]:
    """Check the release as it is written, and return its summary with the findings.

    The groups are recounted from the written values, without the solver's labels. `written` has
    every Arrow column that goes out, by its position in the input, and `index` has the levels of a
    frame's index.

    Raises VerificationFailed if the release breaks a promise.
    """
    table, roles = release.table, _roles_as_written(release, written, decimal)
    keys = [Cells.of(written[position]).codes for position in release.columns]
    if (strata := release.roles.get("strata")) is not None:
        is_written = strata.position in written
        keys.append(Cells.of(written[strata.position]).codes if is_written else roles["strata"])
    combination = combination_codes(keys)
    risk = risk_of(combination, roles.get("person"), roles.get("sensitive"))
    _check_promises(release, combination, risk)
    _check_colors(release, combination)
    untouched = [(table.names[at], x) for at, x in written.items() if at not in release.columns]
    others = [(name, Cells.of(column)) for name, column in untouched + index]
    unique = [name for name, cells in others if is_nearly_unique(cells)]
    warn_of_unique(unique, table.option("drop"), table.option("columns"))
    _warn_of_proxies(release, [(name, cells) for name, cells in others if name not in unique])
    _warn_of_released_person(release, written)
    if release.summary["shuffle"]:
        _warn_of_order(release, others)
    return release.summary | {
        "rarest_combination": int(np.bincount(combination).min()),
        "risk_after": risk,
        "untouched_columns": [name for name, _ in others],
        "nearly_unique_columns": unique,
        "dropped_columns": dropped,
    }


def _roles_as_written(
    release: Release, written: Mapping[int, Any], decimal: str | None
) -> dict[str, Ints]:
    """Return the codes of each role's column, read anew from the written release.

    The strata, and any dropped column, are taken from the input.
    """
    roles = {}
    for role, column in release.roles.items():
        if column.position in written and role != "strata":
            is_stored = column.position in release.table.stored_numbers
            alone = replace(
                release.table,
                names=(column.name,),
                columns=(pa.chunked_array([as_array(written[column.position])]),),
                stored_numbers=frozenset({0} if is_stored else ()),
            )
            reread = read_role(ColumnReader(alone, decimal)[0], role)
            column = replace(reread, missing=reread.missing | column.missing)
        roles[role] = codes_of(column)
    return roles


def _audit_failure(reason: str) -> VerificationFailed:
    return VerificationFailed(f"{reason}. Nothing is released.")


def check_rarest(combination: Ints, min_size: int) -> int:
    """Return how often the rarest combination occurs, and raise if that is below `min_size`."""
    if (rarest := int(np.bincount(combination).min())) < min_size:
        raise _audit_failure(f"A released combination occurs {rarest} time(s), not {min_size}")
    return rarest


def _check_promises(release: Release, combination: Ints, risk: dict[str, Any]) -> None:
    """Raise unless sizes and diversity suffice, no person is split and no strata are mixed."""
    min_size, min_diversity = release.summary["min_size"], release.summary["min_diversity"]
    check_rarest(combination, min_size)
    if (people := risk["smallest_group"]) < min_size:
        raise _audit_failure(
            f"A released combination belongs to {people} person(s), not {min_size}"
        )
    if min_diversity and (values := risk["least_diversity"]) < min_diversity:
        raise _audit_failure(
            f"A released group has {values} sensitive value(s), not {min_diversity}"
        )
    person, strata = release.roles.get("person"), release.roles.get("strata")
    if person and distinct_counts(codes_of(person), combination).max() > 1:
        raise _audit_failure("The rows of one person are released with different values")
    if strata and distinct_counts(combination, codes_of(strata) + 1).max() > 1:
        raise _audit_failure("A row is released in a stratum that is not its own")


def _check_colors(release: Release, combination: Ints) -> None:
    """Raise unless every combination has enough rows of each colour, and enough colours."""
    for color, least in release.least_colors.items():
        if least and (fewest := np.bincount(combination, release.colors == color).min()) < least:
            raise _audit_failure(
                f"A released group has {fewest:.0f} row(s) of one colour, not {least}"
            )
    if least := release.summary["min_colors"] or 0:
        fewest = distinct_counts(combination, pd.factorize(release.colors)[0]).min()
        if fewest < least:
            raise _audit_failure(f"A released group has {fewest} colour(s), not {least}")


def is_nearly_unique(cells: Cells) -> bool:
    """Whether so many filled cells have a value of their own that they identify people."""
    counts = cells.counts[~cells.gaps]
    return bool(counts.sum() > 2 and np.count_nonzero(counts == 1) >= NEARLY_UNIQUE * counts.sum())


def warn_of_unique(names: list[str], drop: str, columns: str) -> None:
    """Warn of nearly unique columns. `drop` and `columns` spell those options for the user."""
    if names:
        note(
            f"Released untouched, but different in nearly every row: {listed(names, len(names))}. "
            f"Such a column identifies people. Remove it with {drop}, or add it to {columns}."
        )


def is_proxy(original: Cells, other: Cells) -> bool:
    """Whether `other` maps one to one onto `original`, as a code does onto its label.

    Released untouched, such a proxy restores the replaced column.
    """
    values = len(original.distinct)
    if values * ROWS_PER_VALUE > len(original.codes) or len(other.distinct) != values:
        return False
    return bool(values == combination_codes([original.codes, other.codes]).max() + 1)


def warn_of_proxy(untouched: str, replaced: str, drop: str) -> None:
    """Warn that an untouched column is a proxy for a replaced one."""
    note(
        f"The untouched column {untouched!r:.40} tells each row's original {replaced!r:.40}. "
        f"Remove it with {drop}."
    )


def _warn_of_proxies(release: Release, untouched: list[tuple[str, Cells]]) -> None:
    """Warn of each untouched column that is a proxy for a column which the release changes."""
    if not untouched:
        return
    table = release.table
    for position, column in release.columns.items():
        if not column.released.changed_rows:
            continue
        original = Cells.of(table.columns[position].take(release.rows))
        for name, cells in untouched:
            if is_proxy(original, cells):
                warn_of_proxy(name, table.names[position], table.option("drop"))


def _warn_of_released_person(release: Release, written: Mapping[int, Any]) -> None:
    """Warn if the column that says whose each row is goes out with the release."""
    if (person := release.roles.get("person")) and person.position in written:
        note(
            f"{person.name!r} is released as it is, and links the rows of each of its values. "
            f"Unless it is meant to, remove it with {release.table.option('drop')}."
        )


def _warn_of_order(release: Release, untouched: list[tuple[str, Cells]]) -> None:
    """Warn of untouched columns, such as serial numbers, sorting by which undoes the shuffle."""
    unshuffled = np.argsort(release.rows)
    for name, cells in untouched:
        if len(cells.distinct) * ROWS_PER_VALUE**2 < len(unshuffled) or len(cells.distinct) < 3:
            continue
        texts = pd.Series(cells.distinct.to_pylist())
        numbers = pd.to_numeric(texts, errors="coerce")
        values = (texts if numbers.isna().any() else numbers).iloc[cells.codes[unshuffled]]
        if values.is_monotonic_increasing or values.is_monotonic_decreasing:
            note(
                f"Sorting by the untouched column {name!r:.40} restores the order of the rows. "
                f"Remove it with {release.table.option('drop')}."
            )
