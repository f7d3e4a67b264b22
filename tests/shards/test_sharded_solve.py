"""The rules hold on all rows and the bounds are true, although only a summary is searched."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from brute_force import optima
from scipy.spatial.distance import cdist
from shard_support import (
    check_in_memory,
    labels_in,
    problem_of,
    small,
    solved,
    towns,
    write_parts,
)

from distpriv import Infeasible, InvalidInput, NotFound, solve, solve_dataset
from distpriv.model.effort import Effort
from distpriv.runs.job import CONSTRAINT, Job
from distpriv.runs.sharded_input import reader_for
from distpriv.runs.sharded_solver import RULE_KEYS
from distpriv.shards import spec
from distpriv.shards.pool import InProcessShardPool, by_tree
from distpriv.shards.source import Source
from distpriv.shards.survey import survey
from distpriv.summary import counting, pricing
from distpriv.summary.bounds import Evidence, arguments_from, strongest
from distpriv.summary.cells import summarise

TOWNS = towns()
EIGHT, WEIGHTS = {"max_clusters": 8}, {"point_weights": "weight"}
COLORS = {"colors": "kind", **EIGHT}
RULES = [
    {"min_size": 500, "capacity": 500},
    {"min_size": 300, "outliers": 100, "metric": "haversine", **EIGHT},
    {"min_per_color": 100, "metric": "manhattan", **COLORS},
    {"fair": True, "min_size": 400, "capacity": 600, "outliers": 40, **COLORS},
    {"fair_tolerance": 0.1, **COLORS},
    {"min_size": 600, "capacity": 950, "outliers": 50.5, **EIGHT, **WEIGHTS},
    {"fair_tolerance": 0.2, "min_colors": 2, "min_size": 300, **COLORS, **WEIGHTS},
    {"objective": "distance", "opening_cost": 20, "capacity": 900},
    {"objective": "squared", "outliers": 50, **EIGHT},
    {"objective": "count", "max_radius": 0.3, "min_size": 100},
]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_parts(TOWNS, tmp_path_factory.mktemp("towns") / "parts")


def surveyed(source, rows, **keys):
    job = Job(input=str(source), **{"columns": "x,y"} | keys)
    opened, files = Source.open(job.input)
    shards = survey(
        reader_for(job, opened), opened.cut(files, rows), None, InProcessShardPool(), print
    )
    return shards, {key: x for key, x in job.values(CONSTRAINT).items() if key in RULE_KEYS}


@pytest.mark.parametrize("rules", RULES, ids=lambda rules: "-".join(rules))
def test_the_rules_hold_and_the_result_is_near_that_in_memory(source, tmp_path, rules):
    summary = solved(source, tmp_path / "run", small(512), probes=2, **rules)
    problem = problem_of(TOWNS, **rules)
    check_in_memory(problem, tmp_path / "run", summary)
    in_memory = solve(problem, effort="low", workers=0)
    assert 0 < summary["objective_bound"] <= in_memory.objective_value
    assert summary["lower_bound"] <= in_memory.radius
    # A cell of so small a summary is a quarter of the radius wide.
    assert summary["objective_value"] <= 1.25 * in_memory.objective_value


def test_no_bound_exceeds_the_optimum_where_cells_must_split(tmp_path):
    """Eight rows in clumps, so cells hold several, and the optimum may put two centres in one."""
    rng, positive = np.random.default_rng(0), 0
    for case in range(80):
        clumps = rng.integers(0, 6, (4, 2))[rng.integers(0, 4, 8)]
        points = clumps + rng.choice([0, 0.01, 0.3]) * rng.random((8, 2))
        weights = rng.choice([0, 0.5, 0.5, 1, 2.5], 8)
        frame = pd.DataFrame(points, columns=["x", "y"]).assign(kind=list("aabb" * 2), w=weights)
        choices = {
            "min_size": int(rng.integers(1, 4)),
            "capacity": int(rng.integers(3, 6)),
            "outliers": int(rng.integers(1, 3)),
            "point_weights": "w",
        }
        by_color = [{"min_per_color": 1}, {"min_colors": 2}, {"fair_tolerance": 0.1}, {}, {}]
        rules = {key: x for key, x in choices.items() if rng.random() < 0.4}
        rules |= {"colors": "kind", "max_clusters": int(rng.integers(1, 4)), **rng.choice(by_color)}
        rules["objective"] = ("radius", "distance", "radius", "squared", "count")[case % 5]
        rules |= {"max_radius": 2.5} if rules["objective"] == "count" else {}
        arguments = {"min_size": 1, **rules, "colors": np.tile([0, 0, 1, 1], 2)}
        arguments |= {"point_weights": weights} if "point_weights" in rules else {}
        arguments |= {"min_per_color": {0: 1, 1: 1}} if "min_per_color" in rules else {}
        radius, value = optima(points, arguments, cdist(points, points))
        shards, stated = surveyed(write_parts(frame, tmp_path / str(case)), 3, **rules)
        try:
            counted = spec.spec_of(shards.totals, stated)
        except Infeasible:
            assert radius == np.inf, rules
            continue
        except InvalidInput:
            assert weights.sum() <= rules["outliers"]
            continue
        by_color = case % 3 > 0
        summary = summarise(shards, int(rng.integers(2, 8)), case, by_color)
        rows, counted = (
            shards.reader.places(summary.rows.points),
            counted if by_color else counted.without_colors(),
        )
        evidence = Evidence(summary, counted, rows, points[:3], 8.0, Effort("low"), case)
        proven = strongest([argue(evidence) for argue in arguments_from(evidence)])
        assert proven.radius <= radius and proven.objective <= value, (case, rules)
        positive += proven.radius > 0
    assert positive > 20


def test_the_summary_does_not_depend_on_the_shards_and_covers_every_row(source):
    whole, cut = (summarise(surveyed(source, rows)[0], 300, 0) for rows in (10_000, 333))
    assert np.array_equal(whole.keys, cut.keys) and np.array_equal(whole.loads, cut.loads)
    assert np.array_equal(whole.rows.numbers, cut.rows.numbers)
    assert 150 < len(cut.keys) <= 300 and cut.masses.sum() == pytest.approx(len(TOWNS))
    points = TOWNS[["x", "y"]].to_numpy()
    cells = (
        np.searchsorted(cut.keys, cut.grid.keys(points, np.zeros(len(points), int)), "right") - 1
    )
    offsets = np.abs(points - cut.grid.middles(cut.keys, cut.level)[cells])
    assert (offsets <= cut.grid.half_sides(cut.level)).all()
    assert np.array_equal(np.bincount(cells), cut.loads)


def test_the_labels_do_not_depend_on_the_shards_or_the_format(source, tmp_path):
    text = write_parts(TOWNS, tmp_path / "text", files=2, suffix="csv")
    solved(source, tmp_path / "a", min_size=490, **EIGHT)
    summary = solved(text / "*.csv", tmp_path / "b", small(shard_rows=300), min_size=490, **EIGHT)
    assert summary["shards"] > 8
    assert labels_in(tmp_path / "a").equals(labels_in(tmp_path / "b"))


def test_equal_rows_are_split_among_centres_that_coincide(tmp_path):
    frame = pd.DataFrame({"x": np.repeat([0.0, 5.0, 9.0], [2_400, 300, 300]), "y": 1.0})
    frame.loc[:600, "y"] += np.linspace(0, 1e-3, 601)
    rules = {"capacity": 300, "max_clusters": 10}
    summary = solved(write_parts(frame, tmp_path / "in"), tmp_path / "run", **rules)
    check_in_memory(problem_of(frame, **rules), tmp_path / "run", summary)
    assert summary["radius"] < 0.01


def test_capacities_and_outliers_without_any_play_still_give_compact_clusters(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).random((25_003, 2)), columns=["x", "y"])
    frame.loc[:2, "x"] = [30, -40, 1_000]
    source, rules = write_parts(frame, tmp_path / "in"), {"capacity": 1_000, "max_clusters": 25}
    summary = solved(source, tmp_path / "run", small(4_096, 10_000), outliers=3, **rules)
    assert summary["smallest_cluster"] == summary["largest_cluster"] == 1_000
    assert summary["radius"] < 1.4 * np.hypot(0.1, 0.1)  # that of 25 squares


def checked(frame, tmp_path, sizes, **rules):
    summary = solved(
        write_parts(frame, tmp_path / "in"), tmp_path / "run", sizes, probes=1, **rules
    )
    check_in_memory(problem_of(frame, **rules), tmp_path / "run", summary)
    return summary


def square(n=9_000):
    """Nine clusters of it have a radius of about 0.24. One row in four is marked."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((n, 2)), columns=["x", "y"])
    return frame.assign(marked=np.arange(n) % 4 == 0), rng


NINE, NEAR_NINE = {"max_clusters": 9}, 1.25 * np.hypot(1 / 6, 1 / 6)


@pytest.mark.parametrize("kind", ["whole", "fractional", "skewed"])
@pytest.mark.parametrize("limit", ["capacity", "min_size"])
def test_weights_meet_limits_without_any_room(tmp_path, kind, limit):
    frame, rng = square()
    draws = {
        "whole": rng.integers(1, 9, 1_000).repeat(9),
        "fractional": rng.lognormal(0, 1, 9_000),
        "skewed": rng.pareto(1.2, 9_000).clip(max=500),
    }
    share = draws[kind].sum() / 9
    rules = {limit: share, **NINE, **WEIGHTS}
    summary = checked(frame.assign(weight=draws[kind]), tmp_path, small(1_024, 4_000), **rules)
    assert summary["lightest_cluster"] == pytest.approx(share, 1e-8)
    assert summary["radius"] < (1.2 if limit == "min_size" else 1) * NEAR_NINE


@pytest.mark.parametrize("kind", ["whole", "fives", "fractional"])
def test_exact_ratios_hold_with_weights(tmp_path, kind):
    frame, rng = square()
    whole = rng.integers(1, 9, 2_250).repeat(4)
    weights = {"whole": whole, "fives": 5 * whole, "fractional": rng.lognormal(0, 1, 9_000)}[kind]
    rules = {"fair": True, "colors": "marked", **NINE, **WEIGHTS}
    summary = checked(frame.assign(weight=weights), tmp_path, small(1_024, 4_000), **rules)
    assert summary["clusters"] == 9 and summary["radius"] < NEAR_NINE


@pytest.mark.parametrize("odd", [10, 11])
def test_weights_that_no_three_clusters_can_share_get_fewer(tmp_path, odd):
    """Each cluster needs 100 of the 299 rows."""
    frame = square(299)[0].assign(weight=[odd, *[10] * 298])
    assert checked(frame, tmp_path, small(64), min_size=995, **WEIGHTS)["clusters"] == 2


def test_remote_rows_are_left_out_under_exact_ratios(tmp_path):
    frame = square()[0]
    frame.loc[:7, "x"] = [30, -40, 12, 90, -7, 200, -99, 55]
    summary = checked(
        frame, tmp_path, small(512, 4_000), fair=True, colors="marked", outliers=40, **NINE
    )
    assert summary["clusters"] == 9 and summary["radius"] < NEAR_NINE


@pytest.mark.parametrize("rule", [{"min_per_color": 2}, {"min_colors": 2, "capacity": 1_000}])
def test_a_rare_colour_in_one_cell_reaches_every_cluster(tmp_path, rule):
    frame = square()[0].assign(marked=np.arange(9_000) < 18)
    frame.loc[:17, ["x", "y"]] = 0.5
    summary = checked(frame, tmp_path, small(512, 4_000), colors="marked", **rule, **NINE)
    assert summary["radius"] < 0.45


@pytest.mark.parametrize("rule", [{}, {"min_colors": 200}, {"min_per_color": 1}])
def test_hundreds_of_colours_leave_the_bound_as_it_is(tmp_path, rule):
    frame = square(12_000)[0].assign(kind=np.arange(12_000) % 200)
    summary = checked(frame, tmp_path, small(1_024, 6_000), colors="kind", max_clusters=4, **rule)
    assert 0.25 < summary["lower_bound"] <= summary["radius"] < 1.25 * np.hypot(0.25, 0.25)


def test_over_a_thousand_clusters_get_a_larger_summary(tmp_path):
    """1,089 clumps, so the search has little to do."""
    clumps = np.arange(16_335) % 33**2
    jitter = np.random.default_rng(0).random((len(clumps), 2)) / 10
    frame = pd.DataFrame(np.column_stack(np.divmod(clumps, 33)) + jitter, columns=["x", "y"])
    sizes = replace(small(256, 9_000), cells_per_cluster=14)
    summary = checked(frame, tmp_path, sizes, max_clusters=33**2, min_size=12)
    assert summary["clusters"] == 33**2 and summary["radius"] < 0.15


@pytest.mark.parametrize("rules", [RULES[1], RULES[4], RULES[7]], ids=["sphere", "prices", "total"])
def test_short_lists_of_centres_change_no_label(source, tmp_path, monkeypatch, rules):
    solved(source, tmp_path / "all", small(shard_rows=4_000), probes=1, **rules)
    monkeypatch.setattr(pricing, "MANY_CENTERS", 0)
    solved(source, tmp_path / "few", small(shard_rows=4_000), probes=1, **rules)
    assert labels_in(tmp_path / "all").equals(labels_in(tmp_path / "few"))


@pytest.mark.parametrize("count", [1, 7, 8, 9, 64, 75])
def test_a_tree_of_joins_keeps_the_order(count):
    leaves = [f"{leaf} " for leaf in range(count)]
    assert by_tree("".join, leaves) == "".join(leaves)


def test_in_many_dimensions_rows_get_fewer_options_and_the_worst_are_added(tmp_path, monkeypatch):
    monkeypatch.setattr(counting, "MOST_NODES", 40)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(3_000, 8)), columns=list("abcdefgh"))
    rules, stages = {"columns": list(frame), "min_size": 750}, []
    source = write_parts(frame, tmp_path / "in")
    summary = solved(source, tmp_path / "run", small(1_000), stages.append, probes=1, **rules)
    check_in_memory(problem := problem_of(frame, **rules), tmp_path / "run", summary)
    assert sum(state.stage.startswith("measuring, part 1 ") for state in stages) > 1
    radius = solve(problem, effort="low", workers=0).radius
    assert radius / 2.5 < summary["lower_bound"] <= radius and summary["radius"] < 1.15 * radius


def test_an_input_no_larger_than_a_summary_gives_the_result_in_memory(tmp_path):
    frame = TOWNS[:300]
    rules = {"min_size": 7, "effort": "low"}
    summary = solve_dataset(write_parts(frame, tmp_path / "in"), tmp_path / "run", "x,y", **rules)
    in_memory = solve(problem_of(frame, **rules), effort="low")
    assert np.array_equal(labels_in(tmp_path / "run")["cluster"], in_memory.labels)
    assert summary["lower_bound"] == pytest.approx(in_memory.lower_bound)


def test_scaled_rows_with_gaps_keep_their_numbers_and_coordinates(tmp_path):
    frame = TOWNS.assign(y=1_000 * TOWNS["y"].where(TOWNS.index % 7 > 0))
    source, keys = write_parts(frame, tmp_path / "in"), {"scale": "zscore", "drop_missing": True}
    summary = solved(source, tmp_path / "run", min_size=400, **keys)
    kept, labels = frame[["x", "y"]].dropna(), labels_in(tmp_path / "run")
    assert labels["row"].tolist() == kept.index.tolist()
    assert summary["rows_left_out"] == len(frame) - len(kept)
    centers = pd.read_csv(tmp_path / "run/centers.csv")
    assert np.allclose(centers[["x", "y"]], kept.loc[centers["location"]], 1e-12, 0)
    offsets = (kept - centers[["x", "y"]].to_numpy()[labels["cluster"]]) / kept.std(ddof=0)
    assert summary["radius"] == pytest.approx(np.linalg.norm(offsets, axis=1).max())


@pytest.mark.parametrize(
    ("rules", "error", "words"),
    [
        ({"min_size": 5_000}, Infeasible, "has only 4000"),
        ({"capacity": 100, **EIGHT}, Infeasible, "capacity=500"),
        ({"capacity": 10, **WEIGHTS}, Infeasible, "never split"),
        ({"max_radius": 0.05, **EIGHT}, Infeasible, "radius is at least"),
        ({"max_radius": 0.22, **EIGHT}, NotFound, "no proof"),
        ({"fair": True, "capacity": 3, "outliers": 9, "colors": "kind"}, Infeasible, "capacity"),
        ({"min_size": 2}, InvalidInput, "1,500 clusters.* anonymize --sharded"),
    ],
)
def test_a_job_without_an_answer_says_why_and_leaves_nothing(
    source, tmp_path, monkeypatch, rules, error, words
):
    monkeypatch.setattr(spec, "MOST_CLUSTERS", 1_500)
    with warnings.catch_warnings(action="ignore"), pytest.raises(error, match=words):
        solved(source, tmp_path / "run", **rules)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("rules", "error", "words"),
    [
        # Clusters of 20 rows of each colour meet these rules.
        ({"min_colors": 2, "capacity": 40}, InvalidInput, "more than 30 clusters"),
        ({"min_size": 20, "capacity": 10}, Infeasible, "at least 20 points, but capacity=10"),
        ({"fair": True, "capacity": 1}, Infeasible, "at least 2 points, but capacity=1"),
        ({"capacity": 10, **EIGHT}, Infeasible, "8 clusters, with room for 80 points, but 4000"),
        ({"capacity": 10, "min_colors": 3}, Infeasible, "at most 0 clusters"),
    ],
)
def test_a_coarse_stand_in_proves_only_what_holds_for_the_rows(
    tmp_path, monkeypatch, rules, error, words
):
    monkeypatch.setattr(spec, "_most_clusters", lambda *_: 30)
    source = write_parts(TOWNS.assign(kind=TOWNS.index % 2), tmp_path / "in")
    with pytest.raises(error, match=words):
        solved(source, tmp_path / "run", colors="kind", **rules)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("text", "words"),
    [("x,y\n1,2\nQuelle: Büro\n", "Expected 2 columns"), ("x,y,Höhe\n1,2,3\n", "not UTF-8")],
)
def test_text_in_another_encoding_is_refused_without_a_traceback(tmp_path, text, words):
    (source := tmp_path / "in.csv").write_text(text, "cp1252")
    with pytest.raises(InvalidInput, match=words):
        solved(source, tmp_path / "run", max_clusters=1)


def test_rows_without_weight_count_towards_the_clusters_that_are_possible(tmp_path):
    frame = pd.DataFrame({"x": np.arange(600) % 6 * 10.0, "y": 0.0, "weight": 0})
    frame.loc[0, "weight"] = 3
    rules = {"min_size": 0, "max_clusters": 6, "max_radius": 1, **WEIGHTS}
    summary = solved(write_parts(frame, tmp_path / "in"), tmp_path / "run", **rules)
    assert summary["radius"] == summary["lower_bound"] == 0


def test_differences_whose_squares_vanish_are_refused(tmp_path):
    source = write_parts(TOWNS[["x", "y"]] * 1e-161, tmp_path / "in")
    with pytest.raises(InvalidInput, match="--scale range"):
        solved(source, tmp_path / "run", **EIGHT)
    assert (
        solved(source, tmp_path / "run", scale="range", max_clusters=2, probes=1)["lower_bound"] > 0
    )
