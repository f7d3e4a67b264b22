"""`distpriv anonymize --sharded`"""

from pathlib import Path

from distpriv.anonymization.recipe import Recipe
from distpriv.cli.display import print_json, print_rows, progress
from distpriv.io.notes import recorded_notes
from distpriv.model.errors import InvalidInput, listed
from distpriv.runs.job import Job


def release_and_print(
    job: Job, recipe: Recipe, drop: tuple[str, ...], report: Path | None, as_json: bool
) -> None:
    if report is not None:
        raise InvalidInput("A sharded release does not take report. Drop that, or --sharded.")
    with progress() as on_round, recorded_notes() as notes:
        from distpriv.anonymization.sharded import anonymize_shards

        summary = anonymize_shards(job, recipe, drop, on_round)
    if as_json:
        print_json(summary | {"notes": notes})
        return
    untouched, gaps = summary["untouched_columns"], summary["rows_left_out"]
    rows = {
        "groups": "{clusters:,} of {smallest_cluster:,} to {largest_cluster:,} rows, by ",
        "radius": "{radius:.6g} (proven at least {lower_bound:.6g})",
        "released": "{rows_released:,} rows, each combination at least "
        "{rarest_combination:,} times",
        "loss": "{information_loss:.3f} (100·SSE/SST)",
    }
    rows = {name: text.format_map(summary) for name, text in rows.items()}
    rows["groups"] += listed(summary["columns"])
    rows |= {"left out": f"{gaps:,} rows with gaps"} if gaps else {}
    rows["untouched"] = listed(untouched, len(untouched)) or "none"
    rows["dropped"] = listed(drop, len(drop)) or "none"
    print_rows(rows | {"written to": f"{job.out}, in {summary['files']:,} file(s)"})
