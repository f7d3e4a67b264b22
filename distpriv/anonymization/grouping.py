"""Puts the subjects of a release into groups, none of which crosses a stratum."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpriv.anonymization.diversity import made_diverse, sensitive_colors
from distpriv.anonymization.features import Features, features_of
from distpriv.anonymization.gaps import split_by_gaps
from distpriv.anonymization.subjects import Subjects
from distpriv.io.notes import note
from distpriv.model.arrays import Ints
from distpriv.model.errors import Infeasible, InvalidInput, NotFound, VerificationFailed
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.model.spelling import first_spellings
from distpriv.runs.inputs.loading import LoadedInput, points_of, problem_of
from distpriv.runs.job import Job
from distpriv.runs.numbering import numbered_as_input
from distpriv.runs.summary import summarize
from distpriv.search.state import SearchState
from distpriv.solver.run import run_search
from distpriv.verification import objective_value, point_distances, verify_clustering

OnRound = Callable[[SearchState], None] | None
# After a failure, every allowance of outliers below this one is tried. Larger ones are halved, as
# each try is a whole search.
FEW_OUTLIERS = 8


@dataclass(frozen=True, eq=False)
class Grouping:
    """The group of each row, with the solver's summary and the colours to audit."""

    labels: Ints  # per row; -1 if it is left out
    summary: dict[str, Any]
    colors: Any  # per row
    least_colors: dict[str, int]  # what every group must have of each


def group(subjects: Subjects, job: Job, color_labels: Any, on_round: OnRound) -> Grouping:
    """Put the subjects into groups that meet the job's rules and the minimum diversity.

    `color_labels`, one for each row of the input, spell the colours as the caller does.
    """
    start, already_left_out = time.perf_counter(), subjects.left_out
    substrata, columns = split_by_gaps(subjects)
    loaded = points_of(job, replace(subjects.selection, columns=columns))
    if color_labels is not None:
        loaded = replace(loaded, colors=color_labels[subjects.selection.rows])
    least_colors = _least_colors(job, loaded)
    searched = replace(job, outliers=job.outliers - already_left_out)
    implies_minimums = job.fair_tolerance is not None and bool(least_colors)
    if implies_minimums:
        searched = replace(searched, min_per_color=least_colors)
    try:
        problem, solution = _solve_with_retries(subjects, searched, loaded, substrata, on_round)
    except (Infeasible, InvalidInput) as error:
        if not implies_minimums or "min_per_color" not in str(error):
            raise
        raise type(error)(
            f"{error} In a release, fair_tolerance implies a min_per_color of at least 1; "
            "merging rare colours helps."
        ) from None
    summary = summarize(job, loaded, problem, solution, time.perf_counter() - start)
    summary |= {
        key: summary[key] + already_left_out for key in ("points", "outliers", "outlier_weight")
    }
    colors = None if loaded.colors is None else loaded.colors[subjects.owners]
    return Grouping(subjects.of_rows(solution.labels), summary, colors, least_colors)


def _least_colors(job: Job, loaded: LoadedInput) -> dict[str, int]:
    """Return the fewest rows of each colour that a group must have.

    Fairness implies at least 1. A tolerance holds give or take two rows, so alone it would let a
    small group have one colour.
    """
    if loaded.colors is None:
        return {}
    asked = job.min_per_color or 0
    least = dict.fromkeys(loaded.colors.tolist(), int(job.fair or job.fair_tolerance is not None))
    if not isinstance(asked, Mapping):
        asked = dict.fromkeys(least, asked)
    spelling_of = first_spellings([*least, *asked])
    for name, count in asked.items():
        color = spelling_of[name]
        least[color] = max(int(count), least.get(color, 0))
    return least


def _solve_with_retries(
    subjects: Subjects, job: Job, loaded: LoadedInput, substrata: Ints, on_round: OnRound
) -> tuple[Problem, Solution]:
    """Return the problem and a grouping, found with fewer outliers if it cannot be otherwise.

    What keeps the rules with fewer outliers keeps them with more, but its bounds do not hold.
    """
    start = time.perf_counter()
    try:
        return _solve_once(subjects, job, loaded, substrata, on_round)
    except NotFound as error:
        failure = error
    for outliers in _fewer_than(int(job.outliers)):
        seconds = job.time_limit and job.time_limit - (time.perf_counter() - start)
        if seconds is not None and seconds <= 0:
            break
        stricter = replace(job, outliers=outliers, time_limit=seconds)
        try:
            solution = _solve_once(subjects, stricter, loaded, substrata, on_round)[1]
        except NotFound:
            continue
        except Infeasible:
            break
        return problem_of(job, loaded), _without_bounds(solution)
    raise failure


def _fewer_than(outliers: int) -> Iterator[int]:
    """Yield ever smaller allowances of outliers, down to 0."""
    while outliers:
        outliers = outliers - 1 if outliers <= FEW_OUTLIERS else outliers // 2
        yield outliers


def _without_bounds(solution: Solution) -> Solution:
    """Return the solution with a lower bound of 0 and no guarantee."""
    score = None if solution._score is None else (solution.objective_value, 0.0)
    proof = "distances are not negative"
    return replace(solution, lower_bound=0.0, proof=proof, witness=None, factor=None, _score=score)


def _solve_once(
    subjects: Subjects, job: Job, loaded: LoadedInput, substrata: Ints, on_round: OnRound
) -> tuple[Problem, Solution]:
    """Return the job's problem and a diverse grouping for it, with the job's own outliers.

    If the substrata cannot be kept apart under the other rules, only the strata are.
    """
    problem = problem_of(job, loaded)
    if job.colors is None and (colors := sensitive_colors(subjects)) is not None:
        job = replace(job, min_colors=subjects.min_diversity)
        loaded = replace(loaded, colors=colors)
    try:
        solution = _search_within_substrata(problem, job, loaded, substrata, on_round)
    except (Infeasible, NotFound):
        if substrata.max() == subjects.strata.max():
            raise
        note("The other rules keep rows with the same gaps from forming groups of their own.")
        substrata = subjects.strata
        solution = _search_within_substrata(problem, job, loaded, substrata, on_round)
    if not subjects.diverse(solution.labels).all():
        points = features_of(problem).apart(substrata)
        labels, centers = made_diverse(
            subjects, solution.labels, solution.centers, points, substrata
        )
        mended = replace(solution, labels=labels, centers=centers)
        solution = _remeasured(problem, mended, keeps_factor=False)
    return problem, solution


def _search_within_substrata(
    problem: Problem, job: Job, loaded: LoadedInput, substrata: Ints, on_round: OnRound
) -> Solution:
    """Run one search in which no group mixes substrata.

    The substrata lie side by side in one problem, too far apart for a group to span two. So they
    share the outliers, the count of groups and one proven bound, and the solver spreads them over
    its workers whatever their sizes. A search of its own for each costs far more.
    """
    if not substrata.any():
        posed = problem if loaded.colors is None else problem_of(job, loaded)
        with numbered_as_input(loaded.rows, posed):
            return run_search(posed, job.settings(), on_round=on_round)
    features = features_of(problem)
    reach = features.diameter
    if job.max_radius is not None:
        reach = min(reach, features.length(job.max_radius))
    spread = replace(loaded, points=features.apart(substrata), metric=features.metric)
    posed = problem_of(replace(job, max_radius=reach), spread)
    try:
        with numbered_as_input(loaded.rows, posed):
            solution = run_search(posed, job.settings(), on_round=on_round)
    except (Infeasible, NotFound) as error:
        if job.max_radius is None and "max_radius" in str(error):
            found = "exists" if isinstance(error, Infeasible) else "was found"
            raise type(error)(
                f"No grouping {found} that meets the rules within each of the "
                f"{substrata.max() + 1:,} strata. Merge strata, allow outliers, or loosen "
                "max_clusters, capacity or the rules on colours."
            ) from None
        raise
    return _in_true_metric(problem, solution, features)


def _in_true_metric(problem: Problem, solution: Solution, features: Features) -> Solution:
    """Convert a solution that was found on `features` to the problem's own metric."""
    radius, bound = map(features.true_distance, (solution.radius, solution.lower_bound))
    return _remeasured(
        problem, replace(solution, radius=radius, lower_bound=bound), keeps_factor=True
    )


def _remeasured(problem: Problem, solution: Solution, keeps_factor: bool) -> Solution:
    """Return the solution with its figures measured anew from its labels, and verified.

    The bounds came from a looser problem, and so they still hold.
    """
    distances = point_distances(problem, solution)
    radius, score, was_optimal = float(distances.max()), solution._score, solution.optimal
    bound = _bound_for(radius, solution.lower_bound)
    if score is not None:
        value = objective_value(problem, solution.labels, solution.centers, distances)
        score = value, _bound_for(value, score[1])
    mean = float(distances[solution.labels >= 0].mean())
    factor = solution.factor if keeps_factor or was_optimal else None
    solution = replace(
        solution, radius=radius, lower_bound=bound, mean_distance=mean, witness=None, _score=score
    )
    solution = replace(solution, factor=factor if factor and solution.ratio <= factor else None)
    try:
        verify_clustering(problem, solution, distances=distances)
    except VerificationFailed as error:
        raise NotFound(
            f"No grouping was found that meets every rule together: {error} Loosen that rule, "
            "or min_diversity."
        ) from None
    return solution


def _bound_for(value: float, bound: float) -> float:
    """Return the bound, or the value itself if only rounding sets the two apart."""
    return value if bound > value or np.isclose(value, bound, rtol=1e-12, atol=0) else bound
