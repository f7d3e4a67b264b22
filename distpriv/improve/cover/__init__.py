"""A greedy cover by valid centres, for problems with many small clusters."""

from distpriv.improve.cover.rounds import cover_at

__all__ = ["cover_at"]
