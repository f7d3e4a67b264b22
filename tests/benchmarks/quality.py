"""How near the radius comes to known optima, and the bound to the radius."""

import json

import numpy as np
from datasets import plane_points, pmed_graph, published_optima, reference_jobs
from harness import report, timed

HIGH = {"effort": "high"}


def small(data):
    cases = json.loads((data.parent / "cases/exact.json").read_text())
    optima = np.array([case["optimum"] for case in cases])
    for method, mean, worst in [("auto", 1.02, 1.10), ("exact", 1 + 1e-9, 1 + 1e-9)]:
        results = [timed(case["points"], case["arguments"], {"method": method}) for case in cases]
        _summarise(f"35 small cases, {method}", results, optima, 1e-9, mean, worst, 60)


def reference(data):
    for job in reference_jobs(data):
        result = timed(job.points, {"min_size": job.min_size, "max_clusters": job.max_clusters})
        ratio = result.radius / job.best_seen
        met = ratio <= 1.03 and result.ratio <= 1.15 and result.seconds <= 15
        target = "1.03 x best seen, 1.15 x bound, 15 s"
        report(job.name, f"{result}, {ratio:.3f} x best seen", target, met)


def pmed(data):
    rows, results = _solve_published(data, "pmed", pmed_graph)
    _summarise("pmed", results, [row.optimum for row in rows], 0, 1, 1, 20)


def tsplib(data):
    rows, results = _solve_published(data, "tsplib", plane_points)
    _summarise("u1060 and u1817", results, [row.optimum for row in rows], 0.01, 1.01, np.inf, 60)


def capacitated(data):
    rows, results = _solve_published(data, "capacitated", plane_points)
    _summarise("capacitated", results, [row.optimum for row in rows], 0.5, 1.03, np.inf, 30)


def _solve_published(data, folder, read):
    rows, results = list(published_optima(data, folder)), []
    for row in rows:
        capacity = None if np.isnan(row.capacity) else int(row.capacity)
        result = timed(read(data / row.file), {"max_clusters": row.k, "capacity": capacity}, HIGH)
        report(f"  {row.file} k={row.k} u={capacity}", f"{result}; optimum {row.optimum}")
        results.append(result)
    return rows, results


def _summarise(name, results, optima, rounding, mean, worst, seconds):
    ratios = np.array([result.radius for result in results]) / optima
    bounds = np.array([result.bound for result in results])
    slowest = max(result.seconds for result in results)
    figures = (
        f"radius / optimum: mean {ratios.mean():.4f}, worst {ratios.max():.4f}; "
        f"bound / optimum: mean {(bounds / optima).mean():.3f}; "
        f"{sum(result.ratio == 1 for result in results)} of {len(results)} proven optimal; "
        f"mean {np.mean([result.seconds for result in results]):.1f} s, slowest {slowest:.1f} s"
    )
    sound = np.all(bounds <= np.add(optima, rounding))
    met = sound and ratios.mean() <= mean and ratios.max() <= worst and slowest <= seconds
    report(name, figures, f"mean {mean:g}, worst {worst:g}, {seconds} s, no false bound", met)


SUITES = [small, reference, pmed, tsplib, capacitated]
