"""Decides by integer programming whether a threshold can be met."""

from distpriv.exact.decision import decide
from distpriv.exact.size import check_size, is_small

__all__ = ["check_size", "decide", "is_small"]
