"""The page on a release, for those who decide whether it may go out."""

from typing import Any

from distpriv.report.chart import number

UNITS = {"date": "days since 1970", "time": "days", "duration": "days", "ordered": "levels"}


def release_page(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the template's variables for a release.

    They leave out the radius and the largest changes, which depend on single rows.
    """
    before, after = summary["risk_before"], summary["risk_after"]
    person = summary["person"]
    sharers = "rows" if person is None else f"values of {person}"
    return {
        "headline": f"{summary['rows_released']:,} rows, in groups of at least "
        f"{after['smallest_group']:,} {sharers}",
        "verdict": "These promises were checked on the released table before it was written.",
        "tiles": [
            ("Unique rows", number(after["unique_rows"]), f"{before['unique_rows']:,} before"),
            (
                "Largest risk",
                _share(after["largest_risk"]),
                f"{_share(before['largest_risk'])} before",
            ),
            (
                "Expected risk",
                _share(after["expected_risk"]),
                f"{_share(before['expected_risk'])} before",
            ),
            ("Information loss", f"{summary['information_loss']:.2f}%", "of the variation"),
        ],
        "promises": _promises(summary, sharers),
        "risks": _risks(before, after),
        "columns": [_column(summary, name) for name in summary["statistics"]],
        "correlations": summary["correlations"],
        "suppressed": _suppressed(summary),
        "untouched": summary["untouched_columns"],
        "notes": summary["notes"],
        "dropped": summary["dropped_columns"],
        "shuffled": summary["shuffle"],
    }


def _share(value: float) -> str:
    """Return a share as a percentage."""
    return f"{number(100 * value, 3)}%"


def _promises(summary: dict[str, Any], sharers: str) -> list[str]:
    """Return a sentence for each promise of the release. `sharers` is what a group counts."""
    keys = [*summary["columns"], *filter(None, [summary["strata"]])]
    promises = [
        f"Each combination of {', '.join(keys)} is shared by at least {summary['min_size']:,} "
        f"{sharers}" + (", a gap counting as a value." if summary["keep_missing"] else ".")
    ]
    if summary["strata"] is not None:
        promises.append(f"No group crosses a stratum of {summary['strata']}.")
    if summary["person"] is not None:
        promises.append(f"The rows of one {summary['person']} are in one group.")
    if summary["min_diversity"]:
        promises.append(
            f"Each group has at least {summary['min_diversity']:,} distinct values of "
            f"{summary['sensitive']}, not counting gaps."
        )
    return promises


def _risks(before: dict[str, Any], after: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Return the rows of the table of risks: a name, and its figure before and after."""
    names = {
        "rows": "Rows",
        "combinations": "Distinct combinations",
        "smallest_group": "Smallest group (k)",
        "unique_rows": "Rows whose combination is one person's alone",
        "largest_risk": "Largest risk of re-identification",
        "expected_risk": "Expected risk of re-identification",
        "least_diversity": "Fewest sensitive values in a group (ℓ)",
        "groups_with_one_value": "Groups with one sensitive value",
        "rows_with_one_value": "Rows in those groups",
    }
    rows = []
    for key, name in names.items():
        if after[key] is not None:
            shown = _share if key.endswith("risk") else number
            rows.append((name, shown(before[key]), shown(after[key])))
    return rows


def _column(summary: dict[str, Any], name: str) -> dict[str, Any]:
    """Return the row of the table of changes for one replaced column."""
    figures, kind = summary["statistics"][name], summary["kinds"][name]
    keys = ("mean_before", "mean_after", "sd_before", "sd_after", "distribution_distance", "loss")
    counts = [summary[key][name] for key in ("changed_rows", "filled_cells", "blanked_cells")]
    values = [*(figures[key] for key in keys), *counts, figures["gaps_after"]]
    return {
        "name": name,
        "kind": f"{kind}, in {UNITS[kind]}" if kind in UNITS else kind,
        "figures": ["–" if value is None else number(value) for value in values],
    }


def _suppressed(summary: dict[str, Any]) -> list[tuple[str, int]]:
    """Return the rows of the table of what was left out, blanked or filled."""
    return [
        ("Rows read", summary["rows_read"]),
        ("Rows of totals, left out", summary["totals_left_out"]),
        ("Rows with gaps, left out", summary["rows_left_out"]),
        ("Outliers and rows of small strata, left out", summary["rows_suppressed"]),
        ("Rows released", summary["rows_released"]),
        ("Answers blanked", sum(summary["blanked_cells"].values())),
        ("Gaps filled with their group's value", sum(summary["filled_cells"].values())),
    ]
