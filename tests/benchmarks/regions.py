"""Connected clusters: districts against published plans, and merged areas against other tools."""

import warnings

import igraph
import numpy as np
import pandas as pd
from harness import for_each, options, report, timed, within
from table_writer import Precise

from distpriv import DistprivWarning

STATE_DIGITS = 2


def areas_and_borders(data, name, suffix="csv"):
    """A table of areas, and the pairs of its rows that touch."""
    areas = pd.read_csv(data / f"districts/{name}.{suffix}", dtype={"id": str})
    ends = pd.read_csv(data / f"districts/{name}-borders.{suffix}", dtype=str)
    return areas, pd.Index(areas["id"]).get_indexer(ends.to_numpy().ravel()).reshape(-1, 2)


def on_the_map(areas, borders):
    """The points and arguments for connected clusters of people, by haversine."""
    rules = {"metric": "haversine", "borders": borders, "connected": True}
    return areas[["lat", "lon"]].to_numpy(), rules | {"point_weights": areas["people"].to_numpy()}


def districts(data):
    """Exactly k connected districts within 0.5% of an equal share, against plans that took Gurobi
    up to eight hours. Counties minimise people × borders crossed to the centre (Zhang, Validi,
    Buchanan and Hicks), and tracts people × squared km (Validi, Buchanan and Lykhovyd)."""
    excesses, bounds = [], []

    def measure(name, plan):
        areas, borders = areas_and_borders(data, name)
        points, rules = on_the_map(areas, borders)
        if name.endswith("counties"):
            points, rules["metric"] = igraph.Graph(len(areas), borders.tolist()), None
        rules |= {"min_clusters": plan.k, "max_clusters": plan.k, "objective": plan.objective}
        result = timed(points, rules | {"min_size": plan.least, "capacity": plan.most})
        excesses.append(result.value / plan.value)
        bounds.append(1 / result.gap)
        cells = {"÷ published": Precise(excesses[-1]), "Bound ÷ value": Precise(bounds[-1])}
        targets = {"3% over": excesses[-1] <= 1.03} | within(result.seconds, 60)
        report(name, cells | {"Seconds": result.seconds}, targets)

    plans = pd.read_csv(data / "districts/published.csv", index_col="name")
    for_each({plan.Index: plan for plan in plans.itertuples()}, measure)
    if not options.rows:
        excess, bound = np.mean(excesses), np.mean(bounds)
        cells = {"÷ published": Precise(excess), "Bound ÷ value": Precise(bound)}
        report("Mean", cells, {"0.5% over": excess <= 1.005, "bound 0.96": bound >= 0.96})


def merged_areas(data):
    """Polygons merged into connected regions of a least population, against the most regions and
    the least radius of spopt 0.7.0 and pygeoda 0.1.3. As there, areas that share a corner touch,
    and distances run between centroids."""
    import geopandas

    def measure(name, peers):
        layer = geopandas.read_file(data / f"regions/{name}.gpkg")
        borders = layer.sindex.query(layer.geometry, predicate="intersects").T
        rules = {"point_weights": layer["pop"], "min_size": int(peers["min_population"].iloc[0])}
        points = layer.centroid.get_coordinates().to_numpy() / 1000
        result = timed(points, rules | {"borders": borders, "connected": True})
        most, least = peers["regions"].max(), peers["radius_km"].min()
        cells = {"Regions": result.clusters, "km": result.radius, "÷ bound": result.ratio}
        targets = {f"{most} regions": result.clusters >= most}
        targets |= {f"{least} km": round(result.radius, 2) <= least}
        report(name, cells | {"Seconds": result.seconds}, targets)

    for_each(dict(list(pd.read_csv(data / "regions/peers.csv").groupby("data"))), measure)


def many_states(data):
    """The tracts of 46 states, or of the first states that have a part of them, merged into
    connected regions of 20,000 people with `link_islands`."""
    areas, borders = areas_and_borders(data, "many-states", "csv.gz")
    states = areas["id"].str[:STATE_DIGITS]

    def measure(name, share):
        is_kept = states.isin(states.iloc[: int(share * len(states))]).to_numpy()
        kept_borders = (is_kept.cumsum() - 1)[borders[is_kept[borders].all(axis=1)]]
        points, rules = on_the_map(areas[is_kept], kept_borders)
        with warnings.catch_warnings(action="ignore", category=DistprivWarning):
            result = timed(points, rules | {"min_size": 20_000, "link_islands": True})
        cells = {"Tracts": len(points), "Regions": result.clusters, "÷ bound": result.ratio}
        cells |= {"Mean km": result.mean_distance, "Seconds": result.seconds}
        report(name, cells, within(result.seconds, 120))

    for_each({"A quarter": 0.25, "Half": 0.5, "All": 1.0}, measure)
