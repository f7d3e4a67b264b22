"""Places the points and centres of any kind of problem on a plane."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distpriv.model.arrays import Floats
from distpriv.model.geography import Geography
from distpriv.model.point_input import angle_named
from distpriv.report.backdrop import Outlines, outlines_of
from distpriv.report.clusters import Clusters

# Distances to so many locations place a point of a graph or matrix. Each costs one search of a
# graph.
PIVOTS = 20
# Principal axes are estimated from at most about this many points, which is ample for a picture.
SAMPLE = 20_000
AT_NEAREST_MEMBER = "Each centre is drawn at its nearest member."


@dataclass(frozen=True, eq=False)
class Layout:
    """The positions of points and centres, as rows of (x, y).

    `stretch` is a unit of x in units of y, if they compare.
    """

    points: Floats
    centers: Floats
    titles: tuple[str, str]
    caption: str
    stretch: float | None = 1.0
    is_map: bool = False
    is_projection: bool = False
    outlines: Outlines | None = None


def lay_out(clusters: Clusters, scale: str, geography: Geography | None = None) -> Layout:
    """Return the layout that suits the input: its own map, its columns, or a projection."""
    if geography is not None:
        return _on_own_map(clusters, geography)
    problem = clusters.problem
    if problem.metric in ("graph", "precomputed"):
        points = _principal_plane(_pivot_profiles(clusters))[0]
        caption = "A projection that keeps distances only roughly (pivot scaling)."
        return _projection(clusters, points, caption)
    if problem.metric == "gower" or problem.points.shape[1] > 2:
        features = clusters.instance.points.features
        assert features is not None
        points, explained = _principal_plane(features)
        caption = (
            f"A projection on two principal axes, which hold {explained:.0%} of the variance. "
            "Clusters that overlap here may lie apart."
        )
        return _projection(clusters, points, caption)
    return _by_columns(clusters, scale)


def _by_columns(clusters: Clusters, scale: str) -> Layout:
    """Return the layout of one or two columns, as a map if they are latitude and longitude."""
    problem = clusters.problem
    sites = problem.points if problem.locations is None else problem.locations
    points, centers = problem.points, sites[clusters.solution.centers]
    names = tuple(f"column {x}" if x.isdecimal() else x for x in problem.columns or ("0", "1"))
    if scale != "none":
        names = tuple(f"{name}, scaled by {scale}" for name in names)
    if points.shape[1] == 1:
        return _strip(clusters, points[:, 0], centers[:, 0], names[0])
    if problem.metric == "haversine" or (scale == "none" and _are_degrees(points, names)):
        return _map(points, centers)
    if scale == "none" and _are_degrees(points[:, ::-1], names[::-1]):
        return _map(points[:, ::-1], centers[:, ::-1])
    return Layout(points, centers, (names[0], names[1]), "Both columns, on one scale.")


def _on_own_map(clusters: Clusters, geography: Geography) -> Layout:
    """Return the layout in the coordinates that the input brought, with its areas or streets."""
    points, centers = geography.points, geography.sites[clusters.solution.centers]
    outlines, unit = outlines_of(geography, clusters), geography.system.unit
    unplaced = np.isnan(centers).any(axis=1, keepdims=True)
    centers = np.where(unplaced, points[clusters.members[clusters.starts]], centers)
    if geography.system.is_degrees:
        layout = _map(points[:, ::-1], centers[:, ::-1], outlines)
    else:
        titles = (f"x ({unit})", f"y ({unit})") if unit else ("x", "y")
        layout = Layout(points, centers, titles, "In the input's coordinates.", outlines=outlines)
    if unplaced.any():
        layout = replace(layout, caption=f"{layout.caption} {AT_NEAREST_MEMBER}")
    return layout


def _projection(clusters: Clusters, points: Floats, caption: str) -> Layout:
    """Return the layout of projected points. A centre that is no point takes a member's place."""
    if not clusters.instance.is_center:
        caption += f" {AT_NEAREST_MEMBER}"
    stand_ins = (
        clusters.solution.centers
        if clusters.instance.is_center
        else clusters.members[clusters.starts]
    )
    return Layout(points, points[stand_ins], ("", ""), caption, is_projection=True)


def _strip(clusters: Clusters, points: Floats, centers: Floats, name: str) -> Layout:
    """Return the layout of one column, against the rank of each cluster's centre.

    Outliers go in the row below.
    """
    ranks = np.append(np.argsort(np.argsort(centers)), -1) + 1.0
    return Layout(
        np.column_stack([points, ranks[clusters.solution.labels]]),
        np.column_stack([centers, ranks[:-1]]),
        (name, "clusters, in order"),
        "The one column, with a row for each cluster.",
        stretch=None,
    )


def _are_degrees(points: Floats, names: tuple[str, ...]) -> bool:
    """Whether the columns are latitude and longitude, in this order, by name and by range."""
    named = list(map(angle_named, names)) == ["latitude", "longitude"]
    return bool(named and (np.abs(points).max(axis=0) <= (90, 360)).all())


def _map(points: Floats, centers: Floats, outlines: Outlines | None = None) -> Layout:
    """Return the layout of latitudes and longitudes as a map.

    The globe is cut in the widest empty band of longitudes, so that the Pacific stays whole.
    """
    longitudes = np.unique(np.append(points[:, 1], centers[:, 1]) % 360)
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    west = longitudes[gaps.argmax()] - gaps.max() / 2 if gaps.max() > 10 else -180.0
    points, centers = (
        np.column_stack([west + (degrees[:, 1] - west) % 360, degrees[:, 0]])
        for degrees in (points, centers)
    )
    stretch = max(0.2, math.cos(math.radians(np.median(points[:, 1]))))
    if outlines is not None:
        east, north = outlines.corners.T
        outlines = replace(outlines, corners=np.column_stack([west + (east - west) % 360, north]))
    caption = "A map by longitude and latitude."
    return Layout(points, centers, ("", ""), caption, stretch, True, outlines=outlines)


def _principal_plane(features: Floats) -> tuple[Floats, float]:
    """Return coordinates on the first two principal axes, and their share of the variance."""
    centered = features - features.mean(axis=0)
    centered /= np.abs(centered).max() or 1.0
    sample = centered[:: 1 + len(centered) // SAMPLE]
    _, lengths, axes = np.linalg.svd(sample, full_matrices=False)
    plane = np.zeros((len(features), 2))
    plane[:, : len(axes[:2])] = centered @ axes[:2].T
    variances = lengths**2
    return plane, float(variances[:2].sum() / variances.sum()) if variances.any() else 1.0


def _pivot_profiles(clusters: Clusters) -> Floats:
    """Return each point's centred squared distances to a few locations far from each other."""
    points, locations = clusters.instance.points, clusters.instance.locations
    columns, gaps = [], np.full(len(points), np.inf)
    for _ in range(min(PIVOTS, len(locations))):
        farthest = gaps.argmax()
        pivot = points[np.array([farthest])].distances(locations).argmin(axis=1)
        columns.append(points.distances(locations[pivot])[:, 0])
        gaps = np.minimum(gaps, columns[-1])
        gaps[farthest] = -1.0  # a point far from every location is not taken again
    distances = np.column_stack(columns)
    longest = distances[np.isfinite(distances)].max(initial=0.0) or 1.0
    squares = np.minimum(distances / longest, 1.5) ** 2  # the pieces of a graph stay in sight
    profiles: Floats = squares - squares.mean(axis=1, keepdims=True)
    return profiles
