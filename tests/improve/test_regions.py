"""Regions can be recomputed apart, and the loop finds where a clustering fails."""

import numpy as np
import pytest
from mixed_jobs import check, mixed_problem

from distpriv import Problem
from distpriv.assign.bottleneck import bottleneck_at
from distpriv.improve.centers.first import first_clustering
from distpriv.improve.loop import recompute_loop
from distpriv.improve.regions import blocks_of_all_clusters, cluster_radii, splice
from distpriv.model.effort import Effort
from distpriv.rules.translation import instance_of


def on_a_line(points, centers, labels, **rules):
    instance = instance_of(Problem(points, max_clusters=len(centers), **rules))
    clustering = instance.clustering(np.array(centers), np.array(labels))
    assert instance.is_valid(clustering.centers, clustering.labels)
    return instance, clustering


@pytest.mark.parametrize("seed", range(30))
def test_any_valid_clusterings_of_the_blocks_make_a_valid_whole(seed):
    rng = np.random.default_rng(seed)
    problem = mixed_problem(rng)
    instance = instance_of(problem)
    start = first_clustering(instance, Effort("low"), rng)
    blocks = blocks_of_all_clusters(instance, start, 4, rng)
    if not blocks[0].is_whole:
        assert sorted(np.concatenate([x.members for x in blocks])) == list(range(instance.n))
        sites = np.concatenate([block.sites for block in blocks])
        assert len(set(sites)) == len(sites)
    assert sum(block.max_clusters for block in blocks) <= instance.max_clusters
    assert sum(block.outliers for block in blocks) <= instance.outliers * (1 + 1e-12)
    results = []
    for block in blocks:
        part = block.instance_in(instance)
        assert part.is_valid(block.start.centers, block.start.labels)
        results.append((block, first_clustering(part, Effort("low"), rng) or block.start))
    check(problem, splice(instance, start, results))


def test_a_block_of_whole_weights_keeps_a_fractional_minimum():
    points, weights = np.arange(48) // 2 * 10 + np.arange(48) % 2, np.append(np.ones(47), 1.5)
    problem = Problem(points, point_weights=weights, colors=np.arange(48) % 2, min_per_color=1.2)
    instance, rng = instance_of(problem), np.random.default_rng(0)
    start = instance.clustering(np.arange(0, 48, 4), np.arange(48) // 4)
    results = []
    for block in blocks_of_all_clusters(instance, start, 4, rng):
        outcome = recompute_loop(block.instance_in(instance), block.start, 1.0, Effort("low"), rng)
        results.append((block, outcome.clustering or block.start))
    check(problem, splice(instance, start, results))


def test_a_threshold_that_the_flow_meets_needs_no_region():
    instance, start = on_a_line([0, 1, 2, 9, 10, 11], [1, 4], [0, 0, 1, 0, 1, 1], min_size=3)
    outcome = recompute_loop(instance, start, 1.0, Effort(), np.random.default_rng(0))
    assert (outcome.clustering.labels.tolist(), outcome.regions) == ([0, 0, 0, 1, 1, 1], 0)


def test_the_cut_holds_the_cluster_that_starves():
    points = [0, 1, 2, 3, 20, 21, 40, 41, 42]
    instance, start = on_a_line(points, [1, 4, 7], [0, 0, 0, 1, 1, 1, 2, 2, 2], min_size=3)
    bottleneck = bottleneck_at(instance, start, 2.0, Effort())
    assert bottleneck.labels is None
    assert bottleneck.cut.tolist() == [False, True, False]


def test_the_cut_holds_the_cluster_that_overflows_though_a_point_is_unserved():
    points = [0, 1, 2, 3, 20, 40, 41, 50]
    instance, start = on_a_line(points, [1, 4, 6], [0, 0, 0, 1, 1, 2, 2, 2], capacity=3)
    bottleneck = bottleneck_at(instance, start, 2.0, Effort())
    assert bottleneck.labels is None
    assert bottleneck.cut.tolist() == [True, False, False]


def test_the_loop_leaves_distant_clusters_alone():
    points = np.add.outer(np.arange(60) * 100, [0, 1, 2]).ravel()
    centers = np.arange(60) * 3 + 1
    centers[[5, 50]] -= 1
    instance, start = on_a_line(points, centers, np.arange(180) // 3, min_size=3)
    outcome = recompute_loop(instance, start, 1.0, Effort(), np.random.default_rng(0))
    assert outcome.regions == 2
    assert cluster_radii(instance, outcome.clustering).tolist() == [1] * 60
