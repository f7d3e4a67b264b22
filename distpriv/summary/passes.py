"""Passes over the rows of a large input, a task for each of its parts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import reduce
from typing import Any, TypeVar

from distpriv.model.arrays import Floats
from distpriv.model.pool import Pool
from distpriv.summary.rows import Reader

Result = TypeVar("Result")
Progress = Callable[[str], None]


class Passes(ABC):
    """An input in parts, which are shards of files or slices of arrays."""

    reader: Reader
    parts: Sequence[Any]
    pool: Pool
    progress: Progress

    @property
    @abstractmethod
    def box(self) -> tuple[Floats, Floats]:
        """Two corners between which the places of all rows lie."""

    @property
    @abstractmethod
    def color_loads(self) -> Floats:
        """The total weight of each colour."""

    @property
    @abstractmethod
    def has_means(self) -> bool:
        """Whether squared distances run to a cluster's mean."""

    def each(
        self,
        doing: str,
        work: Callable[..., Result],
        *shared: Any,
        own: Sequence[Any] | None = None,
    ) -> Iterator[Result]:
        """Yield `work(reader, rows, *shared)` for each part in order, with its `own` argument last.

        `doing` names the pass in reports of progress.
        """
        tasks = [(part, () if own is None else (own[at],)) for at, part in enumerate(self.parts)]
        results = self.pool.map(_on_rows, (self.reader, work, shared), tasks)
        return counted(results, doing, len(tasks), self.progress)

    def fold(
        self,
        doing: str,
        work: Callable[..., Result],
        join: Callable[[Result, Result], Result],
        *shared: Any,
    ) -> Result:
        """The results of `each`, joined in order."""
        return reduce(join, self.each(doing, work, *shared))


def counted(results: Any, doing: str, count: int, progress: Progress) -> Iterator[Any]:
    """Yield the results, and tell `progress` of each."""
    with closing(results):
        for done, result in enumerate(results, 1):
            progress(f"{doing}, part {done:,} of {count:,}")
            yield result


def _on_rows(shared: tuple[Reader, Callable[..., Result], Any], task: tuple[Any, Any]) -> Result:
    """Run one task of a pass: read the part's rows, and work on them."""
    (reader, work, common), (part, own) = shared, task
    return work(reader, reader.rows(part), *common, *own)
