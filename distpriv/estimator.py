"""`solve` as a scikit-learn estimator."""

from numbers import Integral
from typing import Any, Self

import numpy as np

from distpriv.api import solve
from distpriv.model.arguments import amounts, whole_number
from distpriv.model.arrays import Floats, Ints
from distpriv.model.errors import InvalidInput, require_extra
from distpriv.model.point_input import longitude_comes_first
from distpriv.model.problem import Problem
from distpriv.space import places_of
from distpriv.space.norms import CAPPED_SUM, Norm
from distpriv.space.vectors import VectorPlaces

require_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.utils.validation import (  # noqa: E402
    check_is_fitted,
    check_random_state,
    validate_data,
)


class PrivateKCenter(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """k-center clustering in which every cluster has at least `min_size` rows.

    The parameters are those of `Problem` and `solve`, with two under scikit-learn's names:
    `n_clusters` is `max_clusters`, an upper limit or None, and `random_state` is `seed`.
    `colors` and `point_weights` have one entry per row, and so go to `fit`, the latter as
    `sample_weight`.

    Under Gower's distance, `cluster_centers_` is a DataFrame.

    Attributes:
        labels_: Each row's cluster, or -1 for an outlier.
        cluster_centers_: The rows of X, or of `locations`, that are centres. None for a
            precomputed matrix.
        center_indices_: The centres' positions among those rows, or the matrix's columns.
        n_clusters_: How many clusters there are.
        radius_: The largest distance from a row to its centre.
        lower_bound_: No valid clustering has a smaller radius.
        objective_value_: What the objective comes to.
        objective_bound_: No valid clustering has a smaller value.
        solution_: The `Solution`, with its guarantee and proof.

    >>> PrivateKCenter(n_clusters=2, min_size=3).fit([[0], [1], [2], [8], [9], [10]]).radius_
    1.0
    """

    def __init__(
        self,
        n_clusters: int | None = 8,
        *,
        min_size: Any = 1,
        outliers: float = 0,
        capacity: Any = None,
        min_per_color: Any = None,
        min_colors: int | None = None,
        fair: bool = False,
        fair_tolerance: float | None = None,
        locations: Any = None,
        fixed_centers: Any = None,
        max_radius: float | None = None,
        objective: str = "radius",
        opening_cost: Any = None,
        metric: str = "euclidean",
        method: str = "auto",
        base: Any = None,
        effort: str = "normal",
        time_limit: float | None = None,
        probes: int = 4,
        workers: int | None = None,
        address: str | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.min_size = min_size
        self.outliers = outliers
        self.capacity = capacity
        self.min_per_color = min_per_color
        self.min_colors = min_colors
        self.fair = fair
        self.fair_tolerance = fair_tolerance
        self.locations = locations
        self.fixed_centers = fixed_centers
        self.max_radius = max_radius
        self.objective = objective
        self.opening_cost = opening_cost
        self.metric = metric
        self.method = method
        self.base = base
        self.effort = effort
        self.time_limit = time_limit
        self.probes = probes
        self.workers = workers
        self.address = address
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, *, colors: Any = None) -> Self:
        """Cluster the rows of X. `y` is ignored; `sample_weight` and `colors` have one per row."""
        X = self._validated(X, reset=True)
        problem = self._problem(X, _weights(sample_weight, X), colors)
        solution = solve(
            problem,
            method=self.method,
            base=self.base,
            effort=self.effort,
            time_limit=self.time_limit,
            probes=self.probes,
            workers=self.workers,
            address=self.address,
            seed=self._seed(),
        )
        self.solution_, self.labels_ = solution, solution.labels
        self.radius_, self.lower_bound_ = solution.radius, solution.lower_bound
        self.objective_value_ = solution.objective_value
        self.objective_bound_ = solution.objective_bound
        self.n_clusters_ = len(solution.centers)
        self._keep_centers(X, problem, solution.centers)
        return self

    def predict(self, X: Any) -> Ints:
        """Return each row's nearest centre. Sizes, capacities and colours bind fitted rows only.

        With a precomputed metric, X has the columns of the fitted matrix, and a row that can
        reach no centre gets -1.
        """
        check_is_fitted(self)
        X = self._validated(X, reset=False)
        if self.n_clusters_ == 0:
            return np.full(len(X), -1)
        given = self.center_indices_ if self.metric == "precomputed" else self.cluster_centers_
        problem = Problem(X, locations=given, metric=self.metric)
        if self.metric == "precomputed":
            distances = problem.points[:, given]
            return np.where(np.isinf(distances).all(axis=1), -1, distances.argmin(axis=1))
        if self.metric != "gower":
            points, centers = places_of(problem)
            return points.nearest(centers)[0]
        # The ranges are those of the fitted rows, or a row's label would depend on its batch.
        rows, center_rows = (
            VectorPlaces(table / self._ranges, Norm(CAPPED_SUM))
            for table in (problem.points, problem.locations)
        )
        return rows.nearest(center_rows)[0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.string = tags.input_tags.categorical = self.metric == "gower"
        return tags

    def _validated(self, X: Any, reset: bool) -> Any:
        """Check X as scikit-learn does, and record its columns if `reset`.

        A DataFrame stays one, so that `Problem` knows its columns' names and types.
        """
        as_it_is = self.metric == "gower" or hasattr(X, "iloc")
        finite = self.metric != "precomputed"  # in a matrix, inf means unreachable
        return validate_data(
            self, X, reset=reset, skip_check_array=as_it_is, ensure_all_finite=finite
        )

    def _problem(self, X: Any, weights: Floats | None, colors: Any) -> Problem:
        """Build the problem from the rows and this estimator's parameters."""
        limit = None if self.n_clusters is None else whole_number(self.n_clusters, "n_clusters", 1)
        on_colors = (self.min_per_color, self.min_colors, self.fair_tolerance)
        if colors is None and (self.fair or any(rule is not None for rule in on_colors)):
            raise InvalidInput("Constraints on colours need a label per row: fit(X, colors=...).")
        return Problem(
            X,
            point_weights=weights,
            min_size=self.min_size,
            max_clusters=limit,
            outliers=self.outliers,
            capacity=self.capacity,
            colors=colors,
            min_per_color=self.min_per_color,
            min_colors=self.min_colors,
            fair=self.fair,
            fair_tolerance=self.fair_tolerance,
            locations=self.locations,
            fixed_centers=self.fixed_centers,
            max_radius=self.max_radius,
            objective=self.objective,
            opening_cost=self.opening_cost,
            metric=self.metric,
        )

    def _seed(self) -> int:
        """Return `random_state` if it is a whole number, and else a seed drawn from it."""
        if isinstance(self.random_state, Integral):
            return whole_number(self.random_state, "random_state", 0)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _keep_centers(self, X: Any, problem: Problem, centers: Ints) -> None:
        """Set `center_indices_` and `cluster_centers_`, and the ranges that `predict` needs."""
        self.center_indices_ = centers
        tables = [table for table in (problem.points, problem.locations) if table is not None]
        if self.metric == "precomputed":
            self.cluster_centers_ = None
            if problem.locations is not None:
                self.center_indices_ = problem.locations[centers]
        elif problem.categorical is None:
            # `Problem` puts latitude first, but centres keep the columns of X.
            names = list(map(str, getattr(X, "columns", ())))
            swapped = self.metric == "haversine" and longitude_comes_first(names)
            self.cluster_centers_ = tables[-1][centers, :: -1 if swapped else 1]
        else:
            import pandas as pd

            sites = pd.DataFrame(X if self.locations is None else self.locations)
            named = hasattr(X, "columns") and hasattr(self.locations, "columns")
            self.cluster_centers_ = (sites[X.columns] if named else sites).iloc[centers]
            ranges = np.ptp(np.vstack(tables), axis=0)
            self._ranges = np.where(problem.categorical | (ranges == 0), 1, ranges)


def _weights(sample_weight: Any, X: Any) -> Floats | None:
    """Return `sample_weight` as checked floats, one for each row of X, or None."""
    if sample_weight is None:
        return None
    if hasattr(sample_weight, "__array__"):
        sample_weight = np.asanyarray(sample_weight)
    weights: Floats = amounts(sample_weight, "sample_weight", len(X), "points", weighted=True)
    if not weights.any():
        raise InvalidInput("Every sample_weight is zero. Give some row a weight above 0.")
    return weights
