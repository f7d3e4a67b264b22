"""The local search for centres: runs the swaps and the annealing on a growing core of points."""

import numpy as np
from scipy.sparse import csr_array, vstack

from distpriv.assign.assigner import Assigner
from distpriv.backends.compiled import Stream, random_stream
from distpriv.improve.centers.annealing import LOAD_WORK, anneal
from distpriv.improve.centers.candidates import choose_candidates, more_candidates, scan_cost
from distpriv.improve.centers.core import Core
from distpriv.improve.centers.coverage import CLOSED, Coverage, empty_coverage
from distpriv.improve.centers.opening import with_enough_centers
from distpriv.improve.centers.sample import LoadSample
from distpriv.improve.centers.swaps import cover_by_swaps
from distpriv.improve.centers.tuning import TUNING
from distpriv.model.arrays import Ints, distinct, without
from distpriv.model.effort import Effort
from distpriv.rules.instance import Clustering, Instance

# A search may open half as many centres again as it starts with, and at least this many. Closed
# clusters make each of its steps dearer, so it does not get all that `max_clusters` allows.
SPARE_CLUSTERS = 20
# However dear candidates are, each cluster needs a few to choose from, up to so many in all.
CANDIDATES_PER_CLUSTER, MOST_NEEDED_CANDIDATES = 3, 1_000
# What it counts as to set up a kernel's state, for each pair within reach and each candidate.
PAIR_WORK, CANDIDATE_WORK = 10, 100


def search_centers(
    instance: Instance,
    centers: Ints,
    tau: float,
    below: float,
    effort: Effort,
    rng: np.random.Generator,
    share: float = 1.0,
) -> Clustering | None:
    """Search from `centers` for a clustering within `tau`, and return it or None.

    If `tau` is missed, the centres that came nearest may still give one of radius under `below`.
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
    """One search for centres within `tau`. `run` leaves the best that it found in `centers`.

    The core and the candidates only grow, so a second run builds on the first.
    """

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
        self.k = min(instance.max_clusters, len(centers) + max(len(centers) // 2, SPARE_CLUSTERS))
        self.core = Core(instance, centers, tau, self.k, rng)
        affordable = int(share * effort.pick(*TUNING.candidates) / scan_cost(instance))
        limit = max(affordable, min(CANDIDATES_PER_CLUSTER * self.k, MOST_NEEDED_CANDIDATES))
        self.candidates = choose_candidates(instance, centers, self.core.members, tau, limit, rng)
        self.has_every_location = len(instance.locations) <= limit
        self.n_supplied = 0  # the core points for which candidates have been looked for
        self.known_choices: csr_array | None = None
        self.sample: LoadSample | None = None
        pairs = instance.n * len(instance.locations)
        self.budget = min(effort.pick(*TUNING.work), effort.pick(*TUNING.work_per_pair) * pairs)
        self.budget *= share * (TUNING.work_for_shares if instance.limits.has_shares else 1)

    def run(self, with_limits: bool) -> bool:
        """Search and grow the core until no point is missed (True) or the work is spent (False).

        It anneals if `with_limits`, and else swaps.
        """
        left, self.core.work = self.budget, 0
        outlasts_failure = with_limits and self.instance.limits.has_shares
        leg = TUNING.leg_for_shares if outlasts_failure else self._longest_leg(with_limits)
        while left > self.core.work and not self.effort.expired():
            self._add_candidates()
            if len(self.candidates) == 0:
                break
            work = min(left - self.core.work, self.budget * leg)
            solved, spent = self._search_core(with_limits, int(work))
            left -= spent + TUNING.overhead
            if not solved and not (outlasts_failure and spent):
                break
            if not self.core.grow(self.centers) and solved:
                return True
        return False

    def _longest_leg(self, with_limits: bool) -> float:
        """Return the share of the budget for one *leg*: a kernel's run before the core grows."""
        # Missing `max_radius` costs the whole answer, and any number of clusters settles late.
        if self.instance.max_radius < np.inf or self.instance.free_k:
            return 1.0
        least = self.effort.pick(*(TUNING.annealing_leg if with_limits else TUNING.swapping_leg))
        return max(least, (len(self.centers) / TUNING.whole_leg) ** 2)

    def _search_core(self, with_limits: bool, work: int) -> tuple[bool, int]:
        """Run one kernel on the present core, and keep its best centres.

        Returns whether they succeed, and the work spent, which is 0 if no centres could.
        """
        instance, core, self.labels = self.instance, self.core, None
        choices = self._choices()
        n_movable = self.k - len(instance.fixed)
        cover = empty_coverage(choices.T, core.weights, core.masses, n_movable)
        if core.masses[np.diff(cover.choices.offsets) == 0].sum() > core.allowed:
            return False, 0
        centers, stream = self._start(n_movable), random_stream(self.rng)
        spent = PAIR_WORK * choices.nnz + CANDIDATE_WORK * len(self.candidates)
        if with_limits:
            solved, assigning_work = self._anneal(cover, centers, work, stream)
            spent += assigning_work
        else:
            solved = cover_by_swaps(cover, centers[:n_movable], core.allowed, work, stream)
        if (is_open := centers != CLOSED).any():
            self.centers = with_enough_centers(instance, self.candidates[centers[is_open]])
        return solved, int(spent + cover.totals.work)

    def _anneal(
        self, cover: Coverage, centers: Ints, work: int, stream: Stream
    ) -> tuple[bool, int]:
        """Anneal `centers` in place. Returns whether they succeed, and the assignment's work."""
        if self.sample is None:
            self.sample = LoadSample.of(self.instance, self.candidates, self.tau, self.k, self.rng)
        sample = self.sample
        load = sample.empty_assignment(self.k)
        solved = not anneal(cover, load, sample.landscape, centers, self.core.allowed, work, stream)
        if solved and sample.is_whole:
            label_of_cluster = np.append(np.cumsum(centers != CLOSED) - 1, -1)
            self.labels = np.full(self.instance.n, -1)
            self.labels[sample.points] = label_of_cluster[load.labels]
        return solved, LOAD_WORK * load.totals.work

    def _choices(self) -> csr_array:
        """Return the table of core points by candidates in reach, looking up only new points."""
        known = self.known_choices
        if known is None or known.shape[1] < len(self.candidates):
            known = csr_array((0, len(self.candidates)), dtype=bool)
        if len(new := self.core.members[known.shape[0] :]):
            places = self.instance.locations[self.candidates]
            known = vstack([known, self.instance.points[new].within(places, self.tau)], "csr")
        self.known_choices = known
        return known

    def _start(self, n_movable: int) -> Ints:
        """Return each cluster's first candidate, or `CLOSED`, with the fixed centres last.

        A present centre that is no candidate gives way to the nearest one.
        """
        locations, fixed = self.instance.locations, self.instance.fixed
        centers = np.append(np.full(n_movable, CLOSED), np.searchsorted(self.candidates, fixed))
        movable = without(self.centers, fixed)
        start = np.searchsorted(self.candidates, movable)
        if len(gone := np.flatnonzero(self.candidates.take(start, mode="clip") != movable)):
            start[gone] = locations[movable[gone]].nearest(locations[self.candidates])[0]
        start = self.rng.permutation(without(start, centers))[:n_movable]
        centers[: len(start)] = start
        return centers

    def _add_candidates(self) -> None:
        """Look for more candidates around the new core points that have few."""
        first, self.n_supplied = self.n_supplied, len(self.core.members)
        if self.has_every_location or not len(new := self.core.members[first:]):
            return
        counts = np.diff(self._choices().indptr)[first:]
        lacking = np.flatnonzero(counts < (TUNING.choices if self.sample is None else 1))
        if (cost := scan_cost(self.instance)) > 1:
            poorest = np.argsort(counts[lacking], kind="stable")[: int(TUNING.most_tested / cost)]
            lacking = lacking[poorest]
        if len(lacking):
            before = len(self.candidates)
            found = more_candidates(self.instance, new[lacking], self.tau, self.rng)
            self.candidates = distinct(self.candidates, found)
            self.sample = self.sample if len(self.candidates) == before else None
