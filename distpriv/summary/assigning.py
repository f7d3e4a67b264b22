"""Assigns all rows to a draft's centres by a flow, and mends the limits that whole rows miss."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from distpriv.assign.assigner import Assigner
from distpriv.assign.network import Network, Quotas
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import NotFound
from distpriv.summary.counting import Counts, count
from distpriv.summary.draft import Draft
from distpriv.summary.labeller import Labeller, places_in_line, sums_before
from distpriv.summary.passes import Passes
from distpriv.summary.pricing import Preassigned, Pricing
from distpriv.summary.shipping import Shipments, ship
from distpriv.summary.spec import ProblemSpec
from distpriv.summary.trimming import trimmed

Labels = TypeVar("Labels")

# A cluster's weight is off by up to half a row at each of its cuts, and the errors mostly cancel.
# The flow keeps so many mean weights away from each limit: more, if trimming did not help.
MARGINS = (4, 100)
# Options for each row beside its home. A flow moves whichever rows it meets, so it first gets
# only those that hardly care.
EXTRA_OPTIONS = (0.2, 1.5, math.inf)
# Each radius that is tried costs a pass. They grow by steps that start at this share and triple,
# so many times, and are then bisected to this precision, so many times at most.
FIRST_STEP, STEPS, PRECISION, BISECTIONS = 0.005, 7, 0.015, 4
# A colour that a cluster lacks is sought within a radius that grows by this factor.
GROWTH = 1.1


@dataclass(frozen=True, eq=False)
class LabelledRows(Generic[Labels]):
    """The result of a pass that labels the rows."""

    labels: Labels  # in whatever form the input keeps them
    loads: Floats  # by colour: of the outliers, and then of each cluster
    violation: str | None  # a limit that they miss


# Makes that pass, given the labeller and each part's `places_in_line`.
Labelling = Callable[[Labeller, list[tuple[Ints, Floats]]], LabelledRows[Labels]]


def assign_rows(
    passes: Passes, draft: Draft, spec: ProblemSpec, heavy: float, label: Labelling[Labels]
) -> Labels:
    """Return labels within the limits, and within about the smallest radius. Raises NotFound.

    `label` makes the pass that labels the rows. Rows of the weight `heavy` or more keep the draft's
    clusters, unless that is what stands in the way.
    """
    has_heavy = not spec.has_unit_loads and draft.rows.weights.max() >= heavy
    for heavy_from in [heavy, math.inf] if has_heavy else [math.inf]:
        try:
            return _assign_the_rest(
                passes, draft, spec, _rows_to_preassign(draft, spec, heavy_from), label
            )
        except NotFound as error:
            failure = error
    raise failure


def _assign_the_rest(
    passes: Passes,
    draft: Draft,
    spec: ProblemSpec,
    preassigned: Preassigned,
    label: Labelling[Labels],
) -> Labels:
    """Run the flow and label the rows, with wider margins if need be. Raises NotFound."""
    for margin in MARGINS:
        counts, shipments = _narrowest_flow(
            passes, draft, spec, preassigned, margin * spec.mean_weight
        )
        labeller, places = Labeller.of(counts.pricing, shipments), places_in_line(counts, shipments)
        labelled = label(labeller, places)
        # Counts split exactly, so without weights a violation is a bug, which the caller reports.
        if spec.has_unit_loads or labelled.violation is None:
            return labelled.labels
        planned = counts.nodes, shipments
        if changes := trimmed(passes, spec, labeller, places, planned, labelled.loads):
            mended = label(replace(labeller, changes=changes), places)
            if mended.violation is None:
                return mended.labels
    raise NotFound(
        f"No way was found to assign whole rows within the limits, and no proof that there is "
        f"none: {labelled.violation} Try another seed, or limits with room for a few more rows."
    )


def _narrowest_flow(
    passes: Passes, draft: Draft, spec: ProblemSpec, preassigned: Preassigned, margin: float
) -> tuple[Counts, Shipments]:
    """Return a network and a flow that meets the limits. Raises NotFound.

    If the radius counts, it is about the smallest at which there is one.
    """

    def attempt(radius: float, extra_options: tuple[float, ...]) -> tuple[Counts, Shipments] | None:
        """Look for a flow within the radius, with ever more options for each row."""
        pricing = Pricing.of(draft, spec, radius, preassigned)
        for regret in dict.fromkeys(pricing.widened(per_row).regret for per_row in extra_options):
            counts = count(passes, replace(pricing, regret=regret))
            if shipments := ship(counts.nodes, pricing.centers, spec, margin):
                return counts, shipments
        return None

    low = None
    for high in _radii(draft, spec):
        if found := attempt(high, EXTRA_OPTIONS if low is None else EXTRA_OPTIONS[1:]):
            break
        low = high
    else:
        within = f" within max_radius={high:g}" if high < math.inf else ""
        raise NotFound(
            f"No way was found to serve all rows from the centres of the summary{within}, and no "
            'proof that there is none. Try effort="high", another seed, or looser limits.'
        )
    for _ in range(BISECTIONS):
        if low is None or not low * (1 + PRECISION) < high < math.inf:
            break
        if narrower := attempt(middle := (low + high) / 2, EXTRA_OPTIONS[1:]):
            found, high = narrower, middle
        else:
            low = middle
    return found


def _radii(draft: Draft, spec: ProblemSpec) -> Iterator[float]:
    """Yield the ascending radii to try, the last of which is `max_radius`."""
    if not spec.objective.sums_prices:
        centers = draft.instance.locations[draft.clustering.centers]
        scale = draft.radius or float(centers[np.arange(1)].distances(centers).max())
        steps = [0.0, *FIRST_STEP * scale * 3.0 ** np.arange(STEPS if scale else 0)]
        yield from (x for step in steps if (x := draft.radius + step) < spec.max_radius)
    yield spec.max_radius


def _rows_to_preassign(draft: Draft, spec: ProblemSpec, heavy: float) -> Preassigned:
    """Return the summary's rows that keep their clusters, whatever the flow does.

    They give each cluster a member and its distinct colours. Rows of the weight `heavy` or more are
    among them too, as rounding a flow to such rows would err too much.
    """
    instance, rows, labels = draft.instance, draft.rows, _labels_with_variety(draft, spec)
    distances = instance.distances_to_centers(draft.clustering.centers, labels)
    order = np.lexsort((distances, rows.weights == 0, labels))[np.count_nonzero(labels < 0) :]
    keys = labels[order] * spec.width + instance.colors[order]
    nearest = order[np.sort(np.unique(keys, return_index=True)[1])]
    ranks = sums_before(labels[nearest], np.ones(len(nearest)))
    is_chosen = np.zeros(len(labels), bool)
    is_chosen[nearest[ranks < max(spec.limits.variety, 1)]] = True
    if not spec.has_unit_loads:
        is_chosen |= (rows.weights >= heavy) & (labels >= 0)
    order = np.argsort(rows.numbers[is_chosen])
    return Preassigned(rows.numbers[is_chosen][order], labels[is_chosen][order])


def _labels_with_variety(draft: Draft, spec: ProblemSpec) -> Ints:
    """Return the draft's labels, changed until single rows give each cluster its colours."""
    instance, centers, variety = draft.instance, draft.clustering.centers, spec.limits.variety
    labels, counted = draft.clustering.labels.copy(), np.flatnonzero(draft.rows.weights)
    if not variety:
        return labels
    loads = instance.loads(labels[counted], len(centers), counted)
    if np.count_nonzero(loads, axis=1).min() >= variety:
        return labels
    assigner, n = Assigner(instance.restrict(counted), centers), len(counted)
    none = np.zeros(spec.width, np.int64)
    quotas = Quotas(1, None, n, instance.colors[counted], none, None, variety)
    widest = 2 * float(instance.locations[centers[:1]].distances(instance.points).max())
    widest = min(widest, spec.max_radius)
    radius = draft.radius or widest / 100
    while True:
        options = assigner.pairs(min(radius, widest)).options
        found = Network(labels[counted], options, quotas, np.zeros(n, bool)).solve().labels
        if found is not None:
            labels[counted] = found
            return labels
        if radius >= widest:
            raise NotFound(
                f"No way was found to give each cluster {variety} colours, and no proof that there "
                'is none. Try effort="high", another seed, or fewer clusters.'
            )
        radius *= GROWTH
