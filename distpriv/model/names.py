"""What the user's files call the points and the locations."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from distpriv.columns.cells import rows_of
from distpriv.model.arrays import Ints


@dataclass(frozen=True, eq=False)
class Names:
    """The names of the points and locations, as arrays of text.

    Ids go into every result; other names only into messages and reports.
    """

    points: pa.Array | None = None
    locations: pa.Array | None = None
    are_ids: bool = False

    def of_points(self, positions: Ints) -> Any:
        """Return the names of these points, or None if points have none."""
        return _texts(self.points, positions)

    def of_locations(self, positions: Ints) -> Any:
        """Return the names of these locations, or None if locations have none."""
        return _texts(self.locations, positions)

    def record(self) -> dict[str, Any]:
        """Return the names as plain values, to be stored with a run.

        The points may be people, so their names are stored only if they were asked for.
        """
        points = self.points if self.are_ids else None
        locations = self.locations if self.are_ids or self.locations is not self.points else None
        lists = [None if names is None else names.to_pylist() for names in (points, locations)]
        return {"points": lists[0], "locations": lists[1], "are_ids": self.are_ids}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Return the names that `record` stored."""
        points, locations = (
            None if record[side] is None else pa.array(record[side], pa.large_string())
            for side in ("points", "locations")
        )
        return cls(points, locations, record["are_ids"])


def _texts(names: pa.Array | None, positions: Ints) -> Any:
    """Return the names at `positions` as a NumPy array, or None if there are no names."""
    return None if names is None else np.array(rows_of(names, positions).to_pylist(), object)
