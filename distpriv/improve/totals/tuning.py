"""The tuning values of the search for a low total cost. Work is in the units of `Budget`."""

from typing import NamedTuple

from distpriv.model.effort import ByEffort


class TotalTuning(NamedTuple):
    # One start on an objective of its own. Small inputs get a share, down to `least_share`.
    work: ByEffort = (3e7, 2.5e8, 1.5e9)
    small_input: int = 1_000
    large_input: int = 5_000  # from which on the work grows again, up to four times
    least_share: float = 0.3
    # Beside a radius, the total may take this much work, and this much for each point.
    second_work: ByEffort = (5e6, 2e7, 3e8)
    second_work_per_point: ByEffort = (2_000, 7_000, 40_000)
    most_second_work: ByEffort = (1e8, 1.3e9, 2e10)
    # The measured cost of the Python around a step, and of one pair in it.
    step_overhead: int = 400_000
    pair_work: int = 25
    search_work: int = 150  # finding one point's nearest centres

    # Starts run on a sample, whose clusters then have shapes that are right to about a percent.
    sample_per_cluster: int = 200
    smallest_sample: int = 12_000
    # Up to this many pairs every centre is an option; beyond, only the nearest few.
    all_pairs: int = 200_000
    near_centers: int = 5
    # Rounds of price changes: from nothing, and from the last step's prices.
    cold_rounds: int = 30
    warm_rounds: int = 10
    trial_steps: int = 3  # after moving centres, enough to tell whether it pays
    smallest_gain: float = 3e-4  # of a step, below which a descent ends
    moved_share: float = 0.15  # of the centres, moved at once at first; halved after each failure
    # A seed that draws only a part of its minimum keeps that part, to this power, of its gain.
    fetching: int = 10
    seed_draws: int = 3  # for a new centre in each cluster, as in greedy k-means++
    # Up to this many pairs, a table gives each cluster its best centre. Beyond, it tries the
    # members at these parts of the way to its mean, as the radius may forbid the whole way.
    table_pairs: int = 1_000_000
    strides: tuple[float, ...] = (1.0, 0.5, 0.2)
    # With unequal weights, exchanges tried for each point after an assignment, and in all.
    exchanges: int = 60
    most_exchanges: int = 300_000
    # In clusters up to this size one member shifts the mean enough for their own search to pay.
    # Beside a radius it must pay more, being compiled for this alone.
    small_clusters: tuple[int, int] = (200, 30)

    # Annealing swaps of centres. The temperature falls between these shares of a point's cost times
    # the root of the cluster size, which is about what moving a centre by one point changes.
    warm: float = 0.25
    cold: float = 0.008
    swap_share: float = 0.4  # of a start's work; swaps have settled by then
    few_centers: int = 20  # fewer settle sooner, and get a part of that share
    sites_per_center: int = 10  # sampled where the bound has named none; Lloyd's steps refine them
    more_sites: int = 200  # for few centres, whose steps would else be too long
    warm_centers: int = 30  # with more, a start from the relaxation's centres is cooler
    sites_around: int = 50  # each centre, in the last look; they lie within a few percent of it
    clusters_listed: int = 5  # a point's two nearest centres are nearly always among so many
    swap_pairs: int = 1_000_000  # listed if the number of clusters is open
    far_swaps: float = 0.1  # the share of swaps that consider every centre for closing


TUNING = TotalTuning()
