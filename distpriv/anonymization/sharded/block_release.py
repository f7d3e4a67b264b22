"""What the workers do for a sharded release: send rows to their blocks, and release one block."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distpriv.anonymization.aggregate import ReleasedColumn, RowGroups, release_numbers
from distpriv.anonymization.audit import check_rarest, is_nearly_unique, is_proxy
from distpriv.anonymization.counting import combination_codes, distinct_counts
from distpriv.anonymization.features import features_of
from distpriv.anonymization.recipe import Recipe
from distpriv.anonymization.sharded.folder import ReleaseFolder
from distpriv.columns.cells import Cells
from distpriv.columns.column import Column
from distpriv.io.storage.remote import open_input
from distpriv.io.tables.binary import plain_type
from distpriv.io.tables.parts import RELEASE_MARK
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import VerificationFailed
from distpriv.model.problem import Problem
from distpriv.model.solution import Solution
from distpriv.search.settings import Settings
from distpriv.shards.blocks import Blocks
from distpriv.shards.rows import Part, Reader
from distpriv.shards.source import Piece
from distpriv.shards.storage import exists, part_name, write_part
from distpriv.solver.run import run_search
from distpriv.verification import point_distances


class BlockFigures(NamedTuple):
    """What a released block adds to the summary. It is stored as a list, in this order."""

    rows: int
    groups: int
    smallest: int  # the size of the smallest group
    largest: int
    rarest: int  # how often the rarest released combination occurs
    radius: float
    farthest: Floats  # the point at that distance from its centre
    stratum: int  # of that point
    errors: Floats  # per column, the sum of their squares
    largest_changes: Floats
    nearly_unique: list[str]
    proxies: list[tuple[str, str]]  # an untouched column, and the replaced one that it restores
    # The replaced columns that have a fraction. Records of earlier versions end before this.
    fractional: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class BlockPlan:
    """What every worker needs to know to release any block."""

    reader: Reader  # its colours are the strata
    blocks: Blocks
    written: list[str]  # the columns of the release
    min_size: int
    recipe: Recipe
    settings: Settings
    folder: ReleaseFolder

    @property
    def untouched(self) -> list[str]:
        """The columns that are written as they were read."""
        return [name for name in self.written if name not in self.reader.columns]


def scatter(plan: BlockPlan, part: Part) -> dict[int, pa.Table]:
    """Split a shard's rows by the block that each belongs to.

    Each table has the release's columns as they were read, then the strata, then the row numbers.
    """
    rows = plan.reader.rows(part)
    table = pa.concat_tables([_read_piece(plan, piece) for piece in part.pieces])
    table = table.take(rows.numbers - part.first_row)
    for values in (rows.colors.astype(np.int32), rows.numbers):
        table = table.append_column("", pa.array(values))
    return {block: table.take(members) for block, members in plan.blocks.members(rows).items()}


def release_block(plan: BlockPlan, block: int, tables: list[pa.Table]) -> BlockFigures:
    """Anonymise one block, write it as a Parquet file, and return its figures.

    A block that an interrupted run has released from these very cells stays as it is.
    """
    table, folder = pa.concat_tables(tables), plan.folder
    table = table.take(np.argsort(table.columns[-1].to_numpy())).combine_chunks()
    step, name, digest = f"block-{block}", part_name(folder.parts, block), _digest(table)
    saved = folder.load(step) or {}
    # A run may end between writing a block and its record, which then describes an earlier file.
    if saved.get("cells") == digest and exists(name) and saved.get("file") == _file_digest(name):
        figures = BlockFigures(*saved["figures"])
        return figures._replace(proxies=[(first, second) for first, second in figures.proxies])
    result, figures = _anonymize_block(plan, table)
    write_part(name, result.replace_schema_metadata(RELEASE_MARK))
    folder.save(step, {"cells": digest, "file": _file_digest(name), "figures": list(figures)})
    return figures


def _digest(table: pa.Table) -> str:
    """Return the SHA-256 of a table's schema and cells."""
    digest = hashlib.sha256(str(table.schema).encode())
    for batch in table.to_batches():
        digest.update(batch.serialize())
    return digest.hexdigest()


def _file_digest(name: str) -> str:
    with open_input(name) as file:
        return hashlib.sha256(file.read_buffer()).hexdigest()


def _group_within_strata(problem: Problem, strata: Ints, settings: Settings) -> Solution:
    """Group a block's rows, so that no group mixes strata.

    Several strata lie side by side in one problem, too far apart for a group to span two.
    """
    if strata.any():
        features = features_of(problem)
        rules: dict[str, Any] = {"min_size": problem.min_size, "max_radius": features.diameter}
        problem = Problem(features.apart(strata), metric=features.metric, **rules)
    solution = run_search(problem, settings)
    if strata.any() and distinct_counts(solution.labels, strata).max() > 1:
        raise VerificationFailed("A group has rows of two strata. Nothing is released.")
    return solution


def _anonymize_block(plan: BlockPlan, table: pa.Table) -> tuple[pa.Table, BlockFigures]:
    """Return a block with its values replaced, and its figures.

    Groups within a block are valid for the whole. Only what passes the audit is returned.
    """
    reader, strata = plan.reader, table.columns[-2].to_numpy()
    cells = dict(zip(plan.written, table.columns[:-2], strict=True))
    points = reader.scale(np.column_stack([cells[name].to_numpy() for name in reader.columns]))
    problem = Problem(points, min_size=plan.min_size, metric=reader.metric)
    solution = _group_within_strata(problem, combination_codes([strata]), plan.settings)
    groups = RowGroups(solution.labels)
    released = {
        name: _aggregated_column(plan, name, cells[name].to_numpy(), groups)
        for name in reader.columns
    }
    new = {name: _group_values(column).take(groups.labels) for name, column in released.items()}
    # The strata are audited as they are written, or if they are dropped, as they were read.
    keys = [*new.values(), cells.get(reader.colors or "", table.columns[-2])]
    codes = [pd.factorize(column.to_numpy(zero_copy_only=False))[0] for column in keys]
    rarest = check_rarest(combination_codes(codes), plan.min_size)

    distances = point_distances(problem, solution)
    nearly_unique, proxies = _revealing_columns(plan, cells, released)
    errors = [(x.loss or 0) * x.original.values.var() * len(table) for x in released.values()]
    return pa.table(cells | new), BlockFigures(
        rows=len(table),
        groups=len(groups.sizes),
        smallest=int(groups.sizes.min()),
        largest=int(groups.sizes.max()),
        rarest=rarest,
        radius=float(distances.max()),
        farthest=points[distances.argmax()],
        stratum=int(strata[distances.argmax()]),
        errors=np.array(errors),
        largest_changes=np.array([column.largest_change for column in released.values()]),
        nearly_unique=nearly_unique,
        proxies=proxies,
        fractional=[name for name, x in released.items() if (x.original.values % 1).any()],
    )


def _revealing_columns(
    plan: BlockPlan, cells: dict[str, pa.ChunkedArray], released: dict[str, ReleasedColumn]
) -> tuple[list[str], list[tuple[str, str]]]:
    """Return the nearly unique untouched columns, and each proxy with the column it restores."""
    untouched = {name: Cells.of(cells[name]) for name in plan.untouched}
    nearly_unique = [name for name, column in untouched.items() if is_nearly_unique(column)]
    if len(nearly_unique) == len(untouched):
        return nearly_unique, []
    changed = {name: Cells.of(cells[name]) for name, x in released.items() if x.changed_rows}
    return nearly_unique, [
        (proxy, name)
        for proxy in untouched
        for name in changed
        if is_proxy(changed[name], untouched[proxy])
    ]


def _read_piece(plan: BlockPlan, piece: Piece) -> pa.Table:
    """Read the release's columns from one piece of a file.

    Metadata and dictionaries are dropped, as they could carry values of rows that are not there.
    """
    table = plan.reader.source.read(piece, plan.reader.columns, plan.untouched)
    columns = {name: table[name] for name in plan.written}
    for name in plan.untouched:
        columns[name] = table[name].cast(plain_type(table[name].type))
    strata = plan.reader.colors
    if strata in columns and columns[strata].type in ("string", "large_string"):
        # A stray space would single out its row.
        columns[strata] = pc.utf8_trim_whitespace(columns[strata].cast(pa.string()))
    return pa.table(columns)


def _aggregated_column(
    plan: BlockPlan, name: str, values: Floats, groups: RowGroups
) -> ReleasedColumn:
    """Aggregate one column of a block to a value per group."""
    position, recipe = plan.reader.columns.index(name), plan.recipe
    column = Column(name, position, "number", values, np.zeros(len(values), bool))
    is_longitude = plan.reader.metric == "haversine" and position == 1
    return release_numbers(column, groups, recipe.aggregate, recipe.decimals, is_longitude)


def _group_values(column: ReleasedColumn) -> pa.Array:
    """Return each group's value as it is written: a number, or text for a range."""
    return pa.array(column.texts() if column.is_text else column.values)
