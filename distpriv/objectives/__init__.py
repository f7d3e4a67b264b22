"""What a clustering is judged by. Each objective is one class in a module of its own.

Start at `Objective` in `objective`, which lists all that the other packages may ask of one. They
never compare its name; only `verification/` does, as it shares no code with the solvers.

- `radius`: the largest distance to a centre.
- `totals`: the sum of the distances, or of their squares.
- `count`: the number of clusters within `max_radius`.

`Problem` checks its arguments with these classes, so they import none of the solvers. They name
their stages and their bound, and `search/` and `summary/` look up the code.
"""

from distpriv.objectives.count import Count
from distpriv.objectives.objective import BoundMethod, Objective, Phase
from distpriv.objectives.radius import Radius
from distpriv.objectives.totals import SumOfSquares, TotalDistance

__all__ = ["OBJECTIVES", "BoundMethod", "Objective", "Phase", "Radius"]

# By the name that users give.
OBJECTIVES: dict[str, Objective] = {
    objective.name: objective for objective in (Radius(), TotalDistance(), SumOfSquares(), Count())
}
