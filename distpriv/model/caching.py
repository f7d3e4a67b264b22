"""A cached property for objects that the threads of a pool share."""

import functools
import threading
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Computes a value once for each object. Only threads that want that very value wait.

        Python 3.11 has one lock for all objects of a class, so threads would build their trees in
        turn. Later versions have none, so they would all build the same tree.
        """

        def __init__(self, func: Any) -> None:
            super().__init__(func)
            self._locks: dict[int, threading.RLock] = {}

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            """Return the kept value, which the first thread to ask computes."""
            if instance is None:
                return self
            values = vars(instance)
            with self._locks.setdefault(id(instance), threading.RLock()):
                try:
                    if self.attrname not in values:
                        values[self.attrname] = self.func(instance)
                    return values[self.attrname]
                finally:
                    self._locks.pop(id(instance), None)
