"""The tuning values of the search for a low total cost. Work is in the units of `Budget`."""

from typing import NamedTuple

from distpriv.model.effort import ByEffort


class TotalTuning(NamedTuple):
    """Each value, or run of values, with its reason above or beside it."""

    # One start on an objective of its own. Small inputs settle sooner and get a share, down to
    # `least_share`; tiny ones no more than the root of their share of `tiny_input`. From
    # `large_input` on the work grows again, as each step costs more, up to `most_share` times.
    work: ByEffort = (3e7, 2.5e8, 1.5e9)
    tiny_input: int = 30
    small_input: int = 1_000
    large_input: int = 5_000
    least_share: float = 0.3
    most_share: int = 4
    last_share: float = 0.25  # of a search's work, for the last descent, which gains a little
    last_work_per_point: int = 2_000  # more for the steps on all points that follow a sample
    # Beside a radius, the total may take this much work, and this much for each point.
    second_work: ByEffort = (5e6, 2e7, 3e8)
    second_work_per_point: ByEffort = (2_000, 4_000, 40_000)
    most_second_work: ByEffort = (1e8, 1.3e9, 2e10)

    # The measured cost of the Python around a step, and of one pair in it.
    step_overhead: int = 400_000
    pair_work: int = 25
    # What other things are counted as, so that a budget stands for about the same time whatever
    # it is spent on.
    search_work: int = 150  # finding one point's nearest centres
    terms_per_work: int = 20  # of distances, which are computed many at a time
    round_work: float = 1.5  # one pair in one round of price changes
    recentering_work: int = 100  # one point
    exchange_work: int = 50  # one trial
    seeding_overhead: int = 800_000  # the Python around drawing new centres
    swap_overhead: int = 40  # one trial of a swap, beyond its pass over the site's clients

    # Starts run on a sample, whose clusters then have shapes that are right to about a percent.
    sample_per_cluster: int = 200
    smallest_sample: int = 12_000
    # Up to this many pairs every centre is an option; beyond, only the nearest few.
    all_pairs: int = 200_000
    near_centers: int = 5
    # Rounds of price changes: from nothing, and from the last step's, which are nearly right.
    cold_rounds: int = 30
    warm_rounds: int = 10
    first_steps: int = 9  # new centres have far to go
    trial_steps: int = 3  # after moving centres, enough to tell whether it pays
    last_steps: int = 100  # so many that the descent ends by `smallest_gain` or the budget instead
    smallest_gain: float = 3e-4  # of a step, below which a descent ends
    # Lloyd's steps go on gaining a little, so a trial that is priced at up to this multiple of the
    # best may still win once it is valid.
    near_miss: float = 1.01
    moved_share: float = 0.15  # of the centres, moved at once at first; halved after each failure
    # Centres close by their rank times an exponential draw to this power, so that a failed trial
    # is not simply repeated.
    closing_noise: float = 1.5

    # New centres are drawn from a sample of so many points for each cluster, and of at least so
    # many in all. Rough gains will do, as Lloyd's steps follow.
    seed_sample_per_cluster: int = 30
    smallest_seed_sample: int = 3_000
    seed_draws: int = 3  # for a new centre in each cluster, as in greedy k-means++
    # Under minimums no point is likelier to be drawn than the one at this quantile of the costs. A
    # few remote points would take every draw, though no cluster can form there.
    likeliest_quantile: float = 0.99
    # A centre that would have to fetch its minimum from afar keeps little of its gain: the part of
    # its minimum that it attracts, to this power.
    shortfall_power: int = 10
    # A round takes the new centres that gain more than this share of the best. The others wait, as
    # a cluster that has just been split may gain more from another split.
    least_seed_gain: float = 0.3
    # Up to this many pairs, a table gives each cluster its best centre. Beyond, it tries the
    # members at these parts of the way to its mean, as the radius may forbid the whole way.
    table_pairs: int = 1_000_000
    strides: tuple[float, ...] = (1.0, 0.5, 0.2)
    # Weiszfeld's step divides by distances. None counts as less than the mean divided by this, or
    # a member at the centre would hold it there.
    weiszfeld_floor: int = 20
    # With unequal weights, exchanges tried for each point after an assignment, and in all, which
    # keeps them from using up the budget of a large input.
    exchanges: int = 60
    most_exchanges: int = 300_000
    # In clusters up to this size one member shifts the mean enough for their own search to pay.
    # Beside a radius it must pay more, being compiled for this alone.
    small_clusters: tuple[int, int] = (200, 30)

    # Annealing swaps of centres. The temperature falls between these shares of a point's cost times
    # the root of the cluster size, which is about what moving a centre by one point changes.
    warm: float = 0.25
    cold: float = 0.008
    swap_stages: int = 24  # temperatures: enough for small steps, with a look at the clock between
    trials_per_site: int = 150  # at most in one stage, so that a small input ends early
    swap_share: float = 0.4  # of a start's work; swaps have settled by then
    few_centers: int = 20  # fewer settle sooner, and get a part of that share
    sites_per_center: int = 10  # sampled where the bound has named none; Lloyd's steps refine them
    more_sites: int = 200  # for few centres, whose steps would else be too long
    warm_centers: int = 30  # with more, a start from the relaxation's centres is cooler
    sites_around: int = 50  # each centre, in the last look; they lie within a few percent of it
    clusters_listed: int = 5  # a point's two nearest centres are nearly always among so many
    swap_pairs: int = 1_000_000  # listed if the number of clusters is open, as any site may matter
    # The share of swaps that consider every centre for closing, which is slow but lets one jump.
    far_swaps: float = 0.1


TUNING = TotalTuning()
