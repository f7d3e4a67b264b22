"""Which algorithm serves which constraints, and the factor that it proves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from distpriv.instance import Clustering, Instance
from distpriv.model.arrays import Ints
from distpriv.paper import fairlets
from distpriv.paper.base.capacity_lp import capacity_factor, capacity_lp
from distpriv.paper.base.fair_lp import fair_lp
from distpriv.paper.base.fair_partition import FairSubsets, fair_partition, partition_factor
from distpriv.paper.base.gonzalez import gonzalez
from distpriv.paper.base.hochbaum_shmoys import hochbaum_shmoys
from distpriv.paper.base.khuller_sussmann import khuller_sussmann
from distpriv.paper.base.outlier_greedy import outlier_greedy
from distpriv.paper.base.outlier_lp import outlier_lp
from distpriv.paper.base.task import Algorithm, Task
from distpriv.paper.base.threshold_graph import MOST_EDGES
from distpriv.paper.constraints import PerColor, WithCapacities, WithOutliers
from distpriv.paper.gather import gather
from distpriv.paper.loop import Constraint, add_privacy
from distpriv.paper.user_base import BaseAlgorithm, CheckedBase

# The fair subset partition may have to list every pair of points.
PARTITION_POINTS = 2_000


@dataclass(frozen=True)
class Routine:
    """At a threshold τ, `run` gives a radius of `factor`·τ, refutes with None, or is Undecided."""

    name: str
    factor: float
    run: Callable[[float], Clustering | None]


@dataclass(frozen=True)
class Base:
    """An algorithm without privacy, and its factor α."""

    name: str
    alpha: float
    algorithm: Algorithm


@dataclass(frozen=True)
class Partition:
    """A source of fair subsets. At a feasible τ their radius is at most `beta`·τ.

    Contracting them adds at most `displacement`·τ to the best radius.
    """

    beta: float
    displacement: float
    at: Callable[[float], FairSubsets | None]


def direct_routine(instance: Instance) -> Routine:
    """The algorithm with the smallest factor, which never needs the loop."""
    if instance.fair:
        return _direct_fair(instance)
    if instance.capacity is not None:
        factor = capacity_factor(instance.capacity, instance.min_size, instance.is_center)
        return _on_points(instance, "capacity LP", factor, capacity_lp)
    if instance.outliers:
        return _on_points(instance, "greedy cover", 3, outlier_greedy)
    algorithm = partial(gather, colors=instance.colors, minimums=instance.color_minimum)
    return _on_points(instance, "r-gather", _plain_factor(instance), algorithm)


def paper_routine(instance: Instance, base: Base) -> Routine:
    """The recompute loop on `base`; for fairness with capacities, the paper's contraction."""
    if not instance.fair:
        factor = base.alpha + (2 if _is_private(instance) else 0)
        name = f"recompute loop on {base.name}"
        return _on_points(
            instance, name, factor, lambda task: add_privacy(constraint_of(instance, task, base))
        )
    partition = paper_partition(instance)
    if instance.capacity is not None:
        return _capacitated_subsets(instance, partition)
    moving = 2 + partition.displacement if _is_private(instance) else 0
    return _on_subsets(
        instance,
        partition,
        f"recompute loop on {base.name}",
        base.alpha + moving,
        lambda task, margin: add_privacy(Constraint(task, base.algorithm, base.alpha, margin)),
    )


def base_of(instance: Instance, own: BaseAlgorithm | None) -> Base:
    """The user's algorithm, or else the one that the paper names for these constraints."""
    if own is not None:
        return Base("the user's algorithm", own.factor, CheckedBase(own, instance))
    if instance.capacity is not None:
        alpha = capacity_factor(instance.capacity, instance.min_size, instance.is_center)
        return Base("Khuller-Sussmann" if alpha == 6 else "the capacity LP", alpha, _capacitated)
    if instance.outliers and instance.is_center and instance.n**2 <= MOST_EDGES:
        return Base("the outlier LP", 2, outlier_lp)
    if instance.outliers:
        # The loop's result is checked against α + 2 and the direct algorithm is within 3, so
        # k-center keeps the paper's 4 beyond the LP's size.
        alpha = _plain_factor(instance) if _is_private(instance) else 3
        return Base("the greedy cover", alpha, outlier_greedy)
    if instance.is_center:
        return Base("Gonzalez", 2, gonzalez)
    return Base("Hochbaum-Shmoys", 3, hochbaum_shmoys)


def constraint_of(instance: Instance, task: Task, base: Base) -> Constraint:
    """What the loop must keep besides privacy, on single points."""
    if instance.colors is not None and instance.color_minimum is not None:
        colors, minimums = instance.colors, instance.color_minimum
        return PerColor(task, base.algorithm, base.alpha, colors=colors, minimums=minimums)
    if instance.capacity is not None:
        return WithCapacities(task, base.algorithm, base.alpha)
    return (WithOutliers if instance.outliers else Constraint)(task, base.algorithm, base.alpha)


def paper_partition(instance: Instance) -> Partition:
    """Theorem 10's partition, which is the same at every threshold."""
    beta = partition_factor(instance.fairlet)
    subsets = cache(lambda: fair_partition(instance.points, _colors(instance), instance.fairlet))
    return Partition(beta, 0 if instance.fairlet.min() == 1 else beta, lambda _: subsets())


def _direct_fair(instance: Instance) -> Routine:
    # One point of some colour in each subset lets the paper's partition beat the LP.
    by_matching = instance.fairlet.min() == 1 and instance.n <= PARTITION_POINTS
    if instance.capacity is not None:
        beta = fairlets.lp_partition_factor(instance)
        by_lp = Partition(beta, beta, partial(fairlets.lp_partition, instance))
        return _capacitated_subsets(instance, paper_partition(instance) if by_matching else by_lp)
    if by_matching:
        partition, alpha = paper_partition(instance), _plain_factor(instance)
        return _on_subsets(instance, partition, "r-gather", alpha, lambda task, _: gather(task))
    algorithm = partial(fair_lp, colors=_colors(instance), fairlet=instance.fairlet)
    return _on_points(instance, "fair LP", 5 if instance.is_center else 7, algorithm)


def _capacitated_subsets(instance: Instance, partition: Partition) -> Routine:
    capacity, min_size = fairlets.sizes_in_subsets(instance)
    assert capacity is not None
    factor = capacity_factor(capacity, min_size, is_center=False) * (1 + partition.displacement)

    def algorithm(task: Task, displacement: float) -> Clustering | None:
        return capacity_lp(replace(task, tau=task.reach(1) + displacement))

    return _on_subsets(instance, partition, "capacity LP", factor, algorithm)


def _on_points(instance: Instance, name: str, factor: float, algorithm: Algorithm) -> Routine:
    return Routine(name, factor, lambda tau: algorithm(Task.of(instance, tau)))


def _on_subsets(
    instance: Instance,
    partition: Partition,
    name: str,
    factor: float,
    algorithm: Callable[[Task, float], Clustering | None],
) -> Routine:
    """`algorithm` gets the representatives and their displacement, and reaches `factor`·τ."""

    def run(tau: float) -> Clustering | None:
        subsets = partition.at(tau)
        if subsets is None:
            return None
        task = fairlets.contract(instance, subsets, tau)
        if subsets.radius > task.reach(partition.beta):
            return None
        found = algorithm(task, fairlets.displacement(instance, subsets))
        return found and fairlets.expand(instance, subsets, found)

    return Routine(f"{name} over fair subsets", factor + partition.beta, run)


def _capacitated(task: Task) -> Clustering | None:
    assert task.capacity is not None
    is_uniform_center = capacity_factor(task.capacity, task.min_size, task.is_center) == 6
    return khuller_sussmann(task) if is_uniform_center else capacity_lp(task)


def _plain_factor(instance: Instance) -> int:
    return 2 if instance.is_center else 3


def _is_private(instance: Instance) -> bool:
    """Whether a cluster that is not empty can be too small."""
    if instance.fair:
        return fairlets.sizes_in_subsets(instance)[1] > 1
    return instance.min_size > 1 or instance.color_minimum is not None


def _colors(instance: Instance) -> Ints:
    assert instance.colors is not None
    return instance.colors
