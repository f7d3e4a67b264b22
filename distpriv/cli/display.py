"""Progress on standard error, and summaries on standard output."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from distpriv.model.errors import listed
from distpriv.objectives import OBJECTIVES, Radius
from distpriv.runs.summary import with_objective

if TYPE_CHECKING:
    from distpriv.search.state import SearchState

# Without a terminal, as in a cluster's log, progress is a line at most this often, in seconds.
LOG_INTERVAL = 10


@contextmanager
def progress() -> Iterator[Callable[["SearchState"], None]]:
    """Show a search's progress meanwhile, and yield the function to call after each round."""
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True, markup=False, highlight=False).status("Starting") as status:
            yield lambda state: status.update(_progress_line(state))
        return
    last = time.monotonic()

    def log(state: "SearchState") -> None:
        nonlocal last
        if time.monotonic() - last >= LOG_INTERVAL:
            last = time.monotonic()
            click.echo(_progress_line(state), err=True)

    yield log


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def print_rows(rows: dict[str, str]) -> None:
    """Print each name with its value, in two columns."""
    for name, value in rows.items():
        click.echo(f"{name:<12} {value}")


def print_summary(summary: dict[str, Any], out: str | None, as_json: bool) -> None:
    """Print a run's summary: as JSON, or as rows that end with where it was written."""
    if as_json:
        print_json(summary)
    else:
        print_rows(summary_rows(summary) | {"written to": out or "nowhere; pass --out DIR"})


def print_sweep(rows: list[dict[str, Any]]) -> None:
    """Print a sweep's table, and then its errors on standard error."""
    hidden = ["input", "error"]
    objectives = {OBJECTIVES.get(row.get("objective", Radius.name)) for row in rows}
    if all(objective is not None and objective.minimises_radius for objective in objectives):
        hidden += ["objective", "objective_value", "objective_bound"]
    else:
        hidden.append("lower_bound")  # the ratio is not about this bound
    names = [name for name in rows[0] if name not in hidden]
    if len({row["input"] for row in rows}) > 1:
        names.insert(0, "input")
    cells = [names] + [[_cell(row[name]) for name in names] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        click.echo("  ".join(map(str.rjust, line, widths)))
    for row in rows:
        if row["error"]:
            click.echo(f"Error: {row['directory']}: {row['error']}", err=True)


def _cell(value: Any) -> str:
    """Return a value as the sweep's table shows it."""
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def summary_rows(summary: dict[str, Any]) -> dict[str, str]:
    """Return the rows that show a run's summary, without those that do not apply to it."""
    summary = with_objective(summary)
    unit = f" {summary['unit']}" if summary["unit"] else ""
    return (
        _point_rows(summary)
        | _cluster_rows(summary)
        | {"radius": _radius_text(summary, unit)}
        | _bound_rows(summary, unit)
        | _quality_rows(summary)
    )


def _point_rows(summary: dict[str, Any]) -> dict[str, str]:
    """Return the rows on what was clustered."""
    rows = {"points": f"{summary['points']:,}"}
    if summary["columns"]:
        rows["points"] += f" by {listed(summary['columns'])}"
    if summary["scale"] != "none":
        rows["points"] += f", scaled by {summary['scale']}"
    if summary["rows_left_out"]:
        rows["left out"] = f"{summary['rows_left_out']:,} rows with gaps"
    return rows


def _cluster_rows(summary: dict[str, Any]) -> dict[str, str]:
    """Return the rows on the clusters' sizes, weights and pieces, and on the outliers."""
    sizes = "{clusters:,} of {smallest_cluster:,} to {largest_cluster:,} points"
    rows = {"clusters": sizes.format_map(summary)}
    is_weighted = summary["point_weights"] is not None
    if is_weighted:
        weights = "{lightest_cluster:,.10g} to {heaviest_cluster:,.10g} by {point_weights!r}"
        rows["weights"] = weights.format_map(summary)
    if summary["disconnected_clusters"] is not None:
        rows["in pieces"] = f"{summary['disconnected_clusters']:,} cluster(s) not connected"
    if summary["outliers"]:
        rows["outliers"] = f"{summary['outliers']:,}"
        if is_weighted:
            rows["outliers"] += f", of weight {summary['outlier_weight']:,.10g}"
    return rows


def _radius_text(summary: dict[str, Any], unit: str) -> str:
    """Return the radius as the summary prints it, with the mean distance if that is known."""
    text = f"{summary['radius']:.6g}{unit}"
    if summary["directed"]:
        text += " from point to centre"
    if summary["mean_distance"] is not None:
        text += f" (mean distance {summary['mean_distance']:.6g}{unit})"
    return text


def _quality_rows(summary: dict[str, Any]) -> dict[str, str]:
    """Return the rows on how near to optimal and how fair the result is, and what stopped it."""
    ratio = "unknown" if summary["ratio"] is None else f"{summary['ratio']:.4f}"
    rows = {
        "ratio": "1 (optimal)" if summary["optimal"] else ratio,
        "guarantee": "none" if summary["factor"] is None else f"factor {summary['factor']:g}",
    }
    if summary["worst_share"] is not None:
        rows["worst share"] = f"{summary['worst_share']:.3f} (1 is exactly fair)"
    if summary["stopped"]:
        rows["stopped by"] = summary["stopped"]
    return rows


def _bound_rows(summary: dict[str, Any], unit: str) -> dict[str, str]:
    """Return the rows with the bound that the ratio refers to, and any other objective."""
    objective = OBJECTIVES[summary["objective"]]
    if objective.minimises_radius:
        return {"lower bound": f"{summary['lower_bound']:.6g}{unit} ({summary['proof']})"}
    name = objective.title_for(summary["opening_cost"] is not None)
    return {
        "objective": f"{summary['objective_value']:,.8g} ({name})",
        "lower bound": f"{summary['objective_bound']:,.8g}",
    }


def _progress_line(state: "SearchState") -> str:
    """Return one line with the round, the stage, the best radius and the bound."""
    facts = []
    if state.best is not None:
        facts += [f"{len(state.best.centers):,} clusters", f"radius {state.radius:.6g}"]
    if state.objective_bound:
        facts.append(f"objective at least {state.objective_bound:.8g}")
    else:
        facts.append(f"lower bound {state.bound.value:.6g}")
    return f"Round {state.round}, {state.stage}: {', '.join(facts)}"
