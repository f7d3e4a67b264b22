"""Decides by integer programming whether a threshold can be met, and the least total."""

from distpriv.exact.decision import decide, optimise
from distpriv.exact.size import check_size, is_small

__all__ = ["check_size", "decide", "is_small", "optimise"]
