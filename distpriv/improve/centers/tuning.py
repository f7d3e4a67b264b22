"""The tuning values of the search for centres. Work is in the units of `Budget`."""

from typing import NamedTuple

from distpriv.model.effort import ByEffort


class CenterTuning(NamedTuple):
    """The values that several modules here share, or that depend on the effort."""

    # One probe. More work mostly goes into targets that are out of reach.
    work: ByEffort = (1e7, 1e8, 4e8)
    # A tiny problem has few sets of centres to try, so its work is capped by its pairs.
    work_per_pair: ByEffort = (500, 5_000, 7_000)
    # Shares couple all clusters, so they need this many times the work.
    work_for_shares: float = 2.5
    # The share of that work that one core may take. A core that is solved at all hardly ever takes
    # more, so this mostly cuts short the targets that are out of reach.
    swapping_leg: ByEffort = (1, 0.15, 1)
    annealing_leg: ByEffort = (1, 0.5, 1)
    whole_leg: int = 100  # centres from which on it may take all; more need more and dearer steps
    # Annealing for shares rarely ends with no violation, so its core grows after this share anyway.
    leg_for_shares: float = 1 / 3
    # What the Python around one run of a kernel costs.
    overhead: int = 500_000
    # Centres this much worse than the incumbent may still be recentred to something better.
    leeway: float = 1.05
    narrow_leeway: float = 1.01  # where no flow assigns, as its few bisections must be fine

    # Candidates: enough for a step of about a percent of the radius, and listed in milliseconds.
    candidates: ByEffort = (1_000, 2_000, 4_000)
    scanned_per_candidate: float = 4e6  # coordinates; where a ball takes more, there are fewer
    pool: int = 6_000  # the random locations that they are drawn from
    choices: int = 8  # a core point with fewer has no room to manoeuvre
    most_tested: int = 2_000  # for one core point, as testing validity counts a whole ball
    neighbors: int = 16  # that a centre may shift to; about two rings in the plane

    # The core. With so few points for each centre, nearly all would join it anyway.
    points_per_center: int = 25
    # Far points of each cluster that start the core, and missed ones that join it after a result.
    # With half as many, a search spends most of its time on growing the core.
    rim: int = 14
    added: int = 6
    watched: int = 10_000  # results are checked against these first, which catches most misses
    most_outliers: int = 100  # a larger allowance is scaled down, as each needs core points
    # Among very many points each result misses a few new ones by a hair. After `patience`
    # results, each further one may overshoot the target by another `lenience` of it.
    patience: int = 10
    lenience: float = 3e-4

    # The sample that carries the loads. Its counts err by about a percent at these sizes.
    largest_minimum: int = 256
    sample_per_center: int = 100
    smallest_sample: int = 1_500
    smaller_for_shares: float = 2.0  # whose repairs take that much longer
    plenty: int = 12  # a ball with this many times its minimum outlasts all its neighbours

    # Annealing. The price of a violation rises from warm to cold in ever longer cycles.
    warm: float = 2.0
    cold: float = 12.0
    first_cycle: int = 150  # steps for each cluster
    # Steps between raising the weights of uncovered points, and between letting all of them fade.
    stress_period: int = 50
    fade_period: int = 1_000
    outlier_weight: int = 4  # some points are rightly uncovered, so weights must not grow for ever
    # Shares of the moves that bring a centre to where something is wrong, that send it anywhere,
    # and that close it. The rest shift it to a neighbour.
    reach: float = 0.3
    jump: float = 0.03
    close: float = 0.02
    stranding: float = 4.0  # misplaced points that an unserved one counts as; more than it can mend
    horizon: int = 96  # clusters that a chain's search sees; longer chains are very rare
    weighed_per_step: int = 100  # candidates; more make a swap better but too slow

    # The greedy cover, from as many clusters on as farthest-first picks leave badly filled.
    many_clusters: int = 300
    large_cluster: int = 100  # a few of which the annealing fills sooner, on its sample
    cover_choices: ByEffort = (24, 36, 72)  # centres in reach of each point
    many_points: int = 50_000  # beyond which a third of those do as well, in a third of the time
    # Up to so many pairs, one scan lists all balls, where thinning would take five.
    listed_pairs: int = 20_000_000
    cover_rounds: int = 12  # samples; the missed points dwindle in three or four
    # Work and passes that its repair may spend without covering more than before.
    idle_work: ByEffort = (1e7, 1e8, 1e9)
    idle_passes: ByEffort = (200, 2_000, 20_000)
    tried_centers: int = 4  # for a point, before it is left to the repair
    sampled_centers: int = 6  # in one step of the repair

    # Recentring and reassigning: steps times points. The largest inputs are only recentred.
    alternating_work: ByEffort = (1e5, 3e5, 3e6)
    alternations: int = 8  # at most; the gains dwindle, and each takes a whole assignment
    smallest_gain: float = 1e-3  # of the radius; a turn that gains less is the last

    # The descent. Each phase: the power, the sampled points per cluster, and the steps.
    phases: tuple[tuple[int, int, int], ...] = (
        (4, 100, 20),
        (10, 400, 30),
        (22, 1_500, 30),
        (50, 4_000, 25),
        (100, 10_000, 15),
    )
    momentum: float = 0.7  # the share of a step kept for the next, as steps shrink at high powers
    descent_work: ByEffort = (0, 4e7, 1.2e8)  # sampled points times axes times clusters
    # With fewer points, in all or for each cluster, or with more axes, swaps do better.
    descent_points: int = 50_000
    descent_per_cluster: int = 40
    descent_axes: int = 8


TUNING = CenterTuning()
