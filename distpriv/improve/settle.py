"""Alternates between better centres and a better assignment."""

from distpriv.improve.assignment import best_assignment
from distpriv.improve.recenter import recenter
from distpriv.instance import Clustering, Effort, Instance

# Steps times points: small problems settle fully, the largest are only recentred.
WORK = (1e5, 3e5, 3e6)
MOST_STEPS = 8
SMALLEST_GAIN = 1e-3


def settle(
    instance: Instance, clustering: Clustering, effort: Effort, fewest_steps: int = 0
) -> Clustering:
    """Recentre and reassign while that pays. The radius never grows."""
    best = recenter(instance, clustering)
    for _ in range(max(fewest_steps, min(MOST_STEPS, int(effort.pick(*WORK) / instance.n)))):
        if effort.expired():
            break
        reassigned = best_assignment(instance, best.centers, below=best.radius * (1 + 1e-12))
        if reassigned is None:
            break
        before, trial = best.radius, recenter(instance, reassigned)
        best = trial if trial.radius <= before else best
        if best.radius >= before * (1 - SMALLEST_GAIN):
            break
    return best
