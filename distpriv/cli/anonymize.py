"""`distpriv anonymize`"""

from typing import Any

import click

from distpriv.anonymization.unfit_keys import UNFIT_KEYS
from distpriv.cli.display import print_json, print_rows, progress, summary_rows
from distpriv.cli.flags import given, job_flags, json_flag
from distpriv.model.errors import listed
from distpriv.runs.job import KEYS, Job

# A release has no places for centres, is no network, and keeps no run directory.
NOT_OFFERED = ("input", "locations", "edges", "weight", "vertices", "out", "resume")
REWORDED = ("min_size", "metric", "scale")


@click.command("anonymize")
@click.argument("input")
@click.option("--min-size", type=int, required=True, metavar="N", help="Rows in a group, at least.")
@click.option("--out", required=True, metavar="FILE", help="A .csv, .tsv, .parquet or .xlsx file.")
@click.option("--drop", metavar="A,B", help="Columns to remove, such as identifiers.")
@click.option(
    "--aggregate",
    default="mean",
    metavar="mean|median|range",
    help="What replaces numbers and dates.  [default: mean]",
)
@click.option("--decimals", type=int, metavar="N", help="Round released numbers.")
@click.option("--metric", metavar="NAME", help="By default euclidean; with categories, gower.")
@click.option("--scale", metavar="none|zscore|range", help="How to scale.  [default: zscore]")
@job_flags(name for name in KEYS if name not in (*NOT_OFFERED, *REWORDED, *UNFIT_KEYS))
@job_flags(UNFIT_KEYS, hidden=True)
@json_flag
def command(
    drop: str | None, aggregate: str, decimals: int | None, as_json: bool, **flags: Any
) -> None:
    """Replace the --columns of each row of INPUT by the values of its group.

    Every released combination then occurs at least --min-size times. The other columns are
    released as they are, unless you --drop them.
    """
    job = Job(**given(flags))
    dropped = () if drop is None else KEYS["columns"].checked(drop, "drop")
    with progress() as on_round:
        from distpriv.anonymization.files import anonymize_file
        from distpriv.anonymization.release import Recipe

        summary = anonymize_file(job, Recipe(aggregate, decimals), dropped, on_round)
    if as_json:
        print_json(summary)
    else:
        print_rows(summary_rows(summary) | _release_rows(summary) | {"written to": flags["out"]})


def _release_rows(summary: dict[str, Any]) -> dict[str, str]:
    changes = [
        f"{name!r} in {summary['changed_rows'][name]:,} rows"
        if name in summary["changed_categories"]
        else f"{name!r} by up to {_amount(summary['largest_change'][name], kind)}"
        for name, kind in summary["kinds"].items()
    ]
    if any(summary["changed_categories"].values()):
        changes.append("(to keep categories true, release each alone; --strata is yet to come)")
    untouched, dropped = summary["untouched_columns"], summary["dropped_columns"]
    return {
        "released": f"{summary['rows_released']:,} rows, each combination at least "
        f"{summary['rarest_combination']:,} times",
        "loss": f"{summary['information_loss']:.3f} (100·SSE/SST)",
        "changed": f"\n{'':13}".join(changes),
        "untouched": listed(untouched, len(untouched)) or "none",
        "dropped": listed(dropped, len(dropped)) or "none",
    }


def _amount(change: float, kind: str) -> str:
    if kind == "time":
        return f"{change * 24 * 60:.4g} minutes"
    return f"{change:.4g}{' days' * (kind != 'number')}"
