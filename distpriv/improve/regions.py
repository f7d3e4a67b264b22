"""Cuts regions out of a clustering, and splices recomputed ones back in.

A region is a set of neighbouring clusters. Regions of one cut share no cluster, point or location,
and each has its own part of the unused clusters and outliers. So whatever valid clusterings they
are given, the spliced whole is valid too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from distpriv.backends.grouping import group_sums, largest_by_group, members_by_group
from distpriv.model.arrays import Floats, Ints
from distpriv.rules.instance import Clustering, Instance

# One task recomputes a block of at most this many clusters. A swap of centres looks at every
# cluster, so larger blocks are slow, and they leave fewer tasks to run side by side.
BLOCK_CLUSTERS = 200


@dataclass(frozen=True, eq=False)
class Region:
    """Some clusters of a clustering. It holds only indices, so it is cheap to send to a worker.

    Attributes:
        members: The clusters' points and the outliers near them, ascending; None for all points.
        sites: The locations that it may open, ascending; None for all.
        start: Its clusters, in terms of `members` and `sites`.
        max_clusters: How many clusters it may have.
        outliers: The weight that it may leave out.
        min_clusters: How many clusters it must have.
    """

    members: Ints | None
    sites: Ints | None
    start: Clustering
    max_clusters: int
    outliers: float
    min_clusters: int

    @classmethod
    def whole(cls, instance: Instance, clustering: Clustering) -> "Region":
        """The region of all clusters."""
        shares = instance.max_clusters, instance.outliers, instance.min_clusters
        return cls(None, None, clustering, *shares)

    @property
    def is_whole(self) -> bool:
        return self.members is None

    def instance_in(self, whole: Instance) -> Instance:
        """The problem of clustering this region alone."""
        if self.members is None or self.sites is None:
            return whole
        part = whole.restrict(
            self.members,
            self.sites,
            max_clusters=self.max_clusters,
            outliers=self.outliers,
            min_clusters=self.min_clusters,
        )
        if whole.is_center and np.array_equal(self.members, self.sites):
            return replace(part, locations=part.points)
        return part


def cluster_radii(instance: Instance, clustering: Clustering) -> Floats:
    """The distance from each centre to its farthest member."""
    distances = instance.distances_to_centers(clustering.centers, clustering.labels)
    return largest_by_group(distances, clustering.labels, len(clustering.centers))[1]


def blocks_around_wide_clusters(
    instance: Instance, clustering: Clustering, tau: float, most: int
) -> list[Region]:
    """Regions of up to `BLOCK_CLUSTERS` clusters that hold the `most` widest beyond `tau`."""
    if len(clustering.centers) <= BLOCK_CLUSTERS:
        return [Region.whole(instance, clustering)]
    radii = cluster_radii(instance, clustering)
    widest_first = np.argsort(-radii, kind="stable")[
        : np.clip(np.count_nonzero(radii > tau), 1, most)
    ]
    groups = neighborhoods(instance, clustering.centers, widest_first, BLOCK_CLUSTERS)
    return cut_regions(instance, clustering, groups)


def blocks_of_all_clusters(
    instance: Instance, clustering: Clustering, size: int, rng: np.random.Generator
) -> list[Region]:
    """Regions of up to `size` clusters that hold them all, cut at random."""
    if len(clustering.centers) <= size:
        return [Region.whole(instance, clustering)]
    seeds = rng.permutation(len(clustering.centers))
    groups = neighborhoods(instance, clustering.centers, seeds, size)
    return cut_regions(instance, clustering, groups)


def neighborhoods(instance: Instance, centers: Ints, seeds: Ints, size: int) -> Ints:
    """Group the clusters around some of the `seeds`. Returns each one's group, or -1 for none.

    Each seed in turn claims its `size` nearest clusters, unless it has been claimed itself. A
    cluster that several claim goes to the nearest, so earlier seeds lie well inside their groups.
    """
    places, count = instance.locations[centers], 0
    groups, apart = np.full(len(centers), -1), np.full(len(centers), np.inf)
    for seed in seeds:
        if groups[seed] >= 0:
            continue
        near, distances = (
            found[0] for found in places[np.array([seed])].neighbors(places, min(size, len(places)))
        )
        nearer = distances < apart[near]
        groups[near[nearer]], apart[near[nearer]] = count, distances[nearer]
        # In a table of points by locations, a centre need not even be near itself.
        groups[seed], apart[seed] = count, -np.inf
        count += 1
    return groups


def cut_regions(instance: Instance, clustering: Clustering, groups: Ints) -> list[Region]:
    """One region for each group of clusters. Groups count from 0, and -1 is in none."""
    if not groups.any():
        return [Region.whole(instance, clustering)]
    centers, labels, count = clustering.centers, clustering.labels, int(groups.max()) + 1
    homes = _with_outliers_at_nearest(instance, clustering)
    owners = homes.copy() if instance.is_center else cluster_at_each_location(instance, clustering)
    owners[centers] = np.arange(len(centers))
    group_of = np.append(groups, -1)
    all_members = members_by_group(group_of[homes], count)
    all_sites = members_by_group(group_of[owners], count)
    left_out = np.flatnonzero(labels < 0)
    outliers = group_sums(instance.weights[left_out], group_of[homes[left_out]], count)
    outliers += _share_of_unused_outliers(instance, left_out, count)
    spare, extra = divmod(instance.max_clusters - len(centers), count)
    # The clusters beyond `min_clusters` are shared out in the same way, as those that may close.
    surplus, odd = divmod(len(centers) - instance.min_clusters, count)
    radii, ranks, regions = cluster_radii(instance, clustering), np.full(len(centers) + 1, -1), []
    for group, clusters in enumerate(members_by_group(groups, count)):
        members, sites = all_members[group], all_sites[group]
        ranks[clusters] = np.arange(len(clusters))
        start = Clustering(
            np.searchsorted(sites, centers[clusters]),
            ranks[labels[members]],
            float(radii[clusters].max()),
        )
        most = min(len(clusters) + spare + (group < extra), len(members), len(sites))
        fewest = max(len(clusters) - surplus - (group < odd), 0) if instance.min_clusters else 0
        regions.append(Region(members, sites, start, most, float(outliers[group]), fewest))
    return regions


def splice(
    instance: Instance, clustering: Clustering, results: Iterable[tuple[Region, Clustering]]
) -> Clustering:
    """The clustering with each of these regions' clusters replaced by the new ones."""
    labels, centers = clustering.labels.copy(), clustering.centers
    for region, found in results:
        if region.members is None or region.sites is None:
            return found
        labels[region.members] = np.where(found.labels < 0, -1, len(centers) + found.labels)
        centers = np.append(centers, region.sites[found.centers])
    return instance.clustering(centers, labels)


def cluster_at_each_location(instance: Instance, clustering: Clustering) -> Ints:
    """The cluster in which each location lies, or -1."""
    if instance.points.is_surely_metric:
        return instance.locations.nearest(instance.locations[clustering.centers])[0]
    # A table has no distances between locations but by way of all the points.
    return clustering.labels[instance.locations.nearest(instance.points)[0]]


def _with_outliers_at_nearest(instance: Instance, clustering: Clustering) -> Ints:
    """The labels, with each outlier's nearest centre in place of -1."""
    homes = clustering.labels.copy()
    if len(left_out := np.flatnonzero(homes < 0)):
        places = instance.locations[clustering.centers]
        homes[left_out] = instance.points[left_out].nearest(places)[0]
    return homes


def _share_of_unused_outliers(instance: Instance, left_out: Ints, count: int) -> Floats:
    """The weight that each of `count` regions may leave out, beyond what it does now."""
    unused = max(instance.outliers - float(instance.weights[left_out].sum()), 0.0)
    if not instance.has_whole_loads:
        return np.full(count, unused / count)
    each, extra = divmod(int(unused), count)
    return np.asarray(each + (np.arange(count) < extra), float)
