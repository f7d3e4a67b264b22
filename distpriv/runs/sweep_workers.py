"""Decides whether a sweep starts Ray unasked. Whole jobs gain more from processes than threads."""

from distpriv.model.effort import Effort
from distpriv.model.pool import usable_cores
from distpriv.search.settings import Settings

# Ray is started unasked only if it should save this many seconds, about twice what it costs.
WORTH_STARTING_RAY = 20
# Seconds in one process, roughly, by effort.
SECONDS_PER_JOB = (0.1, 2, 10)
SECONDS_PER_POINT = (2e-6, 3e-5, 2e-4)


def estimated_seconds(n_points: int, settings: Settings) -> float:
    """How long a search takes in one process, to within a factor of a few."""
    effort = Effort(settings.effort)
    seconds = effort.pick(*SECONDS_PER_JOB) + n_points * effort.pick(*SECONDS_PER_POINT)
    return seconds if settings.time_limit is None else min(seconds, settings.time_limit)


def choose_workers(settings: Settings, seconds: float, parallel_tasks: int) -> int | None:
    """What the settings ask for; if they leave it open, Ray only where it pays for its start."""
    if settings.workers is not None or settings.address is not None:
        return settings.workers
    workers = min(usable_cores(), parallel_tasks)
    return workers if seconds * (1 - 1 / workers) > WORTH_STARTING_RAY else 0
