"""Progress on standard error, and summaries on standard output."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from distpriv.model.errors import listed
from distpriv.runs.summary import objective_name, with_objective

if TYPE_CHECKING:
    from distpriv.search.state import SearchState

# Without a terminal, as in a cluster's log, progress is a line at most this often, in seconds.
LOG_INTERVAL = 10


@contextmanager
def progress() -> Iterator[Callable[["SearchState"], None]]:
    """Yield the function to call after each round."""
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
    for name, value in rows.items():
        click.echo(f"{name:<12} {value}")


def print_summary(summary: dict[str, Any], out: str | None, as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        print_rows(summary_rows(summary) | {"written to": out or "nowhere; pass --out DIR"})


def print_sweep(rows: list[dict[str, Any]]) -> None:
    hidden = ["input", "error"]
    if all(row.get("objective", "radius") == "radius" for row in rows):
        hidden += ["objective", "objective_value", "objective_bound"]
    else:
        hidden.append("lower_bound")  # the ratio is not about this bound
    names = [name for name in rows[0] if name not in hidden]
    names[:0] = ["input"] if len({row["input"] for row in rows}) > 1 else []
    cells = [names] + [[_cell(row[name]) for name in names] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        click.echo("  ".join(map(str.rjust, line, widths)))
    for row in rows:
        if row["error"]:
            click.echo(f"Error: {row['directory']}: {row['error']}", err=True)


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def summary_rows(summary: dict[str, Any]) -> dict[str, str]:
    summary = with_objective(summary)
    unit = f" {summary['unit']}" if summary["unit"] else ""
    scaled = "" if summary["scale"] == "none" else f", scaled by {summary['scale']}"
    columns = f" by {listed(summary['columns'])}" if summary["columns"] else ""
    ratio = "unknown" if summary["ratio"] is None else f"{summary['ratio']:.4f}"
    weighted, mean = summary["point_weights"] is not None, summary["mean_distance"]
    rows = {
        "points": f"{summary['points']:,}{columns}{scaled}",
        "left out": summary["rows_left_out"] and f"{summary['rows_left_out']:,} rows with gaps",
        "clusters": "{clusters:,} of {smallest_cluster:,} to {largest_cluster:,} points".format_map(
            summary
        ),
        "weights": weighted
        and "{lightest_cluster:,.10g} to {heaviest_cluster:,.10g} by {point_weights!r}".format_map(
            summary
        ),
        "in pieces": summary["disconnected_clusters"] is not None
        and f"{summary['disconnected_clusters']:,} cluster(s) not connected",
        "outliers": summary["outliers"]
        and f"{summary['outliers']:,}"
        + (f", of weight {summary['outlier_weight']:,.10g}" if weighted else ""),
        "radius": f"{summary['radius']:.6g}{unit}"
        + " from point to centre" * summary["directed"]
        + ("" if mean is None else f" (mean distance {mean:.6g}{unit})"),
        **_bound_rows(summary, unit),
        "ratio": "1 (optimal)" if summary["optimal"] else ratio,
        "guarantee": "none" if summary["factor"] is None else f"factor {summary['factor']:g}",
        "worst share": summary["worst_share"] is not None
        and f"{summary['worst_share']:.3f} (1 is exactly fair)",
        "stopped by": summary["stopped"],
    }
    return {name: value for name, value in rows.items() if value}


def _bound_rows(summary: dict[str, Any], unit: str) -> dict[str, str]:
    """The bound that the ratio speaks of."""
    if summary["objective"] == "radius":
        return {"lower bound": f"{summary['lower_bound']:.6g}{unit} ({summary['proof']})"}
    name = objective_name(summary["objective"], summary["opening_cost"] is not None)
    return {
        "objective": f"{summary['objective_value']:,.8g} ({name})",
        "lower bound": f"{summary['objective_bound']:,.8g}",
    }


def _progress_line(state: "SearchState") -> str:
    facts = []
    if state.best is not None:
        facts += [f"{len(state.best.centers):,} clusters", f"radius {state.radius:.6g}"]
    if state.objective_bound:
        facts.append(f"objective at least {state.objective_bound:.8g}")
    else:
        facts.append(f"lower bound {state.bound.value:.6g}")
    return f"Round {state.round}, {state.stage}: {', '.join(facts)}"
