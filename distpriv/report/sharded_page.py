"""The report of a sharded run: its figures are those of all rows, its picture is of a sample."""

from dataclasses import replace
from typing import Any

from distpriv.report.chart import extent, number
from distpriv.report.run_page import run_page
from distpriv.report.sites import SiteRow
from distpriv.runs.sharded_directory import ShardedRun
from distpriv.verification.tally import Tally


def sharded_page(run: ShardedRun, aggregates_only: bool) -> dict[str, Any]:
    """The sample's weights add up to the clusters' loads, and it has each cluster's farthest row.

    So its page is true, except where that counts rows or averages over them.
    """
    sample, summary, sizes = run.as_sample(), run.summary, run.tally.sizes
    page, weighted = run_page(sample, aggregates_only), summary["point_weights"] is not None
    unit = "\N{NO-BREAK SPACE}km" * (summary["metric"] == "haversine")
    points, outliers, mean = summary["points"], summary["outliers"], summary["mean_distance"]
    if len(sizes):
        page["headline"] = (
            f"{points - outliers:,} points in {len(sizes):,} cluster{'s' * (len(sizes) > 1)}, "
            f"each within {number(summary['radius'])}{unit} of its centre"
        )
        mean_text = "" if mean is None else f"mean distance {number(mean)}{unit}"
        tiles = {
            "Radius": ("Radius", number(summary["radius"]) + unit, mean_text),
            "Cluster weights": (
                "Cluster weights" if weighted else "Cluster sizes",
                extent(run.tally.weights),
                f"{outliers:,} outlier{'s' * (outliers != 1)}",
            ),
        }
        page["tiles"] = [tiles.get(tile[0], tile) for tile in page["tiles"]]
    page["weighted"] = weighted
    page["settings"] |= {"points": f"{points:,}, in {summary['shards']:,} shard(s)"}
    if (drawn := len(sample.rows)) < points:
        page["verdict"] += (
            f" The picture and the shares within a distance come from a sample of {drawn:,} rows."
        )
    if not aggregates_only:
        page["site_rows"] = [_of_all_rows(row, run.tally) for row in page["site_rows"]]
        page["n_outliers"] = outliers
    return page


def _of_all_rows(row: SiteRow, tally: Tally) -> SiteRow:
    at, load = row.cluster, float(tally.loads[row.cluster + 1].sum())
    mean = float(tally.distances[at]) / load if load else None
    return replace(row, size=int(tally.counts[at + 1].sum()), load=load, mean_distance=mean)
