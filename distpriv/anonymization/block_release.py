"""What the workers do for a sharded release: send rows to their blocks, and release one block."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from distpriv.anonymization.aggregate import Groups, ReleasedColumn, release_numbers
from distpriv.anonymization.audit import check_rarest, is_nearly_unique, pairs_off
from distpriv.anonymization.counting import combinations
from distpriv.anonymization.recipe import Recipe
from distpriv.model.arrays import Floats
from distpriv.model.columns.cells import Cells
from distpriv.model.columns.column import Column
from distpriv.model.errors import InvalidInput
from distpriv.model.problem import Problem
from distpriv.runs.solver import run_search
from distpriv.search.settings import Settings
from distpriv.shards.blocks import Split, members_of
from distpriv.shards.rows import Part, Reader
from distpriv.shards.source import Piece
from distpriv.shards.storage import part_name, write_part
from distpriv.verification import point_distances


class BlockFigures(NamedTuple):
    rows: int
    groups: int
    smallest: int
    largest: int
    rarest: int
    radius: float
    farthest: Floats  # the point at that distance from its centre
    errors: Floats  # per column, the sum of their squares
    largest_changes: Floats
    nearly_unique: list[str]
    twins: list[tuple[str, str]]  # an untouched column, and the replaced one that it tells


@dataclass(frozen=True, eq=False)
class BlockPlan:
    reader: Reader
    split: Split | int
    written: list[str]  # the columns of the release
    min_size: int
    recipe: Recipe
    settings: Settings
    folder: str

    @property
    def untouched(self) -> list[str]:
        return [name for name in self.written if name not in self.reader.columns]


def scatter(plan: BlockPlan, part: Part) -> dict[int, pa.Table]:
    """A shard's rows by block: the release's columns as they were read, and the row numbers."""
    rows = plan.reader.rows(part)
    table = pa.concat_tables([_cells(plan, piece) for piece in part.pieces])
    table = table.take(rows.numbers - part.first_row).append_column("", pa.array(rows.numbers))
    blocks = members_of(plan.split, rows.points, rows.numbers)
    return {block: table.take(members) for block, members in blocks.items()}


def release_block(plan: BlockPlan, block: int, tables: list[pa.Table]) -> BlockFigures:
    """Groups within a block are valid for the whole. Only what passes the audit is written."""
    reader, table = plan.reader, pa.concat_tables(tables)
    table = table.take(np.argsort(table.columns[-1].to_numpy()))
    cells = dict(zip(plan.written, table.columns[:-1], strict=True))
    points = reader.scale(np.column_stack([cells[name].to_numpy() for name in reader.columns]))
    problem = Problem(points, min_size=plan.min_size, metric=reader.metric)
    solution = run_search(problem, plan.settings)
    groups = Groups(solution.labels)
    released = {
        name: _released(plan, name, cells[name].to_numpy(), groups) for name in reader.columns
    }
    new = {name: _per_group(column).take(groups.labels) for name, column in released.items()}
    codes = [pd.factorize(column.to_numpy(zero_copy_only=False))[0] for column in new.values()]
    rarest = check_rarest(combinations(codes), plan.min_size)

    result = pa.table(cells | new)
    if plan.recipe.shuffle:  # the seed is public, so the order must not follow from it
        result = result.take(np.random.default_rng().permutation(len(result)))
    write_part(part_name(plan.folder, block), result)

    others = {name: Cells.of(cells[name]) for name in plan.untouched}
    unique = [name for name, column in others.items() if is_nearly_unique(column)]
    changed = [name for name, column in released.items() if column.changed_rows]
    originals = {name: Cells.of(cells[name]) for name in changed if len(others) > len(unique)}
    return BlockFigures(
        len(table),
        len(groups.sizes),
        int(groups.sizes.min()),
        int(groups.sizes.max()),
        rarest,
        solution.radius,
        points[point_distances(problem, solution).argmax()],
        np.array([(x.loss or 0) * x.original.values.var() * len(table) for x in released.values()]),
        np.array([column.largest_change for column in released.values()]),
        unique,
        [(a, b) for a in others for b in originals if pairs_off(originals[b], others[a])],
    )


def _cells(plan: BlockPlan, piece: Piece) -> pa.Table:
    """Without metadata or dictionaries, which could carry values of rows that are not there."""
    source = plan.reader.source
    table = source.read(piece, plan.reader.columns, plan.untouched)
    columns = {name: table[name] for name in plan.written}
    for name in plan.untouched if source.delimiter is None else ():
        kind = pa.string() if name in source.keys else source.schema.field(name).type
        try:
            columns[name] = table[name].cast(_plain(kind))
        except pa.ArrowException:
            raise InvalidInput(
                f"The column {name!r} holds {table[name].type} in {piece.file}, but {kind} in "
                f"{source.first_file}. Give it one type, or remove it with --drop."
            ) from None
    return pa.table(columns)


def _plain(kind: pa.DataType) -> pa.DataType:
    """The type without dictionaries or metadata, at any depth."""
    if pa.types.is_dictionary(kind):
        return _plain(kind.value_type)
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _plain(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_plain(kind.key_type), _plain(kind.item_type))
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(_plain(kind.value_type), kind.list_size)
    if pa.types.is_large_list(kind):
        return pa.large_list(_plain(kind.value_type))
    return pa.list_(_plain(kind.value_type)) if pa.types.is_list(kind) else kind


def _released(plan: BlockPlan, name: str, values: Floats, groups: Groups) -> ReleasedColumn:
    position, recipe = plan.reader.columns.index(name), plan.recipe
    column = Column(name, position, "number", values, np.zeros(len(values), bool))
    is_longitude = plan.reader.metric == "haversine" and position == 1
    return release_numbers(column, groups, recipe.aggregate, recipe.decimals, is_longitude)


def _per_group(column: ReleasedColumn) -> pa.Array:
    return pa.array(column.texts() if column.is_text else column.values)
