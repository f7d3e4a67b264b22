"""`distpriv anonymize`: writes a release, in memory or in shards, and prints its summary."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from distpriv.anonymization.recipe import UNFIT_KEYS, Recipe, checked_codes
from distpriv.cli.display import print_json, print_rows, progress, summary_rows
from distpriv.cli.flags import GroupedHelp, given_flags, job_flags, json_flag, option
from distpriv.io.notes import recorded_notes
from distpriv.model.errors import InvalidInput, listed
from distpriv.runs.job import KEYS, Job

# A release has no places for centres, is no network, and keeps no run directory.
NOT_OFFERED = (
    "input",
    "id",
    "locations",
    "edges",
    "directed",
    "pairs",
    "weight",
    "vertices",
    "out",
)
# The keys whose flags are declared below, with the help and the defaults of a release.
REWORDED = ("strata", "min_size", "metric", "scale")


@click.command("anonymize", cls=GroupedHelp)
@click.argument("input")
@option("--min-size", type=int, required=True, metavar="N", help="Rows in a group, at least.")
@option(
    "--out",
    required=True,
    metavar="FILE",
    help="A .csv, .txt, .tsv, .parquet, .xlsx, .sav, .zsav or .dta file; with --sharded, a folder.",
)
@option(
    "--report",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="An .html report on risk and loss.",
)
@option("--drop", metavar="A,B", help="Columns to remove, such as identifiers.")
@option(
    "--aggregate",
    default="mean",
    metavar="mean|median|range",
    help="What replaces numbers and dates; a range is text such as [20, 24].  [default: mean]",
)
@option(
    "--decimals",
    type=int,
    metavar="N",
    help="Round released numbers, and ranges outwards; -2 rounds to hundreds.",
)
@option(
    "--strata",
    metavar="COLUMN",
    help="No group mixes the values of this column. Its gaps are one stratum.",
)
@option(
    "--person",
    metavar="COLUMN",
    help="Count people or households, not rows. Their rows must agree in stratum and colour.",
)
@option("--sensitive", metavar="COLUMN", help="A column whose values a group must not tell.")
@option("--min-diversity", type=int, metavar="N", help="Sensitive values in a group, at least.")
@option(
    "--keep-missing",
    is_flag=True,
    help="Release rows with gaps, except in the columns for people, colours and capacity.",
)
@option(
    "--missing-codes",
    metavar="A,B",
    help='Values that mean "no answer", in every column in use but that of --person.',
)
@option("--shuffle", is_flag=True, help="Write the rows in an order that no seed repeats.")
@option("--metric", metavar="NAME", help="By default euclidean; with categories, gower.")
@option("--scale", metavar="none|zscore|range", help="How to scale.  [default: zscore]")
@job_flags(name for name in KEYS if name not in (*NOT_OFFERED, *REWORDED, *UNFIT_KEYS))
@job_flags(UNFIT_KEYS, hidden=True)
@json_flag
def command(
    drop: str | tuple[str, ...] | None, report: Path | None, as_json: bool, **flags: Any
) -> None:
    """Replace the --columns of each row of INPUT by the values of its group.

    Every released combination then occurs at least --min-size times. The other columns are
    released as they are, unless you --drop them. Without --columns, all columns of numbers are
    replaced, and codes such as 01067 too.

    With --sharded, the only rules are --min-size and --strata, and there is no --keep-missing,
    --missing-codes, --sensitive, --time-limit or --report. Only a sharded release can --resume.
    """
    flags["missing_codes"] = checked_codes(flags["missing_codes"])
    recipe = Recipe(**{field.name: flags.pop(field.name) for field in fields(Recipe)})
    job = Job(**given_flags(flags))
    dropped = () if drop is None else KEYS["columns"].checked(drop, "drop")
    if job.sharded:
        _release_in_shards(job, recipe, dropped, report, as_json)
    else:
        _release_in_memory(job, recipe, dropped, report, as_json)


def _release_in_memory(
    job: Job, recipe: Recipe, dropped: tuple[str, ...], report: Path | None, as_json: bool
) -> None:
    """Write a release to one file, and print its summary."""
    if job.resume:
        raise InvalidInput(
            "Only a sharded release can be resumed. Drop --resume, or add --sharded."
        )
    with progress() as on_round:
        from distpriv.anonymization.files import anonymize_file

        summary = anonymize_file(job, recipe, dropped, on_round, report)
    if as_json:
        print_json(summary)
    else:
        written = {"written to": str(job.out)}
        if report:
            written["report"] = str(report)
        print_rows(summary_rows(summary) | _release_rows(summary) | written)


def _release_rows(summary: dict[str, Any]) -> dict[str, str]:
    """Return the printed rows on what was released, at what risk and with what changes."""
    changes = [
        f"{name!r} in {summary['changed_rows'][name]:,} rows"
        if name in summary["changed_categories"]
        else f"{name!r} by up to {_change_in_words(summary['largest_change'][name], kind)}"
        for name, kind in summary["kinds"].items()
    ]
    if any(summary["changed_categories"].values()):
        changes.append("(to keep a column of categories true, name it in --strata)")
    untouched, dropped = summary["untouched_columns"], summary["dropped_columns"]
    return {
        "released": f"{summary['rows_released']:,} rows, each combination at least "
        f"{summary['rarest_combination']:,} times",
        **_risk_rows(summary["risk_before"], summary["risk_after"]),
        **_gap_rows(summary),
        "loss": f"{summary['information_loss']:.3f} (100·SSE/SST)",
        "changed": f"\n{'':13}".join(changes),
        "untouched": listed(untouched, len(untouched)) or "none",
        "dropped": listed(dropped, len(dropped)) or "none",
    }


def _risk_rows(before: dict[str, Any], after: dict[str, Any]) -> dict[str, str]:
    """Return the printed rows on risk and diversity."""
    rows = {
        "unique rows": f"{after['unique_rows']:,} (before: {before['unique_rows']:,})",
        "risk": f"largest {after['largest_risk']:.1%}, expected {after['expected_risk']:.1%} "
        f"(before: {before['largest_risk']:.1%} and {before['expected_risk']:.1%})",
    }
    if after["least_diversity"] is not None:
        rows["diversity"] = (
            f"at least {after['least_diversity']:,}; {after['groups_with_one_value']:,} groups "
            f"have one sensitive value (before: {before['groups_with_one_value']:,})"
        )
    return rows


def _gap_rows(summary: dict[str, Any]) -> dict[str, str]:
    """Return the printed row on filled and blanked cells, if gaps were kept."""
    filled, blanked = (sum(summary[key].values()) for key in ("filled_cells", "blanked_cells"))
    if not summary["keep_missing"]:
        return {}
    return {"gaps": f"{filled:,} cells filled, {blanked:,} blanked"}


def _change_in_words(change: float, kind: str) -> str:
    """Return a change with its unit. Changes of dates and times are given in days."""
    if kind == "time":
        return f"{change * 24 * 60:.4g} minutes"
    return f"{change:.4g}" if kind == "number" else f"{change:.4g} days"


def _release_in_shards(
    job: Job, recipe: Recipe, drop: tuple[str, ...], report: Path | None, as_json: bool
) -> None:
    """Write a release to a folder of Parquet files, and print its summary."""
    if report is not None:
        raise InvalidInput("A sharded release does not take report. Drop that, or --sharded.")
    with progress() as on_round, recorded_notes() as notes:
        from distpriv.anonymization.sharded import anonymize_shards

        summary = anonymize_shards(job, recipe, drop, on_round)
    if as_json:
        print_json(summary | {"notes": notes})
    else:
        written = f"{job.out}, in {summary['files']:,} file(s)"
        print_rows(_sharded_rows(summary) | {"written to": written})


def _sharded_rows(summary: dict[str, Any]) -> dict[str, str]:
    """Return the printed rows of a sharded release."""
    templates = {
        "groups": "{clusters:,} of {smallest_cluster:,} to {largest_cluster:,} rows, by ",
        "radius": "{radius:.6g} (proven at least {lower_bound:.6g})",
        "released": "{rows_released:,} rows, each combination at least "
        "{rarest_combination:,} times",
        "loss": "{information_loss:.3f} (100·SSE/SST)",
    }
    rows = {name: text.format_map(summary) for name, text in templates.items()}
    rows["groups"] += listed(summary["columns"])
    if summary["rows_left_out"]:
        rows["left out"] = f"{summary['rows_left_out']:,} rows with gaps"
    untouched, dropped = summary["untouched_columns"], summary["dropped_columns"]
    rows["untouched"] = listed(untouched, len(untouched)) or "none"
    rows["dropped"] = listed(dropped, len(dropped)) or "none"
    return rows
