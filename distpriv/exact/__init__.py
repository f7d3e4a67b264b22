"""Decides by integer programming whether a threshold can be met, and the least total.

Start with `decision`, which has `decide` and `optimise`. They shrink the problem (`reduction`) and
then solve an assignment program (`model`) or, for tight packings, a set-partitioning program
(`partition`). `size` says which problems are small enough for that.
"""

from distpriv.exact.decision import decide, optimise
from distpriv.exact.size import check_size, is_small

__all__ = ["check_size", "decide", "is_small", "optimise"]
