"""Deals all rows to a draft's centres by a flow, and mends the limits that whole rows miss."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import NotFound
from distpriv.summary.census import Census
from distpriv.summary.draft import Draft
from distpriv.summary.offer import Pins
from distpriv.summary.passes import Passes
from distpriv.summary.pinning import pins_of
from distpriv.summary.quotas import Dealer, narrowest, places_in_line
from distpriv.summary.trimming import trimmed

Labels = TypeVar("Labels")

# A cluster's weight is off by up to half a row at each of its cuts, and the errors mostly cancel.
# The flow keeps so many mean weights away from each limit: more, if trimming did not help.
MARGINS = (4, 100)


@dataclass(frozen=True, eq=False)
class Dealt(Generic[Labels]):
    """The result of a pass that labels the rows."""

    labels: Labels  # in whatever form the input keeps them
    loads: Floats  # by colour: of the outliers, and then of each cluster
    fault: str | None  # a limit that they miss


# Makes that pass, given the dealer and each part's argument to it.
Labelling = Callable[[Dealer, list[tuple[Ints, Floats]]], Dealt[Labels]]


def deal(
    passes: Passes, draft: Draft, census: Census, heavy: float, label: Labelling[Labels]
) -> Labels:
    """Labels within the limits, and within about the smallest radius. Raises NotFound.

    Rows of the weight `heavy` keep the draft's clusters, unless that is what stands in the way.
    """
    has_heavy = not census.has_unit_loads and draft.rows.weights.max() >= heavy
    for pinned_from in [heavy, math.inf] if has_heavy else [math.inf]:
        try:
            return _dealt(passes, draft, census, pins_of(draft, census, pinned_from), label)
        except NotFound as error:
            failure = error
    raise failure


def _dealt(
    passes: Passes, draft: Draft, census: Census, pins: Pins, label: Labelling[Labels]
) -> Labels:
    for margin in MARGINS:
        counts, shipments = narrowest(passes, draft, census, pins, margin * census.mean_weight)
        dealer, places = Dealer.of(counts.offer, shipments), places_in_line(counts, shipments)
        dealt = label(dealer, places)
        # Counts are dealt exactly, so without weights a fault is a bug, which the caller reports.
        if census.has_unit_loads or dealt.fault is None:
            return dealt.labels
        planned = counts.nodes, shipments
        if changes := trimmed(passes, census, dealer, places, planned, dealt.loads):
            mended = label(replace(dealer, changes=changes), places)
            if mended.fault is None:
                return mended.labels
    raise NotFound(
        f"No way was found to deal out whole rows within the limits, and no proof that there is "
        f"none: {dealt.fault} Try another seed, or limits with play for a few rows."
    )
