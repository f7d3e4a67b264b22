"""Releases of data that need not fit in memory.

The rows are split into blocks of neighbours, and each block is anonymised by itself.

Start at `anonymize_shards` in `driver`. `block_release` is the workers' part, `shuffling` mixes
the rows of all blocks, and `folder` keeps an unfinished release hidden and lets it be resumed.
"""

from distpriv.anonymization.sharded.driver import anonymize_shards

__all__ = ["anonymize_shards"]
