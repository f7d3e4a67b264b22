"""Gives every group enough distinct sensitive values.

The solver knows one colour per point. That is the whole rule unless answers are missing, a person
has several, or the colours serve another rule. It then solves a looser problem, whose bound still
holds. Groups that fall short are dissolved, and the last of a substratum takes outliers back.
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
    """Return each subject's sensitive value as a colour, a gap being a colour too.

    Return None if the solver cannot use them: no diversity is asked for, there are too many values,
    or some subject has several.
    """
    if subjects.min_diversity < 2 or subjects.sensitive_codes.max() >= MOST_COLORS:
        return None
    if distinct_counts(subjects.owners, subjects.sensitive_codes).max() > 1:
        return None
    colors, present = np.zeros(len(subjects), np.int64), subjects.owners >= 0
    np.maximum.at(colors, subjects.owners[present], subjects.sensitive_codes[present] + 1)
    return colors


def made_diverse(
    subjects: Subjects, labels: Ints, centers: Ints, points: Floats, substrata: Ints
) -> tuple[Ints, Ints]:
    """Return labels and centres after dissolving the groups with too few sensitive values.

    Their members join the nearest remaining centre. `points` must keep the substrata far apart.
    """
    while not (diverse := subjects.diverse(labels)).all():
        kept = ~_to_dissolve(~diverse, substrata[centers])
        if kept.all():
            for short in np.flatnonzero(~diverse).tolist():
                labels = _with_outliers_back(
                    subjects, labels, short, centers[short], points, substrata
                )
            break
        moving, centers = np.append(~kept, False)[labels], centers[kept]
        labels = np.append(np.cumsum(kept) - 1, -1)[labels]
        labels[moving] = KDTree(points[centers]).query(points[moving])[1]
    return labels, centers


def _with_outliers_back(
    subjects: Subjects, labels: Ints, group: int, center: int, points: Floats, substrata: Ints
) -> Ints:
    """Return labels in which the only group of a substratum has gained the values it lacked.

    A whole substratum always has enough values, so its outliers have the rest. The nearest join
    first.
    """
    labels = labels.copy()
    while not subjects.diverse(labels)[group]:
        held = subjects.sensitive_codes[subjects.of_rows(labels) == group]
        is_new = (subjects.sensitive_codes != GAP) & ~np.isin(subjects.sensitive_codes, held)
        helpful = np.unique(subjects.owners[is_new & (subjects.owners >= 0)])
        helpful = helpful[substrata[helpful] == substrata[center]]
        labels[helpful[np.linalg.norm(points[helpful] - points[center], axis=1).argmin()]] = group
    return labels


def _to_dissolve(short: Bools, substrata: Ints) -> Bools:
    """Choose every other one of the `short` groups, but never the last of a substratum.

    The members of a dissolved group may mend the groups that stay.
    """
    chosen = np.zeros(len(short), bool)
    candidates = np.flatnonzero(short & (np.bincount(substrata)[substrata] > 1))
    candidates = candidates[np.argsort(substrata[candidates], kind="stable")]
    starts = first_rows(substrata[candidates])
    ranks = np.arange(len(candidates)) - np.repeat(starts, np.diff(starts, append=len(candidates)))
    chosen[candidates[ranks % 2 == 0]] = True
    return chosen
