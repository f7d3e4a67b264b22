"""The peers. Each function does its imports and returns the call that is to be timed.

Nothing here imports distpriv, so a peer's process holds only what the peer needs.
"""

import time

import numpy as np
from processes import peak_gib
from scipy.spatial.distance import cdist


def run(peer, points, *arguments):
    """The answer, the seconds and the peak memory. A peer may use as many threads as it likes."""
    call = peer(points, *arguments)
    start = time.perf_counter()
    answer = call()
    return answer, time.perf_counter() - start, peak_gib()


def k_means_constrained(points, clusters, size, seed, settings):
    from k_means_constrained import KMeansConstrained

    model = KMeansConstrained(clusters, size, random_state=seed, **settings)
    return lambda: model.fit_predict(points)


def faster_pam(points, clusters, seed, starts=1, precision=np.float64, threads=-1):
    from kmedoids import fasterpam

    def medoids():
        distances = np.empty((len(points), len(points)), precision)
        for first in range(0, len(points), 64):  # by blocks, so that rounding them costs little
            distances[first : first + 64] = cdist(points[first : first + 64], points)
        seeds = range(seed * starts, (seed + 1) * starts)
        runs = (fasterpam(distances, clusters, random_state=s, n_cpu=threads) for s in seeds)
        return min(runs, key=lambda run: run.loss).medoids

    return medoids


def k_center(points, clusters, seed):
    from k_center import KCenter

    return lambda: KCenter(n_clusters=clusters, random_state=seed).fit_predict(points)


def p_center(points, clusters, solver):
    import pulp
    from spopt.locate import PCenter

    def labels():
        distances = cdist(points, points)
        model = PCenter.from_cost_matrix(distances, clusters)
        model = model.solve(getattr(pulp, solver)(msg=False), results=False)
        return distances[:, [site.value() > 0.5 for site in model.fac_vars]].argmin(axis=1)

    return labels


def compiled_mdav(points, size):
    from mdav import mdav

    mdav(points[:100], size)
    return lambda: mdav(points, size)
