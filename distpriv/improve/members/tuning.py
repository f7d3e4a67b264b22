"""The tuning values of the search for members. A *sweep* visits every point once."""

from typing import NamedTuple

from distpriv.model.effort import ByEffort


class MemberTuning(NamedTuple):
    """Each value, or run of values, with its reason above or beside it."""

    # Points in a block, which then stays in the cache. Without coordinates a block needs a table
    # of its points by its locations.
    block_points: int = 16_384
    table_points: int = 2_048
    groups_per_block: int = 16  # at least room for so many, or few points have anywhere to go
    # Blocks are cut at a share of their points in the first range, across the axis that is longest
    # after each is scaled by a factor in the second. So the seams differ from pass to pass.
    cut_range: tuple[float, float] = (0.35, 0.65)
    axis_range: tuple[float, float] = (0.7, 1.0)

    # Visits to points in all, and the fewest and the most to each. The error falls with their log.
    visits: ByEffort = (300_000, 4_000_000, 40_000_000)
    fewest_sweeps: ByEffort = (4, 10, 100)
    most_sweeps: ByEffort = (100, 3_000, 30_000)
    sweeps_per_point: ByEffort = (1, 5, 50)  # at most, as a tiny input has few groupings to try
    # Beyond this many axes a visit costs more and gains less, so there are fewer.
    plain_axes: int = 32
    # At the start of a long run, as a share of a group's error per member. A short run has no
    # time to cool from there, so it starts lower: by its share of a long one, to this power.
    temperature: float = 0.9
    long_run: int = 300
    short_run_power: float = 0.3
    # Temperatures fall evenly to this share of the first below 0. Those below count as 0, so that
    # a run ends in a local optimum.
    cold_tail: float = 0.1
    # After at least so many sweeps, the seams between blocks are worth a second pass of half as
    # many. It is so many times cooler, to keep what the first has found.
    sweeps_for_seams: int = 20
    seam_cooling: int = 3
    # In a large input, a few remote groups may have much of the error. So many points around them
    # get a long run of their own, if they have more than this share of it.
    worst_points: int = 2_000
    worst_share: float = 0.25

    near_groups: int = 8  # that a point may move to; farther ones are hardly ever accepted
    near_locations: int = 4  # that a point proposes as centres, as its nearest may be taken
    # The lists of near groups go stale as means move, but renewing them costs a dozen sweeps.
    sweeps_per_stage: int = 12
    most_stages: int = 40
    partners: int = 20  # members weighed for a swap in one visit, which bounds a visit's cost
    # A swap gains from the shift of the two means. A group is passed over, which spares weighing
    # its members, if this multiple of a rough estimate of that gain would not make a swap pay.
    swap_hope: float = 0.75
    largest_regrouped: int = 64  # dissolving or founding a group takes quadratic time
    borrowed: float = 0.15  # visits that try the groups near a fellow member, to see farther
    # How often in a sweep a group is dissolved on trial, and a new one founded in it. Either costs
    # a visit for each member, so they are rare.
    dissolving: float = 0.1
    founding: float = 0.3
    # Members, and near groups, whose locations are tried when a group needs another centre. Each
    # try measures the whole group, so there are few.
    tried_members: int = 24
    tried_groups: int = 2
    centering_rounds: int = 3  # a centre that one group gives up may be what another is waiting for

    power_steps: int = 2  # towards the principal axis; a rough one splits as well
    # Pairs of a member and a location that are tested before a group is left whole, which bounds
    # the cost of a failure. Even the largest group gets a few locations.
    tested_pairs: int = 400_000
    fewest_locations: int = 8


TUNING = MemberTuning()


class RegionTuning(NamedTuple):
    """The values of the search under `connected`. Its work is counted in steps along a border."""

    # The work of a pass: a second or two, less for a tiny map and more for a huge one.
    work: float = 2e8
    work_per_triple: float = 400.0
    work_per_region: float = 1.8e5
    work_per_point: float = 2e3  # a few hundred sweeps, as little changes inside a large region
    work_shares: ByEffort = (0.1, 1.0, 6.0)
    work_per_visit: int = 3  # also where nothing is tried
    work_per_move: int = 6

    # Up to so many regions or points are one block. Beyond that, all regions of a block are seldom
    # valid at once unless it is small.
    whole_regions: int = 60
    whole_points: int = 300
    block_regions: int = 30
    fewest_block_regions: int = 8
    table_cells: int = 12_000_000  # a block's locations by its points: 100 MB
    near_locations: int = 8  # that a point proposes as centres, as its nearest may be taken
    extra_regions: int = 3  # so that one can be founded before another is dissolved

    # Temperatures, as shares of what a point costs nearby. They fall in so many slices, between
    # which the clock is read.
    temperature: float = 0.6
    fresh_temperature: float = 2.0  # from random regions, of which nothing is worth keeping
    coldest: float = 0.005
    seeking: tuple[float, float] = (0.02, 0.5)  # rises, so that an easy fault is mended gently
    slices: int = 40
    mending_slices: int = 10  # at most so many more, without easing, to end on a valid state
    descent_share: float = 0.02  # of the work, from the best state at temperature 0
    # A region of one point costs nothing, and takes its scale from those around it.
    smoothing_rounds: int = 2
    least_scale: float = 1e-3
    # Blocks are cut anew for each pass, which is cooler than the last to keep what that found.
    lowering_passes: int = 3
    pass_cooling: float = 1.5
    # Before them come short descents, for as long as each multiplies the regions by so much.
    splitting_share: float = 0.05
    worthwhile_growth: float = 1.2

    # Penalties, in what a point costs nearby, for a typical point's weight beyond a limit.
    first_penalty: float = 2.0
    lowest_penalty: float = 0.01
    highest_penalty: float = 1e9
    raising: float = 1.1  # after each sweep that ends with the fault
    least_violation: float = 0.02  # added to any, or a near miss would cost next to nothing
    # Penalties ease at the rate that leaves about so many regions invalid at a time.
    invalid_regions: float = 1.0
    most_invalid_odds: float = 0.5
    outlier_surcharge: float = 0.01  # over the price at the cap, so that all in reach are served

    # How often in a sweep a region tries these changes, each of which costs a step per member.
    recentering: float = 0.4
    splitting: float = 0.1
    merging: float = 0.1
    recombining: float = 1.0
    with_centers: float = 0.5  # a crossing after which both regions choose their centres anew
    # Up to this size, the centre of a region may cross too. A random tree seldom cuts larger ones
    # well, so they recombine less.
    small: float = 20.0
    leaving_out: float = 0.1  # of the visits inside a region
    local_centers: float = 0.7  # of the tried centres are near the present one
    tried_centers: int = 6  # after a change, besides the former two
    tie_breaking: float = 0.1  # in typical points, between the cuts of a tree
    founding_reach: float = 3.0  # a region of so many minimums that is still invalid will stay so
    longest_search: int = 400  # points, for a way round one that would cross

    # A first clustering takes so many passes at most, each with this share of the work.
    mending_passes: int = 6
    mending_share: float = 0.15
    narrowing_share: float = 0.5  # as it takes several rounds of passes
    attempts: int = 6  # that may fail in a pass that lowers the radius or the count
    # A pass by blocks lowers the radius by at most this share, in so many regions at most.
    longest_step: float = 0.3
    narrowed_at_once: int = 200


REGION_TUNING = RegionTuning()
