"""A local search for k candidates that cover the core points, when no limit is in the way."""

import numpy as np

from distpriv.backends.compiled import Stream, inner, kernel, random_below
from distpriv.backends.lists import span
from distpriv.improve.centers.coverage import (
    BARRED,
    Coverage,
    measure_overlap,
    raise_uncovered_weights,
    random_uncovered,
    save_centers,
    swap_center,
    uncovered_mass,
)
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Ints

# Weights may grow to this many times their base. It only keeps their sums from overflowing.
WEIGHT_CEILING = 1 << 30
# What a step counts as in the units of `Budget`, besides the balls that it goes through.
STEP_WORK = 50


@kernel
def cover_by_swaps(cover: Coverage, best: Ints, allowed: float, work: int, stream: Stream) -> bool:
    """Swap centres until at most the mass `allowed` is uncovered, or the work is spent.

    Starts from the centres in `best`, leaves the best ones seen there, and returns whether they
    succeed. Each step takes an uncovered point and makes the best swap that covers it, even a
    harmful one. Points left uncovered gain weight, so the search cannot rest in a local optimum.
    """
    for cluster in range(len(best)):
        swap_center(cover, cluster, best[cluster])
    least = uncovered_mass(cover)
    tabu_cluster, tabu_candidate = -1, -1
    while least > allowed and len(best) and cover.totals.work < work:
        point = random_uncovered(cover, stream)
        candidate, cluster = best_swap(cover, point, tabu_cluster, tabu_candidate, stream)
        tabu_cluster, tabu_candidate = cluster, -1
        if candidate >= 0:
            tabu_candidate = cover.centers[cluster]
            swap_center(cover, cluster, candidate)
        raise_uncovered_weights(cover, WEIGHT_CEILING)
        cover.totals.work += STEP_WORK
        if cover.totals.uncovered_mass <= least:
            least = uncovered_mass(cover)
            save_centers(cover, best)
    return bool(least <= allowed)


@inner
def best_swap(
    cover: Coverage, point: int, tabu_cluster: int, tabu_candidate: int, stream: Stream
) -> tuple[int, int]:
    """Return the candidate and cluster of the cheapest swap that covers a point, or -1 and -1.

    The tabu cluster keeps its centre and the tabu candidate stays closed, so that the last swap is
    not undone. Of very many candidates only some are tried. Ties are broken at random.
    """
    choices, k = cover.choices.items[span(cover.choices, point)], len(cover.centers)
    barred = tabu_cluster if tabu_cluster >= 0 and k > 1 else k + 1  # k + 1 is no cluster
    cover.owned[barred] += BARRED
    best, best_cluster, lowest, ties = -1, -1, BARRED, 0
    stride = 1 + len(choices) // TUNING.weighed_per_step
    for position in range(random_below(stream, stride), len(choices), stride):
        candidate = int(np.int64(choices[position]))
        if candidate == tabu_candidate:
            continue
        measure_overlap(cover, candidate)
        loss = _least_loss(cover)
        cost = loss - cover.overlap[k]
        if cost < lowest:
            lowest, ties = cost, 0
        if cost == lowest:
            ties += 1
            if random_below(stream, ties) == 0:
                best, best_cluster = candidate, _cluster_that_loses(cover, loss, stream)
    cover.owned[barred] -= BARRED
    return best, best_cluster


@inner
def _least_loss(cover: Coverage) -> int:
    """Return the least weight that any cluster uncovers by taking the measured candidate."""
    owned, overlap, loss = cover.owned, cover.overlap, BARRED
    for cluster in range(np.uint64(len(cover.centers))):
        loss = min(loss, owned[cluster] - overlap[cluster])
    return loss


@inner
def _cluster_that_loses(cover: Coverage, loss: int, stream: Stream) -> int:
    """Return the first cluster, from a random one on, that would uncover just this weight."""
    k = len(cover.centers)
    cluster = random_below(stream, k)
    while cover.owned[cluster] - cover.overlap[cluster] != loss:
        cluster = cluster + 1 if cluster + 1 < k else 0
    return cluster
