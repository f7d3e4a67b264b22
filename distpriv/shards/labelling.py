"""The last pass: each shard labels its rows, writes them, and has them measured."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distpriv.model.arrays import Bools, Floats, Ints
from distpriv.shards.rows import Reader
from distpriv.shards.storage import fresh_folder, part_name, write_part
from distpriv.shards.survey import Shards
from distpriv.summary.assigning import LabelledRows, assign_rows
from distpriv.summary.draft import Draft
from distpriv.summary.labeller import Labeller
from distpriv.summary.pricing import Preassigned
from distpriv.summary.rows import Rows
from distpriv.summary.spec import ProblemSpec
from distpriv.verification.sharded import Claim, ClusterSums

LabelFunction = Callable[[Reader, Rows, Any], Ints]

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
        """Return the certain rows, and the farthest of each of `width` colours in each cluster."""
        keys = (self.labels + 1) * width + self.rows.colors
        farthest = np.full(keys.max() + 1, -1.0)
        np.maximum.at(farthest, keys, self.distances)
        tied = np.flatnonzero(self.distances == farthest[keys])
        kept = self.certain.copy()
        kept[tied[np.unique(keys[tied], return_index=True)[1]]] = True
        return Sample(
            self.rows.take(kept), self.labels[kept], self.distances[kept], self.certain[kept]
        )

    def __or__(self, other: "Sample") -> "Sample":
        rest = (np.append(a, b) for a, b in zip(self[1:], other[1:], strict=True))
        return Sample(Rows.joined(self.rows, other.rows), *rest)


class Labelled(NamedTuple):
    """What remains in memory of a pass that has written all labels."""

    sums: ClusterSums
    sample: Rows  # whose weights add up to each cluster's load of each colour
    labels: Ints  # of the sample


def label_by_flow(
    shards: Shards, draft: Draft, spec: ProblemSpec, heavy: float, claim: Claim, folder: str
) -> Labelled:
    """Assign the rows to the draft's centres, and write their labels. Raises NotFound."""

    def label(labeller: Labeller, places: Sequence[Any]) -> LabelledRows[Labelled]:
        """Label all rows, and return the result with its loads and its first violation."""
        labelled = _label(shards, labeller, places, claim, folder)
        return LabelledRows(
            labelled, labelled.sums.loads, next(claim.violations(labelled.sums), None)
        )

    return assign_rows(shards, draft, spec, heavy, label)


def label_as_given(shards: Shards, preassigned: Preassigned, claim: Claim, folder: str) -> Labelled:
    """Write given labels, for an input that is its own summary and so has one for every row."""
    return _label(shards, _given_labels, [preassigned] * len(shards.parts), claim, folder)


def _given_labels(_reader: Reader, rows: Rows, preassigned: Preassigned) -> Ints:
    return preassigned.find(rows.numbers)[1]


def _label(
    shards: Shards, labeller: LabelFunction, arguments: Sequence[Any], claim: Claim, folder: str
) -> Labelled:
    """Label and write every shard, each with its own of the `arguments`, and add up the results."""
    fresh_folder(folder)
    own = [(part_name(folder, index), argument) for index, argument in enumerate(arguments)]
    rate = SAMPLED_ROWS / shards.totals.n
    results = shards.each("labelling", _label_shard, labeller, claim, rate, own=own)
    sums, sample = next(results)
    for more, sampled in results:
        sums, sample = sums + more, (sample | sampled).thinned(claim.width)
    rows, keys = sample.rows, (sample.labels + 1) * claim.width + sample.rows.colors
    # Rows that were picked for being far or central would skew every mean.
    parts = np.where(rows.draws(1) < rate, rows.weights, 0.0) + NEGLIGIBLE * (sums.heaviest or 1.0)
    weights = sums.loads.ravel()[keys] * (parts / np.bincount(keys, parts)[keys])
    return Labelled(sums, rows._replace(weights=weights), sample.labels)


def _label_shard(
    reader: Reader,
    rows: Rows,
    labeller: LabelFunction,
    claim: Claim,
    rate: float,
    own: tuple[str, Any],
) -> tuple[ClusterSums, Sample]:
    """Label one shard and write its file. Returns its sums and its sample."""
    file, argument = own
    labels = labeller(reader, rows, argument)
    table = pa.table({"row": rows.numbers, "cluster": labels})
    encoding = {"row": "DELTA_BINARY_PACKED"}
    write_part(file, table, use_dictionary=["cluster"], column_encoding=encoding)
    sums, distances = claim.sums_of(*rows, labels)
    certain = (rows.draws(1) < rate) | np.isin(rows.numbers, claim.center_rows)
    return sums, Sample(rows, labels, distances, certain).thinned(claim.width)
