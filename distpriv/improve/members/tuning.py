"""The tuning values of the search for members."""

from typing import NamedTuple

from distpriv.model.effort import ByEffort


class MemberTuning(NamedTuple):
    # Points in a block, which then stays in the cache. Without coordinates a block needs a table
    # of its points by its locations.
    block_points: int = 16_384
    table_points: int = 2_048
    # Visits to points in all, and the fewest and the most to each. The error falls with their log.
    visits: ByEffort = (300_000, 4_000_000, 40_000_000)
    fewest_sweeps: ByEffort = (4, 10, 100)
    most_sweeps: ByEffort = (100, 3_000, 30_000)
    # Beyond this many axes a visit costs more and gains less, so there are fewer.
    plain_axes: int = 32
    # At the start of a long run, as a share of a group's error per member. A short run has no
    # time to cool from there, so it starts lower.
    temperature: float = 0.9
    long_run: int = 300
    # In a large input, a few remote groups may have much of the error. So many points around them
    # get a long run of their own, if they have more than this share of it.
    worst_points: int = 2_000
    worst_share: float = 0.25

    near_groups: int = 8  # that a point may move to; farther ones are hardly ever accepted
    homes: int = 4  # supplier locations that a point may propose as centres
    # The lists of near groups go stale as means move, but renewing them costs a dozen sweeps.
    sweeps_per_stage: int = 12
    most_stages: int = 40
    partners: int = 20  # members weighed for a swap in one visit, which bounds a visit's cost
    largest_regrouped: int = 64  # dissolving or founding a group takes quadratic time
    borrowed: float = 0.15  # visits that try the groups near a fellow member, to see farther
    # How often in a sweep a group is dissolved on trial, and a new one founded in it.
    dissolving: float = 0.1
    founding: float = 0.3
    # Members, and near groups, whose locations are tried when a group needs another centre.
    tried_members: int = 24
    tried_groups: int = 2

    power_steps: int = 2  # towards the principal axis; a rough one splits as well
    tested_pairs: int = 400_000  # of a member and a location, before a group is left whole


TUNING = MemberTuning()
