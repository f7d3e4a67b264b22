"""Borders from polygons and from a file, and the regions in exports and reports."""

import re
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from distpriv.model.areas import touching
from distpriv.report import backdrop
from distpriv.report.picture import _map_colors
from distpriv.runs.inputs.loading import problem_of
from distpriv.runs.job import Job
from distpriv.runs.job_file import read_job_file
from distpriv.runs.runner import load_input

CASES = Path(__file__).parents[1] / "fixtures" / "planning"
NAMES = ["01", "02", "=3+4", "<b>Å", "05"]
TOWNS = "name,x\n01,0\n02,1\n3,5\nÅ,6\n"


@pytest.fixture
def strip(cli):
    """Four squares in a row, whose incomes alternate, and an island off the last."""
    shapes = [shapely.box(x, 0, x + 1000, 1000) for x in (0, 1000, 2000, 3000, 4500)]
    columns = {"name": NAMES, "income": [1, 9, 1, 9, 1], "people": [1, 2, 3, 2, 2]}
    frame = geopandas.GeoDataFrame(columns, geometry=shapes, crs=3006)
    frame.geometry = frame.translate(500_000, 6_600_000)
    frame.assign(weight="heavy", deviation=7).to_file("strip.gpkg")
    return "strip.gpkg --id name"


def borders(**keys):
    job = Job(**keys)
    return problem_of(job, load_input(job)).borders.tolist()


def borders_in(text, towns=TOWNS, **keys):
    Path("towns.csv").write_text(towns, "utf-8")
    Path("borders.csv").write_text(text, "utf-8")
    return borders(input="towns.csv", id="name", borders="borders.csv", **keys)


def test_any_run_on_polygons_counts_its_clusters_in_pieces(cli, strip):
    alike = cli(f"solve {strip} --columns income --max-clusters 2 --out run --json").json
    assert (alike["radius"], alike["disconnected_clusters"]) == (0, 2)
    assert cli("verify run").code == 0
    assert cli(f"solve {strip} --json").json["disconnected_clusters"] == 0


def test_no_cluster_reaches_across_an_inlet(cli):
    shutil.copy(CASES / "inlet-areas.geojson", ".")
    summary = cli("solve inlet-areas.geojson --id area --min-size 5 --connected --json").json
    assert summary["radius"] == pytest.approx(15.1294, abs=1e-4)
    assert (summary["connected"], summary["disconnected_clusters"]) == (True, 0)


def test_regions_are_alike_in_income_and_in_one_piece(cli):
    shutil.copy(CASES / "income-areas.geojson", ".")
    job = (
        "solve income-areas.geojson --id area --columns income --min-size 3 --max-clusters 3 "
        "--objective squared --json"
    )
    assert cli(job).json["objective_value"] == pytest.approx(283.5)
    summary = cli(f"{job} --connected --out run").json
    assert summary["objective_value"] == pytest.approx(1948.87, abs=0.01)
    regions = pd.read_csv("run/labels.csv").groupby("cluster")["id"].agg(" ".join)
    assert {"a0 a1 a2 a4", "a3 a6 a7"} < set(regions)
    assert cli("verify run").code == 0


def test_an_island_is_named_by_its_id_with_the_ways_out(cli, strip):
    job = f"solve {strip} --point-weights people --min-size 3 --connected --json"
    answer = cli(job)
    assert answer.code == 3
    assert all(x in answer.err for x in ("'05' has a weight of 2", "link_islands", "outliers"))
    assert cli(f"{job} --outliers 2").json["outliers"] == 1
    assert cli(f"{job} --link-islands --out run").json["disconnected_clusters"] == 0
    assert cli("verify run").code == cli(f"{job} --link-islands --out run --resume").code == 0


def test_an_island_without_an_id_is_named_by_its_row_in_the_input(cli):
    shapes = [shapely.box(x, 59, x + 1, 60) for x in (0, 1, 2, 5)]
    geopandas.GeoDataFrame({"n": [None, 2, 2, 1]}, geometry=shapes, crs=4326).to_file("a.gpkg")
    answer = cli("solve a.gpkg --point-weights n --drop-missing --min-size 3 --connected")
    assert "piece with point 3 has" in answer.err


def test_islands_are_linked_on_the_map_whatever_the_distance(strip):
    with pytest.warns(match="added 1 border"):
        linked = borders(input="strip.gpkg", columns="income", link_islands=True)
    assert linked == [[0, 1], [1, 2], [2, 3], [3, 4]]


def test_a_table_of_pairs_takes_its_borders_and_links_from_the_polygons(cli, strip):
    trips = [(name, site, 1) for name in NAMES[::-1] for site in ("north", "south")]
    pd.DataFrame(trips, columns=["a", "b", "km"]).to_csv("trips.csv", index=False)
    keys = {"pairs": "a,b,km", "vertices": "strip.gpkg", "link_islands": True}
    with pytest.warns(match="added 1 border"):
        assert borders(input="trips.csv", **keys) == [[0, 1], [1, 2], [2, 3], [3, 4]]


def test_a_run_without_clusters_has_no_regions(cli, strip):
    assert cli(f"solve {strip} --min-size 6 --outliers 5 --out run").code == 0
    assert cli("report run").code == cli("export run --geopackage map.gpkg").code == 0
    assert geopandas.read_file("map.gpkg", layer="regions").empty


@pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")
@pytest.mark.parametrize(
    "text",
    [
        "a,b\n01,3\n02,Å\n",
        "01,3\n02,Å\n",
        "Neighbours,\n\nfrom,to\n01,3\n02,Å\n",
        "from;to\n3;01\n01;3\n Å ;02\n02;02\n3;\n",
        ",a,b\n0,01,3\n1,02,Å\n",
    ],
)
def test_a_file_of_borders_is_read_by_id(cli, text):
    assert borders_in(text) == [[0, 2], [1, 3]]


@pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")
def test_borders_may_name_rows_left_out_and_vertices(cli):
    gappy = "name,x\n01,0\n02,\n3,5\n"
    assert borders_in("01,02\n01,3\n", gappy, drop_missing=True, columns="x") == [[0, 1]]
    Path("roads.csv").write_text("from,to\n01,02\n02,3\n")
    assert borders(input="roads.csv", edges="from,to", borders="borders.csv") == [[0, 1], [0, 2]]


def test_a_job_file_finds_its_borders_beside_it(cli):
    Path("jobs").mkdir()
    Path("jobs/job.yaml").write_text("{input: t.csv, borders: b.csv, connected: true, out: o}")
    job = read_job_file(Path("jobs/job.yaml")).job
    assert (Path(job.borders).parent.name, job.connected) == ("jobs", True)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("a,b\n1,3\n", "--id name --borders b.csv", "no point has: '1'. The points have ids"),
        ("01,9\n02,3\n", "--id name --borders b.csv", "no point has: '9'"),
        ("8,9\n02,3\n", "--id name --borders b.csv", "no point has: '8', '9'"),
        ("a,b,length\n01,3,0\n", "--id name --borders b.csv", "has 3 column(s)"),
        ("a,b\n01,3\n", "--borders b.csv", "Give that column with --id"),
        ("", "--connected", "--connected needs to know which points touch. Give --borders"),
        ("", "--link-islands", "--link-islands needs to know"),
        ("", "--sharded --out o --connected", "does not take connected"),
        ("", "--sharded --out o --borders b.csv", "does not take borders"),
        ("", "--sharded --out o --link-islands", "does not take link_islands"),
    ],
)
def test_what_cannot_work_is_refused_with_a_way_out(cli, text, flags, message):
    Path("towns.csv").write_text(TOWNS, "utf-8")
    Path("b.csv").write_text(text)
    answer = cli(f"solve towns.csv --columns x {flags}")
    assert (answer.code, message in answer.err) == (2, True), answer.err


def test_a_release_refuses_the_rule(cli):
    Path("towns.csv").write_text(TOWNS, "utf-8")
    answer = cli("anonymize towns.csv --columns x --min-size 2 --out o.csv --connected")
    assert "does not take connected" in answer.err


def test_export_dissolves_the_regions(cli, strip):
    assert cli(f"solve {strip} --point-weights people --min-size 4 --out run").code == 0
    assert cli("export run --geopackage map.gpkg --geojson map.geojson").code == 0
    regions = geopandas.read_file("map.gpkg", layer="regions").sort_values("weight")
    assert regions["weight"].tolist() == [4, 6]
    assert regions["deviation"].tolist() == pytest.approx([-0.2, 0.2])
    assert regions.area.tolist() == [2e6, 3e6]
    assert shapely.get_num_geometries(regions.geometry).tolist() == [2, 1]
    assert regions["center_id"].tolist()[1] == "02"
    whole = geopandas.read_file("map.geojson")
    assert sorted(whole[whole["kind"] == "region"]["weight"]) == [4, 6]
    points = whole[whole["kind"] == "point"]
    assert (set(points["input_weight"]), set(points["deviation"])) == ({"heavy"}, {7})
    assert points["id"].tolist() == NAMES == points["name"].tolist()


@pytest.mark.parametrize(("most_areas", "n_rings"), [(5, 5), (4, 3)])
def test_the_report_outlines_the_regions(cli, strip, monkeypatch, most_areas, n_rings):
    monkeypatch.setattr(backdrop, "MAX_AREAS", most_areas)
    assert cli(f"solve {strip} --point-weights people --min-size 4 --out run").code == 0
    assert cli("report run").code == cli("report run --aggregates-only --out a.html").code == 0
    page = Path("run/report.html").read_text("utf-8")
    assert re.search(r'class="rim" d="(.*?)"', page)[1].count("M") == 3
    assert "".join(re.findall(r'class="area land.*? d="(.*?)"', page)).count("M") == n_rings
    assert "<b>Å" not in page
    assert 'class="rim"' not in Path("a.html").read_text("utf-8")


def test_neighbouring_regions_differ_in_colour():
    seeds = shapely.multipoints(np.random.default_rng(0).random((500, 2)) ** 4)
    pairs = touching(shapely.get_parts(shapely.voronoi_polygons(seeds)))
    colors = _map_colors(pairs, 500)
    assert len(pairs) > 1_000
    assert (colors[pairs[:, 0]] != colors[pairs[:, 1]]).all()
