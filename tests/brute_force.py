"""Tiny problems that mix every rule, and their optima by a search that shares no code with ours."""

import math
import warnings

import igraph
import numpy as np
import pytest

from distpriv import DistprivWarning, Infeasible, InvalidInput, NotFound, Problem, solve, verify

HAIR = 1 + 1e-8
RATIOS = ((1, 1), (1, 2), (1, 1, 1), (1, 3), (1, 1, 2))


def mixed_case(rng, objective="radius", weighted=None):
    """The points, the other arguments and the table of distances, for up to 8 points."""
    ratio = RATIOS[rng.integers(len(RATIOS))]
    repeats = rng.integers(1, 8 // sum(ratio) + 1)
    colors = rng.permutation(np.repeat(np.arange(len(ratio)), np.multiply(ratio, repeats)))
    points, arguments, table = _space(rng, len(colors))
    n, m = table.shape

    def chance(share):
        return rng.random() < share

    unit = 1
    if chance(0.4) if weighted is None else weighted:
        unit = rng.choice([3, 3, 0.7, 0.125])
        weights = rng.integers(0 if chance(0.3) else 1, 6, n)
        arguments["point_weights"] = weights if unit == 3 else weights * unit / 2

    def amounts(low, high, size=None):
        counts = rng.integers(low, high, size)
        return counts * unit if size else int(counts) * unit

    arguments["min_size"] = amounts(unit == 1, 4, m if chance(0.25) else None)
    optional = {
        "max_clusters": (0.6, lambda: int(rng.integers(1, 5))),
        "outliers": (0.35, lambda: amounts(1, 4)),
        "capacity": (0.35, lambda: amounts(1, 8, m) if chance(0.5) else amounts(2, 7)),
        "min_per_color": (0.15, lambda: {c: amounts(0, 2) for c in range(len(ratio))}),
        "min_colors": (0.15, lambda: int(rng.integers(1, len(ratio) + 1))),
        "fixed_centers": (0.2, lambda: rng.permutation(m)[: rng.integers(1, 3)].tolist()),
        "max_radius": (1 if objective == "count" else 0.15, lambda: _a_distance(rng, table)),
        "opening_cost": (
            0.5 * (objective == "distance"),
            lambda: _a_distance(rng, table) * (rng.integers(0, 4, m) if chance(0.5) else 1),
        ),
    }
    arguments |= {name: draw() for name, (share, draw) in optional.items() if chance(share)}
    if chance(0.15):
        arguments["fair"] = True
    elif chance(0.15):
        arguments["fair_tolerance"] = float(rng.choice([0, 0.1, 0.5]))
    return points, arguments | {"colors": colors, "objective": objective}, table


def _a_distance(rng, table):
    """Between two that occur, so that rounding decides nothing."""
    finite = np.append(table[table < 1e90], 0.0)
    return float(np.quantile(finite, rng.uniform(0.3, 1), method="higher")) * 1.0001


def _space(rng, n):
    kind, m = rng.integers(6), int(rng.integers(1, 7))
    supplier = rng.random() < 0.4
    if kind == 0:  # no metric, with ties, huge values and unreachable pairs
        table = rng.choice(
            [0, 1, 2, 3, 5, 40.5, rng.choice([7, 1e9, 1e299, np.inf])], (n, m if supplier else n)
        )
        if not supplier:
            table = np.triu(table, 1) + np.triu(table, 1).T
        return table, {"metric": "precomputed"}, table
    if kind == 1:  # a network, perhaps in pieces
        pieces = rng.integers(0, rng.integers(1, 3), n)
        edges = [
            (a, b)
            for a in range(n)
            for b in range(a)
            if pieces[a] == pieces[b] and rng.random() < 0.7
        ]
        graph = igraph.Graph(
            n, edges, edge_attrs={"weight": (rng.integers(0, 9, len(edges)) / 4).tolist()}
        )
        sites = rng.permutation(n)[:m] if supplier else np.arange(n)
        table = np.array(graph.distances(weights="weight" if edges else None), float)[:, sites]
        return graph, {"locations": sites} if supplier else {}, table
    shape = n + m, int(rng.integers(1, 3))
    places = [
        rng.integers(0, 3, shape) * 7.0,
        rng.integers(0, 3, shape) * 30.0 + rng.integers(0, 3, shape),
        rng.random(shape) * 10.0 ** rng.choice([-9, 0, 0, 9]),
        rng.integers(1, 9, shape) * 10.0 ** rng.choice([-12, 0, 0, 12], shape),
    ][kind - 2]
    points, sites = places[:n], places[n:] if supplier else places[:n]
    metric, power = [("euclidean", 2), ("manhattan", 1), ("chebyshev", np.inf)][rng.integers(3)]
    table = np.linalg.norm(points[:, None] - sites, power, axis=2)
    return points, {"metric": metric} | ({"locations": sites} if supplier else {}), table


def cluster_costs(points, arguments, table):
    """By set of points, as a bit mask, and by location: the radius and the objective's share.

    Both are inf where that cluster would break a rule.
    """
    n, m = table.shape
    members = (np.arange(1 << n)[:, None] >> np.arange(n)) % 2 == 1
    weights = np.asarray(arguments.get("point_weights", np.ones(n)), float)
    loads = members @ (
        np.eye(arguments["colors"].max() + 1)[arguments["colors"]] * weights[:, None]
    )
    sizes, hair = loads.sum(axis=1, keepdims=True), 1e-10
    due = sizes * loads[-1] / (sizes[-1] or 1)
    least = [arguments.get("min_per_color", {}).get(color, 0) for color in range(loads.shape[1])]
    by_color = loads >= np.subtract(least, hair)
    if arguments.get("fair"):
        by_color &= np.abs(loads - due) < hair
    if (tolerance := arguments.get("fair_tolerance")) is not None:
        slack = 2 * min(weights.max() or 1, 1) - 1e-8
        by_color &= (loads > due * (1 - tolerance) - slack) & (
            loads < due / (1 - tolerance) + slack
        )
    valid = (
        by_color.all(axis=1)
        & members.any(axis=1)
        & ((loads > 0).sum(axis=1) >= arguments.get("min_colors", 0))
    )
    valid = valid[:, None] & (sizes >= np.broadcast_to(arguments["min_size"], m) - hair)
    valid &= sizes <= np.broadcast_to(arguments.get("capacity", np.inf), m) + hair
    if (balance := arguments.get("balance")) is not None:
        share = sizes[-1] / arguments["max_clusters"]
        valid &= np.abs(sizes - share) <= balance * share + hair
    if arguments.get("connected"):
        valid &= _are_connected(members, arguments, table)
    if (strata := arguments.get("strata")) is not None:
        present = members @ (strata[:, None] == np.arange(strata.max() + 1))
        valid &= (present.sum(axis=1) == 1)[:, None]
        is_square = np.array_equal(table, table.T) and not table.diagonal().any()
        if "locations" not in arguments and (is_square or arguments.get("metric") != "precomputed"):
            valid &= present[:, strata]
    radii = np.where(members[:, :, None], table, 0).max(axis=1)
    valid &= np.isfinite(radii) & (radii <= arguments.get("max_radius", np.inf))
    finite, objective = np.minimum(table, 1e150), arguments["objective"]
    costs = {"radius": radii, "count": np.ones(radii.shape)}.get(objective)
    if objective == "distance":
        costs = (members * weights) @ np.nan_to_num(table, posinf=0) + arguments.get(
            "opening_cost", 0
        )
    elif (
        objective == "squared"
        and arguments.get("metric") == "euclidean"
        and "locations" not in arguments
    ):
        pairs = np.einsum("si,sj,ij->s", members * weights, members * weights, finite**2)
        costs = np.repeat(pairs[:, None] / 2 / np.where(sizes > 0, sizes, 1), m, axis=1)
    elif objective == "squared":
        costs = (members * weights) @ finite**2
    return np.where(valid, radii, np.inf), np.where(valid, costs, np.inf)


def _are_connected(members, arguments, table):
    """By set of points and location: whether it is in one piece, with its centre if it must be."""
    touch = np.eye(len(table), dtype=bool)
    for one, other in arguments["borders"]:
        touch[one, other] = touch[other, one] = True
    reached = members & (members.cumsum(axis=1) == 1)
    for _ in range(len(table)):
        reached = members & (reached @ touch)
    is_whole = (reached == members).all(axis=1, keepdims=True)
    is_square = np.array_equal(table, table.T) and not table.diagonal().any()
    return is_whole & members if is_square and "locations" not in arguments else is_whole


def best_of(arguments, costs, combine):
    """The least value of any valid clustering, by location and set of served points; or inf."""
    n, m = len(arguments["colors"]), costs.shape[1]
    before = added = np.zeros(1, np.int64)
    for bit in 1 << np.arange(n):
        before, added = np.r_[before, before | bit, before], np.r_[added, added, added | bit]
    most = min(arguments.get("max_clusters", n), m)
    best = np.full((most + 1, 1 << n), np.inf)
    best[0, 0] = 0.0
    for location in range(m):
        earlier = best
        best = (
            np.full_like(best, np.inf)
            if location in arguments.get("fixed_centers", ())
            else best.copy()
        )
        for used in range(most):
            np.minimum.at(
                best[used + 1],
                before | added,
                combine(earlier[used, before], costs[added, location]),
            )
    return float(best[_fewest(arguments) :, _may_be_served(arguments)].min(initial=np.inf))


def _fewest(arguments):
    return arguments["max_clusters"] if "balance" in arguments else arguments.get("min_clusters", 0)


def _may_be_served(arguments):
    n = len(arguments["colors"])
    left_out = (np.arange(1 << n)[:, None] >> np.arange(n)) % 2 == 0
    if not arguments.get("outliers"):
        return ~left_out.any(axis=1)
    return left_out @ arguments.get("point_weights", np.ones(n)) <= arguments["outliers"] + 1e-10


def optima(points, arguments, table):
    """The least radius, and the least value of the objective."""
    radii, costs = cluster_costs(points, arguments, table)
    combine = np.maximum if arguments["objective"] == "radius" else np.add
    return best_of(arguments, radii, np.maximum), best_of(arguments, costs, combine)


def value_of(points, arguments, table, solution):
    """The objective's value, after checking every rule."""
    costs, centers = cluster_costs(points, arguments, table)[1], solution.centers.tolist()
    masks = [int((1 << np.flatnonzero(solution.labels == i)).sum()) for i in range(len(centers))]
    assert _may_be_served(arguments)[sum(masks)]
    assert len(set(centers)) == len(centers) <= arguments.get("max_clusters", math.inf)
    assert len(centers) >= _fewest(arguments)
    assert set(arguments.get("fixed_centers", ())) <= set(centers)
    values = costs[masks, centers]
    assert np.isfinite(values).all()
    return values.max(initial=0.0) if arguments["objective"] == "radius" else values.sum()


def check_against_optimum(case, method="auto", may_give_up=False):
    """Solves and checks a case. Returns its value over the optimum, or None without a result."""
    points, arguments, _ = case
    least_radius, optimum = optima(*case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DistprivWarning)
        problem = Problem(points, **arguments)
        try:
            solution = solve(problem, method=method, workers=0)
        except Infeasible:
            assert optimum == math.inf
            return None
        except NotFound:
            assert may_give_up
            return None
        except InvalidInput as error:
            overflows = arguments["objective"] != "radius" and optimum > 1e150
            assert f'method="{method}"' in str(error) or overflows
            return None
    verify(problem, solution)
    value = value_of(*case, solution)
    assert solution.objective_value == pytest.approx(value, rel=1e-8, abs=1e-25)
    assert solution.lower_bound <= least_radius * HAIR
    assert solution.objective_bound <= optimum * HAIR + 1e-25
    if solution.factor is not None:
        assert value <= solution.factor * optimum * HAIR
    if value <= optimum * HAIR + 1e-25:
        return 1.0
    return value / optimum if optimum else math.inf
