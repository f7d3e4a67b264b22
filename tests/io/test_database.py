"""Reading from and writing to a real LadybugDB file."""

import socket
import sys

import igraph
import ladybug
import numpy as np
import pytest

from distpriv import InvalidInput, Problem, Solution, VerificationFailed, solve
from distpriv.io import database as database_module
from distpriv.io.database import read_query, write_database

AWKWARD = "x'}) DETACH DELETE n // \"\\ $run\n`é"
COUNT_NODES = "MATCH (n) RETURN count(*) AS n"


def line(colors=None):
    problem = Problem([[0, 5], [1, 5], [8, 5], [10, 5], [99, 5]], outliers=1, colors=colors)
    return problem, Solution(np.array([0, 0, 1, 1, -1]), np.array([1, 2]), 2.0, 1.0, None)


def execute(path, *statements):
    with ladybug.Database(path) as database, ladybug.Connection(database) as connection:
        for statement in statements:
            connection.execute(statement)


def rows(path, query, **parameters):
    return read_query(path, query, parameters).to_numpy().tolist()


@pytest.fixture
def path(tmp_path):
    write_database(tmp_path / "runs.lbug", *line(), "first")
    return tmp_path / "runs.lbug"


def test_runs_lie_side_by_side_and_text_stays_text(path):
    write_database(path, *line([AWKWARD, "", "NULL", "b", "b"]), AWKWARD)
    assigned = (
        "MATCH (p:DistprivPoint {run: $run})-[a:ASSIGNED_TO]->(c) "
        "RETURN p.row, c.location, a.distance, c.coordinates[1], c.size ORDER BY p.row"
    )
    expected = [[0, 1, 1, 1, 2], [1, 1, 0, 1, 2], [2, 2, 0, 8, 2], [3, 2, 2, 8, 2]]
    assert rows(path, assigned, run="first") == rows(path, assigned, run=AWKWARD) == expected
    colors = "MATCH (p:DistprivPoint {run: $run}) WHERE p.row < 3 RETURN p.color ORDER BY p.row"
    assert rows(path, colors, run=AWKWARD) == [[AWKWARD], [""], ["NULL"]]
    runs = "MATCH (r:DistprivRun) RETURN r.run, r.radius, r.outliers ORDER BY r.run"
    assert rows(path, runs) == [["first", 2, 1], [AWKWARD, 2, 1]]
    assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("min_size", "stored"), [(2, 2), (2.0, 2), (1.5, None), ([1, 2], None)])
def test_only_one_whole_minimum_is_stored(path, min_size, stored):
    problem = Problem([[0], [1]], point_weights=[1.5, 1], min_size=min_size)
    write_database(path, problem, Solution(np.array([0, 0]), np.array([0]), 1.0, 1.0, None), "new")
    assert rows(path, "MATCH (r:DistprivRun {run: 'new'}) RETURN r.min_size") == [[stored]]


def test_a_run_is_replaced_only_on_request(path):
    write_database(path, *line(), "second")
    graph = igraph.Graph.TupleList([("a", "b")])
    other = Problem(graph), Solution(np.array([0, 0]), np.array([1]), 1.0, 1.0, 2.0)
    with pytest.raises(InvalidInput, match="already has a run named 'first'"):
        write_database(path, *other, "first")
    write_database(path, *other, "first", overwrite=True)
    pairs = "MATCH (p)-[:ASSIGNED_TO {run: $run}]->(c) RETURN p.vertex, c.vertex ORDER BY p.row"
    assert rows(path, pairs, run="first") == [["a", "b"], ["b", "b"]]
    assert len(rows(path, pairs, run="second")) == 4
    assert rows(path, COUNT_NODES) == [[8 + 4]]


@pytest.mark.parametrize("name", ["first", "new"])
def test_a_failure_at_the_last_step_changes_nothing(path, name, monkeypatch):
    whole = database_module._tables

    def with_an_unknown_point(records, run):
        tables = whole(records, run)
        tables["DistprivPoint"] = tables["DistprivPoint"].slice(1)
        return tables

    monkeypatch.setattr(database_module, "_tables", with_an_unknown_point)
    with pytest.raises(InvalidInput, match="primary key"):
        write_database(path, *line(), name, overwrite=True)
    assert rows(path, COUNT_NODES) == [[8]]
    assert rows(path, "MATCH ()-[a]->() RETURN count(*)") == [[4]]


def test_the_users_own_files_and_tables_are_left_alone(tmp_path):
    path, text = tmp_path / "mine.lbug", tmp_path / "notes.txt"
    execute(
        path,
        "CREATE NODE TABLE Point(id INT64 PRIMARY KEY)",
        "CREATE REL TABLE ASSIGNED_TO(FROM Point TO Point)",
    )
    with pytest.raises(InvalidInput, match="ASSIGNED_TO of its own"):
        write_database(path, *line(), "run")
    with pytest.raises(InvalidInput, match="DistprivRun does not exist"):
        read_query(path, "MATCH (r:DistprivRun) RETURN r.run")
    text.write_text("my notes")
    with pytest.raises(InvalidInput, match="not a valid"):
        write_database(text, *line(), "run")
    assert text.read_text() == "my notes"


def test_a_wrong_solution_is_not_written(tmp_path):
    problem, solution = line()
    solution.radius = 1.5
    with pytest.raises(VerificationFailed):
        write_database(tmp_path / "runs.lbug", problem, solution, "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("MATCH (n) DETACH DELETE n", "read-only"),
        ("MATCH (r:DistprivRun) RETURN r", "single properties"),
        ("MATCH (r:DistprivRun) RETURN r.radios", "radios"),
        ("// RETURN\nCOPY (RETURN 1) TO 'copy.csv'", "must only read"),
    ],
)
def test_queries_that_give_no_table_are_refused(path, query, message, monkeypatch):
    monkeypatch.chdir(path.parent)
    with pytest.raises(InvalidInput, match=message):
        read_query(path, query)
    assert rows(path, "/* still there */ " + COUNT_NODES) == [[8]]
    assert list(path.parent.iterdir()) == [path]


def test_no_extension_is_fetched(path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        install = f"INSTALL json FROM 'http://127.0.0.1:{server.getsockname()[1]}/'"
        for query in (install, f"RETURN 1; {install}"):
            with pytest.raises(InvalidInput, match=r"must only read|multiple statements"):
                read_query(path, query)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_an_older_database_gains_weights_and_objectives(path):
    first_new = {"DistprivRun": "objective", "DistprivPoint": "point_weight"}
    for table, first in (first_new | {"DistprivCenter": "weight"}).items():
        columns = list(database_module.NODE_TABLES[table])
        execute(path, *(f"ALTER TABLE {table} DROP {x}" for x in columns[columns.index(first) :]))
    problem = Problem([[0], [2]], point_weights=[1.5, 0.5], min_size=1.75, objective="distance")
    write_database(path, problem, solve(problem), "second")
    runs = "MATCH (r:DistprivRun) RETURN r.objective, r.objective_value ORDER BY r.run"
    assert rows(path, runs) == [["radius", 2], ["distance", 1]]
    weights = (
        "MATCH (p:DistprivPoint {run: 'second'})-->(c), (r:DistprivRun {run: 'second'}) "
        "RETURN p.point_weight, c.weight, r.min_weight ORDER BY p.row"
    )
    assert rows(path, weights) == [[1.5, 2, 1.75], [0.5, 2, 1.75]]


def test_a_missing_file_or_package_is_named(path, monkeypatch):
    with pytest.raises(InvalidInput, match="no database file"):
        read_query(path.with_name("other.lbug"), COUNT_NODES)
    monkeypatch.setitem(sys.modules, "ladybug", None)
    with pytest.raises(InvalidInput, match=r"pip install .*\[database\]"):
        read_query(path, COUNT_NODES)
