"""The last pass: each shard labels its rows, writes them, and has them measured."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.shards.rows import Reader
from distpriv.shards.storage import fresh_folder, part_name, write_part
from distpriv.shards.survey import Shards
from distpriv.summary.census import Census
from distpriv.summary.dealing import Dealt, deal
from distpriv.summary.draft import Draft
from distpriv.summary.offer import Pins
from distpriv.summary.quotas import Dealer
from distpriv.summary.rows import Rows
from distpriv.verification.sharded import Claim, ClusterSums

Labeller = Callable[[Reader, Rows, Any], Ints]

# Enough for a picture.
SAMPLED_ROWS = 20_000
# The share of a weight that counts only where a cluster has no other sampled row.
NEGLIGIBLE = 1e-30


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
    tally: ClusterSums
    sample: Rows  # whose weights add up to each cluster's load of each colour
    labels: Ints  # of the sample


def label_by_quotas(
    shards: Shards, draft: Draft, census: Census, heavy: float, claim: Claim, folder: str
) -> Labelled:
    """Deal the rows to the draft's centres, and write their labels. Raises NotFound."""

    def label(dealer: Dealer, places: Sequence[Any]) -> Dealt[Labelled]:
        labelled = _label(shards, dealer, places, claim, folder)
        return Dealt(labelled, labelled.tally.loads, next(claim.violations(labelled.tally), None))

    return deal(shards, draft, census, heavy, label)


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
) -> tuple[ClusterSums, Sample]:
    labels = labeller(reader, rows, own[1])
    table = pa.table({"row": rows.numbers, "cluster": labels})
    encoding = {"row": "DELTA_BINARY_PACKED"}
    write_part(own[0], table, use_dictionary=["cluster"], column_encoding=encoding)
    tally, distances = claim.sums_of(*rows, labels)
    certain = (rows.lots(1) < rate) | np.isin(rows.numbers, claim.center_rows)
    return tally, Sample(rows, labels, distances, certain).thinned(claim.width)
