"""Runs the swaps and the annealing on a growing core set."""

import numpy as np
from scipy.sparse import csr_array, vstack

from distpriv.assign.assigner import Assigner
from distpriv.backends.compiled import random_stream
from distpriv.improve.centers import coverage
from distpriv.improve.centers.annealing import LOAD_WORK, anneal
from distpriv.improve.centers.candidates import choose_candidates, more_candidates, scan_cost
from distpriv.improve.centers.core import Core
from distpriv.improve.centers.coverage import empty_coverage
from distpriv.improve.centers.opening import with_enough_centers
from distpriv.improve.centers.sample import LoadSample
from distpriv.improve.centers.swaps import cover_by_swaps
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Ints, distinct, without
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance


def search_centers(
    instance: Instance,
    centers: Ints,
    tau: float,
    below: float,
    effort: Effort,
    rng: np.random.Generator,
    share: float = 1.0,
) -> Clustering | None:
    """A clustering of radius under `below`, from centres that meet `tau` or come nearest to it.

    Covering alone is much quicker, so it goes first; the limits join in only if they then fail.
    The search gets this `share` of the work and the candidates that the effort allows.
    """
    search = CenterSearch(instance, centers, tau, effort, rng, share)
    if search.run(with_limits=False) and len(search.centers) >= instance.min_clusters:
        assigner = Assigner(instance, search.centers, effort)
        if (labels := assigner.labels_within(max(tau, assigner.covering_radius))) is not None:
            found = assigner.narrowest(below) if instance.is_flow else None
            return found or instance.clustering(search.centers, labels)
        search.run(with_limits=True)
    elif instance.outliers:
        # Weights chase every point in turn; annealing is better at choosing which to give up.
        search.centers = centers
        search.run(with_limits=True)
    if len(search.centers) < instance.min_clusters:
        return None
    assigner = Assigner(instance, search.centers, effort)
    if search.labels is not None and not instance.is_flow:
        nearest = np.where(assigner.distances <= tau, assigner.nearest, -1)
        labels = assigner.labels_within(tau, np.where(search.labels < 0, nearest, search.labels))
        if labels is not None:
            return instance.clustering(search.centers, labels)
    return assigner.narrowest(below, 0.0 if instance.is_flow else tau)


class CenterSearch:
    def __init__(
        self,
        instance: Instance,
        centers: Ints,
        tau: float,
        effort: Effort,
        rng: np.random.Generator,
        share: float = 1.0,
    ) -> None:
        self.instance, self.tau, self.effort, self.rng = instance, tau, effort, rng
        self.centers = centers
        self.labels: Ints | None = None  # from the annealing, if it met the limits on all points
        self.k = min(instance.max_clusters, len(centers) + max(len(centers) // 2, 20))
        self.core = Core(instance, centers, tau, self.k, rng)
        affordable = int(share * effort.pick(*TUNING.candidates) / scan_cost(instance))
        limit = max(affordable, min(3 * self.k, 1_000))
        self.candidates = choose_candidates(instance, centers, self.core.members, tau, limit, rng)
        self.complete = len(instance.locations) <= limit
        self.looked_after = 0
        self.known_choices: csr_array | None = None
        self.sample: LoadSample | None = None
        pairs = instance.n * len(instance.locations)
        self.budget = min(effort.pick(*TUNING.work), effort.pick(*TUNING.work_per_pair) * pairs)
        self.budget *= share * (TUNING.work_for_shares if instance.limits.has_shares else 1)

    def run(self, with_limits: bool) -> bool:
        """Search and grow the core until no point is missed (True) or the work is spent."""
        left, self.core.work = self.budget, 0
        goes_on = with_limits and self.instance.limits.has_shares
        leg = TUNING.leg_for_shares if goes_on else self._longest_leg(with_limits)
        while left > self.core.work and not self.effort.expired():
            self._add_candidates()
            if len(self.candidates) == 0:
                break
            work = min(left - self.core.work, self.budget * leg)
            solved, spent = self._search_core(with_limits, int(work))
            left -= spent + TUNING.overhead
            if not solved and not (goes_on and spent):
                break
            if not self.core.grow(self.centers) and solved:
                return True
        return False

    def _longest_leg(self, with_limits: bool) -> float:
        # Missing `max_radius` costs the whole answer, and any number of clusters settles late.
        if self.instance.max_radius < np.inf or self.instance.free_k:
            return 1.0
        least = self.effort.pick(*(TUNING.annealing_leg if with_limits else TUNING.swapping_leg))
        return max(least, (len(self.centers) / TUNING.whole_leg) ** 2)

    def _search_core(self, with_limits: bool, work: int) -> tuple[bool, int]:
        instance, core, self.labels = self.instance, self.core, None
        choices = self._choices()
        free_slots = self.k - len(instance.fixed)
        cover = empty_coverage(choices.T, core.weights, core.masses, free_slots)
        if core.masses[np.diff(cover.choices.offsets) == 0].sum() > core.allowed:
            return False, 0
        slots, stream = self._slots(free_slots), random_stream(self.rng)
        spent = 10 * choices.nnz + 100 * len(self.candidates)
        if with_limits:
            sample = self.sample = self.sample or LoadSample.of(
                instance, self.candidates, self.tau, self.k, self.rng
            )
            load = sample.empty_assignment(self.k)
            solved = not anneal(cover, load, sample.landscape, slots, core.allowed, work, stream)
            spent += LOAD_WORK * load.totals.work
            if solved and sample.is_whole:
                self.labels = np.full(instance.n, -1)
                self.labels[sample.points] = np.append(np.cumsum(slots >= 0) - 1, -1)[load.labels]
        else:
            solved = cover_by_swaps(cover, slots[:free_slots], core.allowed, work, stream)
        if slots.max() >= 0:
            self.centers = with_enough_centers(instance, self.candidates[slots[slots >= 0]])
        return solved, int(spent + cover.totals[coverage.WORK])

    def _choices(self) -> csr_array:
        """Core points by the candidates in reach. Only those of new points are looked up."""
        known = self.known_choices
        if known is None or known.shape[1] < len(self.candidates):
            known = csr_array((0, len(self.candidates)), dtype=bool)
        if len(new := self.core.members[known.shape[0] :]):
            places = self.instance.locations[self.candidates]
            known = vstack([known, self.instance.points[new].within(places, self.tau)], "csr")
        self.known_choices = known
        return known

    def _slots(self, free_slots: int) -> Ints:
        """The candidates that stand for the present centres, and last the fixed ones."""
        locations, fixed = self.instance.locations, self.instance.fixed
        slots = np.append(np.full(free_slots, -1), np.searchsorted(self.candidates, fixed))
        movable = without(self.centers, fixed)
        start = np.searchsorted(self.candidates, movable)
        if len(gone := np.flatnonzero(self.candidates.take(start, mode="clip") != movable)):
            start[gone] = locations[movable[gone]].nearest(locations[self.candidates])[0]
        start = self.rng.permutation(without(start, slots))[:free_slots]
        slots[: len(start)] = start
        return slots

    def _add_candidates(self) -> None:
        """Look for more candidates around the new core points that have few."""
        first, self.looked_after = self.looked_after, len(self.core.members)
        if self.complete or not len(new := self.core.members[first:]):
            return
        counts = np.diff(self._choices().indptr)[first:]
        needy = np.flatnonzero(counts < (TUNING.choices if self.sample is None else 1))
        if (cost := scan_cost(self.instance)) > 1:
            neediest = np.argsort(counts[needy], kind="stable")[: int(TUNING.most_tested / cost)]
            needy = needy[neediest]
        if len(needy):
            before = len(self.candidates)
            found = more_candidates(self.instance, new[needy], self.tau, self.rng)
            self.candidates = distinct(self.candidates, found)
            self.sample = self.sample if len(self.candidates) == before else None
