"""What the search for centres needs to know of a large input."""

from abc import ABC, abstractmethod

from distpriv.model.arrays import Floats
from distpriv.model.effort import Effort
from distpriv.space import Places
from distpriv.summary.bounds import Evidence
from distpriv.summary.coverage import Coverage
from distpriv.summary.rows import Rows


class Summarised(ABC):
    """A few `rows` of the input, whose `masses` carry the load of all, and the way to the rest."""

    rows: Rows
    masses: Floats
    has_means: bool  # whether squared distances run to a cluster's mean
    takes_rows: bool  # whether it gains from the rows that `coverage` finds

    @property
    @abstractmethod
    def cell_width(self) -> float:
        """About how far a row may be from the one that stands for it."""

    @abstractmethod
    def places(self, rows: Rows) -> Places:
        """The places of the summary's rows, and of any that were added after them."""

    @abstractmethod
    def coverage(self, centers: Rows, radius: float, outliers: float) -> Coverage:
        """How these centres, which serve the summary within `radius`, serve all rows."""

    @abstractmethod
    def evidence(self, effort: Effort) -> list[Evidence]:
        """Whatever bounds for all rows can be drawn from. This may take a pass."""
