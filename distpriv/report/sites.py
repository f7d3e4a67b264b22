"""What a planner asks of the sites: how full each is, and how far people have to go."""

from dataclasses import dataclass

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.report.chart import Axis, Chart
from distpriv.report.clusters import Clusters

# A step is then about a pixel on a phone.
CURVE_STEPS = 300


@dataclass(frozen=True)
class SiteRow:
    """One row of the table of sites.

    `bar`, `floor` and `ceiling` place the load and its limits on a scale from 0 to 1.
    """

    cluster: int
    location: int
    name: str
    is_fixed: bool
    size: int
    load: float
    minimum: float
    capacity: float | None
    bar: float
    floor: float
    ceiling: float | None
    mean_distance: float | None
    radius: float


def site_rows(clusters: Clusters, listed: Ints, locations: Ints) -> list[SiteRow]:
    """Return the rows of the `listed` clusters. `locations` has the number of each one's site."""
    problem = clusters.problem
    centers, loads = clusters.solution.centers, clusters.loads
    minimums = np.broadcast_to(problem.min_size, problem.n_locations)[centers]
    capacities = np.zeros(len(centers)) if problem.capacity is None else problem.capacity[centers]
    # A capacity far above every load is not marked, or it would flatten the bars.
    top = min(np.append(loads, capacities).max(initial=0), 3 * loads.max(initial=0)) or 1.0
    return [
        SiteRow(
            cluster=at,
            location=locations[at],
            name="" if clusters.names is None else clusters.names[at],
            is_fixed=centers[at] in clusters.instance.fixed,
            size=clusters.sizes[at],
            load=loads[at],
            minimum=minimums[at],
            capacity=capacities[at] or None,
            bar=loads[at] / top,
            floor=minimums[at] / top,
            ceiling=capacities[at] / top if 0 < capacities[at] <= top else None,
            mean_distance=clusters.total_distances[at] / loads[at] if loads[at] else None,
            radius=clusters.radii[at],
        )
        for at in listed
    ]


def coverage(clusters: Clusters, unit: str) -> tuple[Chart, list[tuple[float, float, float]]]:
    """Return the chart of the share of all weight within each distance, and its table.

    The table has round distances, each with that weight and share. Outliers are within none.
    """
    order = clusters.members[np.argsort(clusters.distances[clusters.members], kind="stable")]
    distances, reached = clusters.distances[order], np.append(0, np.cumsum(clusters.weights[order]))
    total, radius = clusters.weights.sum() or 1.0, float(distances[-1])

    def within(limits: Floats) -> Floats:
        return np.asarray(reached[np.searchsorted(distances, limits, "right")])

    x = Axis.over(f"{unit or 'distance'} to the centre, at most", 0, radius)
    chart = Chart("The share within each distance", x, Axis.of_shares(clusters.share_title))
    steps = np.linspace(0, x.high, CURVE_STEPS)
    shares = within(steps) / total
    chart.area("radius", np.r_[0, steps, x.high], np.r_[0, shares, 0])
    chart.line("radius", steps, shares)
    limits = np.array([*(value for value, _ in x.ticks if 0 < value < 0.999 * radius), radius])
    return chart, list(zip(limits, within(limits), within(limits) / total, strict=True))
