"""How near the radius comes to known optima, and the bound to the radius."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import Result, report, timed, within
from public_data import plane_points, pmed_graph, published_optima, small_cases

HIGH = {"effort": "high"}
EXACT = 1e-7  # percent, for rounding


@dataclass(frozen=True)
class Case:
    name: str
    result: Result
    known: float
    rounding: float  # by how much the true optimum may exceed the known value

    @property
    def above(self):
        return 100 * (self.result.value / self.known - 1)

    @property
    def gap(self):
        return 100 * (self.result.gap - 1)


def solved_case(name, points, job, known, rounding, settings=None):
    case = Case(name, timed(points, job, settings), known, rounding)
    print(f"  {name:<42} {case.above:+z.3f}%, gap {case.gap:.2f}%, {case.result.seconds:.1f} s")
    return case


def summarise(name, cases, mean, worst=None, gap=None, seconds=None, sound=True):
    """The targets are percentages: above the known value, and of a value above its bound."""
    above, last = np.array([case.above for case in cases]), max(cases, key=lambda case: case.above)
    lost = sum(bool(case.result.value > case.known + case.rounding) for case in cases)
    cells = {
        "Cases": len(cases),
        "Above known": lost,
        "Mean %": above.mean(),
        "Best %": above.min(),
        "Worst %": above.max(),
        "Worst case": last.name if lost else "none",
        "Proven": sum(case.gap == 0 for case in cases),
        "Widest gap %": max(case.gap for case in cases),
        "Slowest, s": max(case.result.seconds for case in cases),
    }
    sound &= all(case.result.value_bound <= case.known + case.rounding for case in cases)
    targets = {"no false proof": sound}
    for label, value, most in [
        ("mean", above.mean(), mean),
        ("worst", above.max(), worst),
        ("gap", cells["Widest gap %"], gap),
    ]:
        if most is not None:
            targets[f"{label} {round(most, 2):g}%"] = value <= most
    report(name, cells, targets | (within(cells["Slowest, s"], seconds) if seconds else {}))


def small(data):
    """Small cases of every problem of the paper, against optima proven by an integer program."""
    for method, mean, worst in [("auto", 2, 10), ("exact", EXACT, EXACT)]:
        cases = [
            solved_case(
                *(f"{case['kind']} ({number})", case["points"], case["arguments"]),
                *(case["optimum"], 1e-9, {"method": method}),
            )
            for number, case in enumerate(small_cases("exact"))
        ]
        summarise(f"`{method}`", cases, mean, worst, seconds=60)


def pmed(data):
    """The p-center problem on OR-Library's graphs, at **high effort**."""
    summarise("pmed", _published(data, "pmed", pmed_graph, 0), 0, 0, seconds=20)


def tsplib(data):
    """The p-center problem in the plane, at **high effort**. The optima are rounded to 0.01."""
    summarise("u1060, u1817", _published(data, "tsplib", plane_points, 0.01), 1, seconds=60)


def capacitated(data):
    """The same with capacities, at **high effort**. The optima are rounded to whole numbers and
    make each centre serve itself, so ours can be lower."""
    summarise("Five point sets", _published(data, "capacitated", plane_points, 0.5), 3, seconds=30)


def _published(data, folder, read, rounding):
    cases = []
    for row in published_optima(folder):
        capacity = None if np.isnan(row.capacity) else int(row.capacity)
        name = f"{Path(row.file).stem}, k={row.k}" + (f", capacity {capacity}" if capacity else "")
        job = {"max_clusters": row.k, "capacity": capacity}
        cases.append(solved_case(name, read(data / row.file), job, row.optimum, rounding, HIGH))
    return cases
