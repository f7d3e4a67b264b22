"""The one rule that ends the recompute loop: too much work for too little progress.

Work is counted in local searches, as the loop reports it, and never by the clock.
Each search adds to the state's `idle_work`, and each gain in the radius pays some of that off.
"""

import math

from distpriv.improve.loop import STANDARD_CLUSTERS
from distpriv.improve.regions import BLOCK_CLUSTERS
from distpriv.model.effort import Effort
from distpriv.search.job import SearchJob
from distpriv.search.state import SearchState

# By effort: the idle work at which the loop ends, for each `STANDARD_CLUSTERS` clusters.
PATIENCE = (2, 4, 8)
# By effort: the share of the radius that a search must gain to pay for itself.
WORTHWHILE_GAIN = (2e-2, 1e-3, 2e-5)
# By blocks it must gain at least this. Smaller gains lead to an optimum among few clusters, but
# among many they go on for ever.
LEAST_GAIN_BY_BLOCKS = 5e-4
# Patience grows with the clusters only up to this multiple, as late rounds work in few blocks.
LARGEST_MULTIPLE = 8


def idle_work_after(before: SearchState, after: SearchState, work: float, effort: Effort) -> float:
    """The work that no gain has paid for, after a round that took `work`."""
    if after.radius == 0 or not math.isfinite(before.radius):
        return 0.0
    gain = before.radius / after.radius - 1
    worthwhile = effort.pick(*WORTHWHILE_GAIN)
    if after.best is not None and len(after.best.centers) > BLOCK_CLUSTERS:
        worthwhile = max(worthwhile, LEAST_GAIN_BY_BLOCKS)
    return max(before.idle_work + work - gain / worthwhile, 0.0)


def is_out_of_patience(job: SearchJob, state: SearchState, times: int = 1) -> bool:
    """Whether the idle work has reached the effort's patience, or so many `times` that."""
    assert state.best is not None
    multiple = min(max(len(state.best.centers) / STANDARD_CLUSTERS, 1), LARGEST_MULTIPLE)
    return state.idle_work >= times * multiple * job.effort.pick(*PATIENCE)
