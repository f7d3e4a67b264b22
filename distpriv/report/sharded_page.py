"""The report of a sharded run: its figures are those of all rows, its picture is of a sample."""

from dataclasses import replace
from typing import Any

from distpriv.report.clusters import Clusters
from distpriv.report.run_page import run_page
from distpriv.runs.sharded_run import ShardedRun


def sharded_page(run: ShardedRun, aggregates_only: bool) -> dict[str, Any]:
    """The sample's weights add up to the clusters' loads, and it has each cluster's farthest row.

    Whatever counts rows or averages over them comes from the tally instead.
    """
    sample, summary, tally = run.as_sample(), run.summary, run.tally
    clusters = replace(
        Clusters.of(sample.problem, sample.solution),
        sizes=tally.sizes,
        loads=tally.weights,
        total_distances=tally.distances,
        mean_distance=summary["mean_distance"],
        n_outliers=summary["outliers"],
        is_weighted=summary["point_weights"] is not None,
    )
    page, points = run_page(sample, aggregates_only, clusters), summary["points"]
    page["settings"] |= {"points": f"{points:,}, in {summary['shards']:,} shard(s)"}
    if (drawn := len(sample.rows)) < points:
        page["verdict"] += (
            f" The picture and the shares within a distance come from a sample of {drawn:,} rows."
        )
    return page
