"""Gives every group enough distinct sensitive values.

The solver knows one colour per point. That is the whole rule unless answers are missing, a person
has several, or the colours serve another rule. It then solves a looser problem, whose bound still
holds. The groups that fall short are dissolved, and the last of a part takes outliers back.
"""

import numpy as np
from scipy.spatial import KDTree

from distpriv.anonymization.counting import distinct_counts, first_rows
from distpriv.anonymization.roles import GAP
from distpriv.anonymization.subjects import Subjects
from distpriv.model.arrays import Bools, Floats, Ints

# The solver keeps a count per group and colour. Among more values, few groups fall short anyway.
MOST_COLORS = 200


def sensitive_colors(subjects: Subjects) -> Ints | None:
    """A colour per subject, a gap being one; None if the solver cannot use them."""
    if subjects.min_diversity < 2 or subjects.answers.max() >= MOST_COLORS:
        return None
    if distinct_counts(subjects.owners, subjects.answers).max() > 1:
        return None
    colors, present = np.zeros(len(subjects), np.int64), subjects.owners >= 0
    np.maximum.at(colors, subjects.owners[present], subjects.answers[present] + 1)
    return colors


def made_diverse(
    subjects: Subjects, labels: Ints, centers: Ints, points: Floats, parts: Ints
) -> tuple[Ints, Ints]:
    """Labels and centres without the groups that fall short. `points` keep the parts far apart."""
    while not (diverse := subjects.diverse(labels)).all():
        kept = ~_to_dissolve(~diverse, parts[centers])
        if kept.all():
            for short in np.flatnonzero(~diverse).tolist():
                labels = _with_outliers_back(subjects, labels, short, centers[short], points, parts)
            break
        moving, centers = np.append(~kept, False)[labels], centers[kept]
        labels = np.append(np.cumsum(kept) - 1, -1)[labels]
        labels[moving] = KDTree(points[centers]).query(points[moving])[1]
    return labels, centers


def _with_outliers_back(
    subjects: Subjects, labels: Ints, group: int, center: int, points: Floats, parts: Ints
) -> Ints:
    """Return labels in which the only group of a part has gained the values that it lacked.

    A whole part always has enough values, so its outliers have the rest. The nearest join first.
    """
    labels = labels.copy()
    while not subjects.diverse(labels)[group]:
        held = subjects.answers[subjects.of_rows(labels) == group]
        is_new = (subjects.answers != GAP) & ~np.isin(subjects.answers, held)
        helpful = np.unique(subjects.owners[is_new & (subjects.owners >= 0)])
        helpful = helpful[parts[helpful] == parts[center]]
        labels[helpful[np.linalg.norm(points[helpful] - points[center], axis=1).argmin()]] = group
    return labels


def _to_dissolve(short: Bools, parts: Ints) -> Bools:
    """Every other one, as its members may mend the rest; but never the last group of a part."""
    chosen = np.zeros(len(short), bool)
    candidates = np.flatnonzero(short & (np.bincount(parts)[parts] > 1))
    candidates = candidates[np.argsort(parts[candidates], kind="stable")]
    starts = first_rows(parts[candidates])
    ranks = np.arange(len(candidates)) - np.repeat(starts, np.diff(starts, append=len(candidates)))
    chosen[candidates[ranks % 2 == 0]] = True
    return chosen
