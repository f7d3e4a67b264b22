"""How easily the rows of a table are told apart by someone who knows their key columns."""

from typing import Any

import numpy as np

from distpriv.anonymization.counting import combination_codes, distinct_counts
from distpriv.anonymization.roles import codes_of
from distpriv.io.notes import note
from distpriv.model.arrays import Ints
from distpriv.runs.inputs.selection import Selection


def warn_of_lone_groups(smallest: int, person: str | None) -> None:
    """Warn if the smallest group has one member, who is then not hidden at all."""
    if smallest == 1:
        alone = "row, which is released as it was" if person is None else "person"
        note(f"Some groups have one {alone}. Raise the minimum size.")


def risk_before(selection: Selection) -> dict[str, Any]:
    """Return the figures of `risk_of` for the table as it was read."""
    roles = {role: codes_of(column) for role, column in selection.rules.items()}
    keys = list(map(codes_of, selection.columns))
    if "strata" in roles:
        keys.append(roles["strata"])
    return risk_of(combination_codes(keys), roles.get("person"), roles.get("sensitive"))


def risk_of(combination: Ints, people: Ints | None, sensitive_codes: Ints | None) -> dict[str, Any]:
    """Return the risk of re-identification, and the diversity, given each row's combination.

    A row's risk is 1 over the people who share its combination: the prosecutor's model.
    """
    rows = np.bincount(combination)
    sizes = rows if people is None else distinct_counts(combination, people)
    values = None if sensitive_codes is None else distinct_counts(combination, sensitive_codes)
    return {
        "rows": len(combination),
        "combinations": len(rows),
        "smallest_group": int(sizes.min()),
        "unique_rows": int(rows[sizes == 1].sum()),
        "largest_risk": 1 / int(sizes.min()),
        "expected_risk": float((rows / sizes).sum() / len(combination)),
        "least_diversity": None if values is None else int(values.min()),
        "groups_with_one_value": None if values is None else int((values == 1).sum()),
        "rows_with_one_value": None if values is None else int(rows[values == 1].sum()),
    }
