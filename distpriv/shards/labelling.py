"""The last pass: each shard labels its rows, writes them, and has them measured."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.model.errors import NotFound
from distpriv.shards.census import Census
from distpriv.shards.draft import Draft
from distpriv.shards.offer import Pins
from distpriv.shards.pinning import pins_of
from distpriv.shards.quotas import Dealer, narrowest, places_in_line
from distpriv.shards.rows import Reader, Rows
from distpriv.shards.storage import fresh_folder, part_name, write_part
from distpriv.shards.survey import Shards
from distpriv.shards.trimming import trimmed
from distpriv.verification.tally import Claim, Tally

Labeller = Callable[[Reader, Rows, Any], Ints]

# Enough for a picture.
SAMPLED_ROWS = 20_000
# The share of a weight that counts only where a cluster has no other sampled row.
NEGLIGIBLE = 1e-30
# A cluster's weight is off by up to half a row at each of its cuts, and the errors mostly cancel.
# The flow keeps so many mean weights away from each limit: more, if trimming did not help.
MARGINS = (4, 100)


class Sample(NamedTuple):
    """Random rows, the centres, and the farthest row of each colour in each cluster."""

    rows: Rows
    labels: Ints
    distances: Floats
    certain: Bools  # whether a row stays even if a farther one is found

    def thinned(self, width: int) -> "Sample":
        slots = (self.labels + 1) * width + self.rows.colors
        farthest = np.full(slots.max() + 1, -1.0)
        np.maximum.at(farthest, slots, self.distances)
        tied = np.flatnonzero(self.distances == farthest[slots])
        kept = self.certain.copy()
        kept[tied[np.unique(slots[tied], return_index=True)[1]]] = True
        return Sample._make([self.rows.take(kept), *(part[kept] for part in self[1:])])

    def __or__(self, other: "Sample") -> "Sample":
        rest = (np.append(a, b) for a, b in zip(self[1:], other[1:], strict=True))
        return Sample(Rows.joined(self.rows, other.rows), *rest)


class Labelled(NamedTuple):
    tally: Tally
    sample: Rows  # whose weights add up to each cluster's load of each colour
    labels: Ints  # of the sample


def label_by_quotas(
    shards: Shards, draft: Draft, census: Census, heavy: float, claim: Claim, folder: str
) -> Labelled:
    """Heavy rows keep the draft's clusters, unless that is what stands in the way."""
    has_heavy = not census.has_unit_loads and draft.rows.weights.max() >= heavy
    for pinned_from in [heavy, math.inf] if has_heavy else [math.inf]:
        try:
            return _dealt(shards, draft, census, pins_of(draft, census, pinned_from), claim, folder)
        except NotFound as error:
            failure = error
    raise failure


def _dealt(
    shards: Shards, draft: Draft, census: Census, pins: Pins, claim: Claim, folder: str
) -> Labelled:
    for margin in MARGINS:
        counts, shipments = narrowest(shards, draft, census, pins, margin * census.mean_weight)
        dealer, places = Dealer.of(counts.offer, shipments), places_in_line(counts, shipments)
        labelled = _label(shards, dealer, places, claim, folder)
        # Counts are dealt exactly, so without weights a fault is a bug, which the caller reports.
        if census.has_unit_loads or (fault := next(claim.violations(labelled.tally), None)) is None:
            return labelled
        planned = counts.nodes, shipments
        if changes := trimmed(shards, census, dealer, places, planned, labelled.tally.loads):
            labelled = _label(shards, replace(dealer, changes=changes), places, claim, folder)
            if not any(claim.violations(labelled.tally)):
                return labelled
    raise NotFound(
        f"No way was found to deal out whole rows within the limits, and no proof that there is "
        f"none: {fault} Try another seed, or limits with play for a few rows."
    )


def label_by_pins(shards: Shards, pins: Pins, claim: Claim, folder: str) -> Labelled:
    """For an input that is its own summary, and so has a label for every row."""
    return _label(shards, _pinned, [pins] * len(shards.parts), claim, folder)


def _pinned(_reader: Reader, rows: Rows, pins: Pins) -> Ints:
    return pins.find(rows.numbers)[1]


def _label(
    shards: Shards, labeller: Labeller, shares: Sequence[Any], claim: Claim, folder: str
) -> Labelled:
    fresh_folder(folder)
    own = [(part_name(folder, index), share) for index, share in enumerate(shares)]
    rate = SAMPLED_ROWS / shards.totals.n
    results = shards.each("labelling", _label_shard, labeller, claim, rate, own=own)
    tally, sample = next(results)
    for more, sampled in results:
        tally, sample = tally + more, (sample | sampled).thinned(claim.width)
    rows, slots = sample.rows, (sample.labels + 1) * claim.width + sample.rows.colors
    # Rows that were picked for being far or central would skew every mean.
    parts = np.where(rows.lots(1) < rate, rows.weights, 0.0) + NEGLIGIBLE * (tally.heaviest or 1.0)
    weights = tally.loads.ravel()[slots] * (parts / np.bincount(slots, parts)[slots])
    return Labelled(tally, rows._replace(weights=weights), sample.labels)


def _label_shard(
    reader: Reader, rows: Rows, labeller: Labeller, claim: Claim, rate: float, own: tuple[str, Any]
) -> tuple[Tally, Sample]:
    labels = labeller(reader, rows, own[1])
    table = pa.table({"row": rows.numbers, "cluster": labels})
    encoding = {"row": "DELTA_BINARY_PACKED"}
    write_part(own[0], table, use_dictionary=["cluster"], column_encoding=encoding)
    tally, distances = claim.tally(*rows, labels)
    certain = (rows.lots(1) < rate) | np.isin(rows.numbers, claim.center_rows)
    return tally, Sample(rows, labels, distances, certain).thinned(claim.width)
