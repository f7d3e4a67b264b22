"""Work on rows that no one process holds. It knows pools, not Ray; see docs/sharding.md."""
