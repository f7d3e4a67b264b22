"""Which algorithm serves which constraints, and the factor that it proves.

Where no cluster can be too small, the paper's factors for minimums, outliers and capacities drop by
2, or to 3 with outliers and over 1,000 points. With `fair`, `min_per_color` only raises the minimum
size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from distpriv.paper import fairlets
from distpriv.paper.base.capacity_lp import UNIFORM_CENTER_FACTOR, capacity_factor, capacity_lp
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
from distpriv.paper.loop import Constraint, add_privacy
from distpriv.paper.minimums import gather
from distpriv.paper.terms import Terms
from distpriv.paper.user_base import BaseAlgorithm, CheckedBase
from distpriv.rules.instance import Clustering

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


def direct_routine(terms: Terms) -> Routine:
    """Return the algorithm with the smallest factor, which never needs the loop."""
    if terms.fair:
        return _direct_fair(terms)
    if terms.capacity is not None:
        factor = capacity_factor(terms.capacity, terms.min_size, terms.is_center)
        return _on_points(terms, "capacity LP", factor, capacity_lp)
    if terms.outliers:
        return _on_points(terms, "greedy cover", 3, outlier_greedy)
    algorithm = partial(gather, colors=terms.colors, minimums=terms.color_minimum)
    return _on_points(terms, "r-gather", _plain_factor(terms), algorithm)


def paper_routine(terms: Terms, base: Base) -> Routine:
    """Return the recompute loop on `base`; for fair with capacity, the paper's contraction."""
    if not terms.fair:
        factor = base.alpha + (2 if _is_private(terms) else 0)
        name = f"recompute loop on {base.name}"
        return _on_points(
            terms, name, factor, lambda task: add_privacy(constraint_of(terms, task, base))
        )
    partition = paper_partition(terms)
    if terms.capacity is not None:
        return _capacitated_subsets(terms, partition)
    moving = 2 + partition.displacement if _is_private(terms) else 0
    return _on_subsets(
        terms,
        partition,
        f"recompute loop on {base.name}",
        base.alpha + moving,
        lambda task, margin: add_privacy(Constraint(task, base.algorithm, base.alpha, margin)),
    )


def base_of(terms: Terms, own: BaseAlgorithm | None) -> Base:
    """Return the user's algorithm, or else the one that the paper names for these constraints."""
    if own is not None:
        return Base("the user's algorithm", own.factor, CheckedBase(own, terms))
    if terms.capacity is not None:
        alpha = capacity_factor(terms.capacity, terms.min_size, terms.is_center)
        name = "Khuller-Sussmann" if alpha == UNIFORM_CENTER_FACTOR else "the capacity LP"
        return Base(name, alpha, _capacitated)
    if terms.outliers and terms.is_center and terms.n**2 <= MOST_EDGES:
        return Base("the outlier LP", 2, outlier_lp)
    if terms.outliers:
        # The loop's result is checked against α + 2 and the direct algorithm is within 3, so
        # k-center keeps the paper's 4 beyond the LP's size.
        alpha = _plain_factor(terms) if _is_private(terms) else 3
        return Base("the greedy cover", alpha, outlier_greedy)
    if terms.is_center:
        return Base("Gonzalez", 2, gonzalez)
    return Base("Hochbaum-Shmoys", 3, hochbaum_shmoys)


def constraint_of(terms: Terms, task: Task, base: Base) -> Constraint:
    """Return the loop's steps for the rule that it must keep besides privacy, on single points."""
    if terms.color_minimum is not None:
        colors, minimums = terms.colors, terms.color_minimum
        return PerColor(task, base.algorithm, base.alpha, colors=colors, minimums=minimums)
    if terms.capacity is not None:
        return WithCapacities(task, base.algorithm, base.alpha)
    return (WithOutliers if terms.outliers else Constraint)(task, base.algorithm, base.alpha)


def paper_partition(terms: Terms) -> Partition:
    """Return Theorem 10's partition, which is the same at every threshold."""
    beta = partition_factor(terms.fairlet)
    subsets = cache(lambda: fair_partition(terms.points, terms.colors, terms.fairlet))
    return Partition(beta, 0 if terms.fairlet.min() == 1 else beta, lambda _: subsets())


def _direct_fair(terms: Terms) -> Routine:
    """Return the algorithm with the smallest factor for exactly fair clusters."""
    # One point of some colour in each subset lets the paper's partition beat the LP.
    by_matching = terms.fairlet.min() == 1 and terms.n <= PARTITION_POINTS
    if terms.capacity is not None:
        beta = fairlets.lp_partition_factor(terms)
        by_lp = Partition(beta, beta, partial(fairlets.lp_partition, terms))
        return _capacitated_subsets(terms, paper_partition(terms) if by_matching else by_lp)
    if by_matching:
        partition, alpha = paper_partition(terms), _plain_factor(terms)
        return _on_subsets(terms, partition, "r-gather", alpha, lambda task, _: gather(task))
    algorithm = partial(fair_lp, colors=terms.colors, fairlet=terms.fairlet)
    return _on_points(terms, "fair LP", 5 if terms.is_center else 7, algorithm)


def _capacitated_subsets(terms: Terms, partition: Partition) -> Routine:
    """Return the capacity LP on whole fair subsets."""
    capacity, min_size = fairlets.sizes_in_subsets(terms)
    assert capacity is not None
    factor = capacity_factor(capacity, min_size, is_center=False) * (1 + partition.displacement)

    def algorithm(task: Task, displacement: float) -> Clustering | None:
        return capacity_lp(replace(task, tau=task.reach(1) + displacement))

    return _on_subsets(terms, partition, "capacity LP", factor, algorithm)


def _on_points(terms: Terms, name: str, factor: float, algorithm: Algorithm) -> Routine:
    """Return the routine that runs `algorithm` on all points."""
    return Routine(name, factor, lambda tau: algorithm(Task.of(terms, tau)))


def _on_subsets(
    terms: Terms,
    partition: Partition,
    name: str,
    factor: float,
    algorithm: Callable[[Task, float], Clustering | None],
) -> Routine:
    """Return the routine that runs `algorithm` on the representatives of fair subsets.

    `algorithm` gets their task and their displacement, and reaches `factor`·τ.
    """

    def run(tau: float) -> Clustering | None:
        subsets = partition.at(tau)
        if subsets is None:
            return None
        task = fairlets.contract(terms, subsets, tau)
        if subsets.radius > task.reach(partition.beta):
            return None
        found = algorithm(task, fairlets.displacement(terms, subsets))
        return found and fairlets.expand(terms, subsets, found)

    return Routine(f"{name} over fair subsets", factor + partition.beta, run)


def _capacitated(task: Task) -> Clustering | None:
    """Run Khuller and Sussmann's algorithm where it applies, and else the capacity LP."""
    assert task.capacity is not None
    factor = capacity_factor(task.capacity, task.min_size, task.is_center)
    return khuller_sussmann(task) if factor == UNIFORM_CENTER_FACTOR else capacity_lp(task)


def _plain_factor(terms: Terms) -> int:
    """Return the best factor without any rule: 2 for k-center, and 3 for k-supplier."""
    return 2 if terms.is_center else 3


def _is_private(terms: Terms) -> bool:
    """Whether a cluster that is not empty can be too small."""
    if terms.fair:
        return fairlets.sizes_in_subsets(terms)[1] > 1
    return terms.min_size > 1 or terms.color_minimum is not None
