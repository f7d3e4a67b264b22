"""The sizes of shards, summaries and blocks. They shape the result, so they are fixed."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sizes:
    # Numbers in a shard. A task then takes about a second, far more than Ray needs to start it,
    # and holds about 0.3 GiB.
    shard_values: int = 2**22
    # Coordinates in the summary's cells: 512 by 512 in the plane, where a cell is then a thirtieth
    # of the radius of 100 clusters. The search on it takes seconds.
    summary_values: int = 2**19
    fewest_cells: int = 2**14
    # Rows in a block of a release. Few groups then lie at a block's edge, even in five dimensions.
    block_rows: int = 2**19
    # With more clusters the summary grows, so that a cell stays about a fifth of their radius. A
    # checkpoint has its summary already, and knows the sizes by the repr of the others.
    cells_per_cluster: int = field(default=64, repr=False)

    def shard_rows(self, columns: int) -> int:
        """Return the rows in a shard. A row's number, colour and weight count as two columns."""
        return max(self.shard_values // (columns + 2), 1)

    def cells(self, columns: int, clusters: int = 0) -> int:
        """Return the most cells of a summary."""
        usual = max(self.summary_values // max(columns, 2), self.fewest_cells)
        return max(usual, self.cells_per_cluster * clusters)


SIZES = Sizes()
