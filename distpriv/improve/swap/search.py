"""Runs the two local searches on a growing core set."""

import numpy as np

from distpriv.backends.compiled import random_stream
from distpriv.improve.assignment import FixedCenters
from distpriv.improve.swap import coverage, matching
from distpriv.improve.swap.annealing import anneal
from distpriv.improve.swap.candidates import ENOUGH, choose_candidates, more_candidates
from distpriv.improve.swap.core import Core
from distpriv.improve.swap.coverage import empty_coverage
from distpriv.improve.swap.quotas import QuotaModel, quota_model
from distpriv.improve.swap.weighting import cover_by_swaps
from distpriv.instance import Effort, Instance
from distpriv.model.arrays import Ints

# Work is counted in steps of the inner loops, about a nanosecond and a half each.
WORK = (1e7, 1e8, 4e8)
CANDIDATES = (1_000, 2_000, 4_000)
# A tiny problem has few sets of centres to try: work per point-location pair.
WORK_PER_PAIR = (500, 5_000, 7_000)
# What the Python around one run of a kernel costs, in the same steps.
OVERHEAD = 500_000
LARGEST_FLOW = 50_000


def search_centers(
    instance: Instance, centers: Ints, tau: float, effort: Effort, rng: np.random.Generator
) -> Ints:
    """Centres that serve the points within `tau` and meet their quotas, or come nearest to it.

    Covering alone is much quicker, so it goes first; quotas join in only if they then fail. Colour
    ratios are not looked at.
    """
    search = _Search(instance, centers, tau, effort, rng)
    if search.run(with_quotas=False):
        if not _quotas_hold(instance, search.centers, tau):
            search.run(with_quotas=True)
    elif instance.outliers:
        # Weights chase every point in turn; annealing is better at choosing which to give up.
        search.centers = centers
        search.run(with_quotas=True)
    return search.centers


def _quotas_hold(instance: Instance, centers: Ints, tau: float) -> bool:
    """Whether that is quick to show; on a large instance the sampled quotas are quicker."""
    if instance.smallest_cluster == 1 and instance.capacity is None and instance.colors is None:
        return True
    if instance.n > LARGEST_FLOW:
        return False
    fixed = FixedCenters(instance, centers)
    return fixed.nearest_within(tau) is not None or fixed.feasible(tau)


class _Search:
    def __init__(
        self,
        instance: Instance,
        centers: Ints,
        tau: float,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self.instance, self.tau, self.effort, self.rng = instance, tau, effort, rng
        self.centers = centers
        self.k = min(instance.max_clusters, len(centers) + max(len(centers) // 2, 20))
        self.core = Core(instance, centers, tau, self.k, rng)
        limit = effort.pick(*CANDIDATES)
        self.candidates = choose_candidates(instance, centers, self.core.members, tau, limit, rng)
        self.complete = len(instance.locations) <= limit
        self.looked_after = 0
        self.model: QuotaModel | None = None
        pairs = instance.n * len(instance.locations)
        self.budget = min(effort.pick(*WORK), effort.pick(*WORK_PER_PAIR) * pairs)
        self.budget += effort.pick(1, 6, 20) * instance.n * self.k

    def run(self, with_quotas: bool) -> bool:
        """Search and grow the core until no point is missed (True) or the work is spent."""
        left, self.core.work = self.budget, 0
        while left > self.core.work and not self.effort.expired():
            self._add_candidates()
            if len(self.candidates) == 0:
                break
            solved, spent = self._search_core(with_quotas, int(left - self.core.work))
            left -= spent + OVERHEAD
            if not solved:
                break
            if not self.core.grow(self.centers):
                return True
        return False

    def _search_core(self, with_quotas: bool, work: int) -> tuple[bool, int]:
        instance, core = self.instance, self.core
        places = instance.locations[self.candidates]
        balls = places.within(instance.points[core.members], self.tau)
        cover = empty_coverage(balls, core.weights, self.k)
        if np.count_nonzero(np.diff(cover.choices.offsets) == 0) > core.allowed:
            return False, 0
        slots = np.full(self.k, -1)
        start = np.unique(instance.locations[self.centers].nearest(places)[0])
        slots[: len(start)] = start
        stream, spent = random_stream(self.rng), 10 * balls.nnz + 100 * len(places)
        if with_quotas:
            self.model = self.model or quota_model(
                instance, self.candidates, self.tau, self.k, self.rng
            )
            match = self.model.empty_matching(self.k)
            least = anneal(cover, match, self.model.landscape, slots, core.allowed, work, stream)
            solved, spent = least == 0, spent + match.totals[matching.WORK]
        else:
            solved = cover_by_swaps(cover, slots, core.allowed, work, stream) <= core.allowed
        if slots.max() >= 0:
            self.centers = self.candidates[slots[slots >= 0]]
        return solved, int(spent + cover.totals[coverage.WORK])

    def _add_candidates(self) -> None:
        """Look for more candidates around the new core points that have few."""
        new, self.looked_after = self.core.members[self.looked_after :], len(self.core.members)
        if self.complete or len(new) == 0:
            return
        places = self.instance.locations[self.candidates]
        counts = self.instance.points[new].count_within(places, self.tau, limit=ENOUGH)
        needy = new[counts < (ENOUGH if self.model is None else 1)]
        if len(needy):
            before = len(self.candidates)
            found = more_candidates(self.instance, needy, self.tau, self.rng)
            self.candidates = np.union1d(self.candidates, found)
            self.model = self.model if len(self.candidates) == before else None
