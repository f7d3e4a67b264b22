"""Long tables of costs, and the tables that join them by id."""

from pathlib import Path

import pandas as pd
import pytest

PAIRS = "from,to,min\n01,N,5\n01,S,9\n1,N,4\n02,S,3\n02,N,inf\n03,S,2\n03,E,1\n03,N,\n"
JOB = "solve pairs.csv --pairs from,to,min"


@pytest.fixture(autouse=True)
def files(cli):
    Path("pairs.csv").write_text(PAIRS)
    Path("homes.csv").write_text(
        "people,zone,lon,lat\n40,03,7.3,45\n30,02,7.2,45\n20,1,7.1,45\n10,01,7,45\n5,09,7,46\n"
    )
    Path("sites.csv").write_text("room,site,lon,lat\n80,S,7.2,44.9\n25,N,7,45.1\n")


def served_by(folder):
    labels, centers = (
        pd.read_csv(f"{folder}/{x}.csv", dtype={"id": str}) for x in ("labels", "centers")
    )
    return dict(zip(labels["id"], centers["id"][labels["cluster"]], strict=True))


def test_ids_are_text_and_absent_pairs_are_unreachable(cli):
    answer = cli(f"{JOB} --max-clusters 2 --out run --json")
    assert (answer.json["points"], answer.json["radius"]) == (4, 5)
    assert "2 pair(s)" in answer.err
    assert served_by("run") == {"01": "N", "1": "N", "02": "S", "03": "S"}
    assert cli("verify run").code == 0
    assert cli(f"{JOB} --max-clusters 2 --out run --resume").code == 0


def test_weights_and_sites_join_by_id(cli):
    tables = "--vertices homes.csv --point-weights people --locations sites.csv --capacity room"
    answer = cli(f"{JOB} {tables} --out run --json")
    assert (answer.json["points"], answer.json["radius"]) == (4, 9)
    assert served_by("run") == {"01": "S", "1": "N", "02": "S", "03": "S"}
    assert "1 row(s) of homes.csv" in answer.err
    assert "1 destination(s)" in answer.err
    assert cli("export run --geojson map.geojson").code == cli("report run").code == 0


def test_a_rule_may_stand_in_the_pairs_if_its_rows_agree(cli):
    table = "from,to,min,people\na,N,1,7\nb,N,2,3\na,S,4,7\nb,S,1,3\n"
    Path("pairs.csv").write_text(table)
    assert cli(f"{JOB} --point-weights people --min-size 5 --json").json["lightest_cluster"] == 10
    Path("pairs.csv").write_text(table.replace("4,7", "4,8"))
    assert "differs from an earlier row of 'a'" in cli(f"{JOB} --point-weights people").err


@pytest.mark.parametrize(
    "text",
    [
        "Travel times\n\nfrom;to;min\na;N;1,5\nb;N;2,5\nb;N;7\n",
        "from,to,min\n a ,N,0:01:30\nb,N ,0:02:30\na,N,0:09:00\n",
    ],
)
def test_tables_as_people_save_them(cli, text):
    Path("pairs.csv").write_text(text, "utf-16")
    answer = cli(f"{JOB} --json")
    assert (answer.json["points"], answer.json["radius"]) == (2, 2.5)
    assert "1 row(s) of pairs.csv repeat" in answer.err


@pytest.mark.parametrize(
    ("name", "text", "flags", "code", "message"),
    [
        ("pairs.csv", PAIRS + "04,N,NULL\n", "", 3, "Origin '04' has no location"),
        ("pairs.csv", PAIRS + "04,N,-1\n", "", 2, "Row 8, column 'min' of pairs.csv is -1"),
        ("pairs.csv", PAIRS + ",N,1\n", "", 2, "Row 8, column 'from' of pairs.csv is empty"),
        ("v.csv", "zone,w\n1,1\n2,1\n3,1\n", "--vertices v.csv", 2, "3 origin(s): '01'"),
        ("s.csv", "site,w\nN,1\nN,2\n", "--locations s.csv", 2, "repeats the id 'N'"),
        ("s.csv", "site,w\nX,1\nY,2\n", "--locations s.csv", 2, "No column of s.csv has any"),
        ("pairs.csv", PAIRS, "--point-weights people", 2, "--vertices FILE"),
        ("pairs.csv", PAIRS, "--metric haversine", 2, "metric does not apply"),
    ],
)
def test_faults_are_named(cli, name, text, flags, code, message):
    Path(name).write_text(text)
    answer = cli(f"{JOB} {flags}")
    assert (answer.code, message in answer.err) == (code, True), answer.err


CLINICS = "from,to,min\na,North clinic,1\na,South,9\nb,{},1\nb,South,8\n"


@pytest.mark.parametrize(
    "name", ["North\xa0clinic", "North\u202fclinic", "\ufeffNorth cli\xadnic\u200b"], ids=ascii
)
def test_ids_that_look_the_same_are_one(cli, name):
    Path("pairs.csv").write_text(CLINICS.format(name), "utf-8")
    answer = cli(f"{JOB} --max-clusters 1 --out run --json")
    assert answer.json["radius"] == 1 and "count as one" in " ".join(answer.err.split())
    assert served_by("run") == {"a": "North clinic", "b": "North clinic"}
    Path("pairs.csv").write_text(CLINICS.format("North clinic"))
    Path("sites.csv").write_text(f"site,room\nSouth,2\n{name},2\n", "utf-8")
    assert cli(f"{JOB} --max-clusters 1 --locations sites.csv --json").json["radius"] == 1


@pytest.mark.parametrize(
    "name", ["north Clinic", "\uff2eorth clinic", "North clinic.", "North  clinic"], ids=ascii
)
def test_ids_that_look_similar_stay_apart_with_a_note(cli, name):
    Path("pairs.csv").write_text(CLINICS.format(name), "utf-8")
    answer = cli(f"{JOB} --max-clusters 1 --json")
    assert answer.json["radius"] == 9 and "stay apart" in " ".join(answer.err.split())


def test_the_labels_of_a_matrix_match_whatever_their_spaces(cli):
    Path("matrix.csv").write_text(",C,A b,D\nA\xa0b,1,0,5\nC,0,1,4\nD,4,5,0\n", "utf-8")
    assert "order of its rows" in " ".join(cli("solve matrix.csv --metric precomputed").err.split())


@pytest.mark.parametrize(
    "rows",
    [
        "{}{}Total,,19\n",
        "{}{},Total,19\n",
        "{}{},,19\n",
        "{}{}Total,,19\nTotal,,38\n",
        "{}{}Total,Total,19\n",
        "{}{}\nGrand Total,-,19\n",
        "{}{}Average,,4.75\n",
        "{}a Total,,10\n{}b Total,,9\nGrand Total,,19\n",
        "{}a,Total,10\n{}b,Total,9\n",
    ],
)
def test_rows_of_totals_are_no_pairs(cli, rows):
    Path("pairs.csv").write_text("from,to,min\n" + rows.format("a,N,1\na,S,9\n", "b,N,2\nb,S,7\n"))
    answer = cli(f"{JOB} --json")
    assert (answer.json["points"], answer.json["radius"]) == (2, 2)
    assert "left out as totals" in " ".join(answer.err.split())


def test_a_site_may_be_called_total(cli):
    Path("pairs.csv").write_text("from,to,min\na,Shell,1\nb,Shell,2\nc,Esso,4\nd,Total,9\n")
    assert cli(f"{JOB} --json").json["points"] == 4
