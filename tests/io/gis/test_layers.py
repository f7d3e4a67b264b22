"""GIS layers in and out, and the formats that are refused by name."""

import datetime
import json
import shutil
import sqlite3
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely

from distpriv import InvalidInput, Problem, solve
from distpriv.io.options import ReadOptions
from distpriv.io.tables.reading import read_table
from distpriv.model.layer import WGS84
from distpriv.runs import submission
from distpriv.runs.job_file import read_job_file

CASES = Path(__file__).parents[2] / "fixtures" / "planning"
RULES = "--min-size 5 --capacity 7 --json"
ON_THE_GLOBE, SWEREF = pytest.approx(9.9962, abs=1e-4), 3006
ON_THE_PLANE = pytest.approx(10_020, abs=25)


@pytest.fixture
def pupils(cli):
    for path in [*CASES.glob("pupils.*"), *CASES.glob("halls.*")]:
        shutil.copy(path, ".")
    return geopandas.read_file("pupils.geojson")


@pytest.fixture
def areas(cli):
    """Four areas in a row. The centroid of the first, a horseshoe, lies outside it."""
    shapes = [shapely.box(x, 59, x + 0.1, 59.1) for x in (18, 18.1, 18.2, 18.3)]
    shapes[0] -= shapely.box(18.02, 59.02, 18.08, 59.2)
    shapes[3] |= shapely.box(18.45, 59, 18.46, 59.01)
    columns = {"code": ["01", "02", "=3+4", "<b>Å"], "size": [5, 6, 7, 8], "fid": ["a"] * 4}
    frame = geopandas.GeoDataFrame(columns, geometry=shapes, crs=4326).to_crs(SWEREF)
    frame.to_parquet("areas.parquet")
    return frame


@pytest.mark.parametrize("name", ["p.gpkg", "p.parquet", "p.zip", "P.SHP", "two.gpkg:b", "p.json"])
def test_each_format_gives_the_same_radius(cli, pupils, name):
    pupils.to_file("p.gpkg")
    pupils.to_parquet("p.parquet")
    pupils[:3].to_file("two.gpkg", layer="a")
    pupils.to_file("two.gpkg", layer="b")
    Path("p.json").write_text(Path("pupils.geojson").read_text(), "utf-16")
    with zipfile.ZipFile("p.zip", "w") as archive:
        for suffix in (".shp", ".shx", ".dbf", ".prj"):
            archive.write(f"pupils{suffix}", f"folder/pupils{suffix}")
            shutil.copy(f"pupils{suffix}", f"P{suffix.upper()}")
    summary = cli(f"solve {name} --locations halls.shp {RULES}").json
    assert (summary["metric"], summary["radius"]) == ("haversine", ON_THE_GLOBE)


def test_the_points_system_picks_the_metric_and_the_sites_follow(cli, pupils):
    halls = geopandas.read_file("halls.shp")
    pupils.to_crs(SWEREF).to_file("plane.shp")
    halls.to_crs(SWEREF).to_file("halls.gpkg")
    pd.DataFrame({"lat": halls.geometry.y, "lon": halls.geometry.x}).to_csv("halls.csv")
    pd.DataFrame({"lon": pupils.geometry.x, "lat": pupils.geometry.y}).to_csv("pupils.csv")
    for sites in ("halls.geojson", "halls.csv", "halls.gpkg"):
        summary = cli(f"solve plane.shp --locations {sites} {RULES}").json
        assert (summary["metric"], summary["unit"]) == ("euclidean", "m")
        assert summary["radius"] == ON_THE_PLANE
    for job in ("pupils.shp", "pupils.csv --metric haversine", "plane.shp --metric haversine"):
        assert cli(f"solve {job} --locations halls.gpkg {RULES}").json["radius"] == ON_THE_GLOBE
    pupils.to_crs(3857).to_file("web.gpkg")
    assert "1.96 times their size" in cli("solve web.gpkg").err


def test_without_a_system_the_range_decides(cli, pupils):
    pupils.to_crs(SWEREF).to_file("plane.shp")
    geopandas.read_file("plane.shp").set_crs(4326, allow_override=True).to_file("plane.geojson")
    Path("plane.prj").unlink()
    Path("pupils.prj").unlink()
    for name, metric in {
        "plane.shp": "euclidean",
        "plane.geojson": "euclidean",
        "pupils.shp": "haversine",
    }.items():
        answer = cli(f"solve {name} --json")
        assert (answer.json["metric"], "range of degrees" in answer.err) == (metric, True)
    assert "states no coordinate system" in cli("solve plane.shp --locations halls.shp").err


@pytest.mark.parametrize("target", ["--geopackage map.gpkg", "--geojson map.geojson"])
def test_export_has_the_layer_the_centres_and_the_lines(cli, areas, target):
    job = "solve areas.parquet --id code --point-weights size --min-size 11 --max-clusters 2"
    assert cli(f"{job} --out run").code == cli("verify run").code == 0
    assert cli(f"export run {target}").code == 0
    if "gpkg" in target:
        parts = [geopandas.read_file("map.gpkg", layer=x) for x in ("points", "centers", "lines")]
    else:
        whole = geopandas.read_file("map.geojson")
        assert whole.crs == 4326
        parts = [whole[whole["kind"] == x].to_crs(SWEREF) for x in ("point", "center", "line")]
    points, centers, lines = parts
    assert points["id"].tolist() == points["code"].tolist() == areas["code"].tolist()
    assert points["input_size"].tolist() == [5, 6, 7, 8]
    assert points.area.tolist() == pytest.approx(areas.area.tolist(), rel=1e-4)
    assert sorted(centers["weight"]) == [11, 15]
    assert lines.length.tolist() == pytest.approx(points["distance"].tolist(), abs=0.1)
    assert all(map(shapely.contains, areas.geometry, shapely.get_point(list(lines.geometry), 0)))
    assert set(lines["center_id"]) == set(centers["id"])


def test_the_report_draws_areas_and_keeps_names_as_text(cli, areas):
    assert cli("solve areas.parquet --id code --capacity 1 --out run").code == 0
    assert "'=3+4" in Path("run/labels.csv").read_text("utf-8")
    assert cli("report run").code == cli("report run --aggregates-only --out a.html").code == 0
    page, shareable = Path("run/report.html").read_text("utf-8"), Path("a.html").read_text("utf-8")
    assert page.count('class="area land') == 4
    assert ("&lt;b&gt;Å" in page, "<b>Å" in page) == (True, False)
    assert ("Å" in shareable, 'class="area land' in shareable) == (False, False)


@pytest.mark.parametrize(("encoding", "has_cpg"), [("utf-8", 0), ("cp1252", 0), ("cp1250", 1)])
def test_names_in_a_shapefile_keep_their_accents(cli, pupils, encoding, has_cpg):
    name = "Łódź" if has_cpg else "Växjö"
    pupils[:1].assign(name=name).to_file("one.shp", encoding=encoding)
    if not has_cpg:
        Path("one.cpg").unlink()
    assert cli("solve one.shp --id name --out run").code == 0
    assert pd.read_csv("run/labels.csv")["id"].tolist() == [name]


def test_a_feature_without_geometry_is_a_gap(cli, pupils):
    pupils.loc[2, "geometry"] = None
    pupils.to_file("gap.geojson")
    assert "Row 2 of gap.geojson has no geometry" in cli("solve gap.geojson").err
    assert cli("solve gap.geojson --drop-missing --id name --out run").code == 0
    assert cli("export run --geojson out.geojson").code == 0
    points = geopandas.read_file("out.geojson")[:23]
    assert points["name"].tolist() == points["id"].tolist() == pupils["name"].drop(2).tolist()


def test_frames_in_python(pupils):
    halls = geopandas.read_file("halls.shp").to_crs(SWEREF)
    rules = {"min_size": 5, "capacity": 7, "locations": halls}
    assert solve(Problem(pupils, **rules)).radius == ON_THE_GLOBE
    assert solve(Problem(pupils.geometry.to_crs(SWEREF), **rules)).radius == ON_THE_PLANE
    with pytest.raises(InvalidInput, match="locations has no geometry"):
        Problem(pupils, locations=[[59, 18]])


def test_faults_of_layers_are_named(cli, pupils, monkeypatch):
    text = Path("halls.geojson").read_text()
    Path("cut.geojson").write_text(text[:200])
    Path("nan.geojson").write_text(text.replace("17.95", "NaN"))
    link = {"type": "link", "properties": {"href": "halls.prj"}}
    Path("link.geojson").write_text(json.dumps(json.loads(text) | {"crs": link}))
    Path("halls.shx").unlink()
    for command, message in {
        "solve cut.geojson": "damaged GeoJSON",
        "solve nan.geojson": "Row 1 of nan.geojson has no geometry",
        "solve link.geojson": "does not name its coordinate system",
        "solve halls.shp": "without its .shx",
        "solve pupils.dbf": "name the .shp",
        "anonymize pupils.shp --min-size 3 --out o.csv": "is a GIS layer",
    }.items():
        answer = cli(command)
        assert (answer.code, message in answer.err) == (2, True), answer.err
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert '".[gis]"' in cli("solve pupils.shp").err


def test_a_submitted_shapefile_takes_its_side_files(cli, pupils):
    Path("job.yaml").write_text("input: pupils.shp\nout: run\nid: name\nworkers: 0")
    submission._pack(read_job_file(Path("job.yaml")), Path("shipped"))
    assert cli(f"run shipped/{submission.JOB_FILE} --json").json["points"] == 24


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'<?xml version="1.0"?>\n<kml xmlns="x"><Document/></kml>', "KML"),
        (b'<?xml version="1.0"?>\n<osm version="0.6"></osm>', "OpenStreetMap"),
        (b'{"type": "Topology", "objects": {}}', "TopoJSON"),
        (b'[{"x": 1, "y": 2}]', "JSON"),
        (b"c roads\nc\np sp 3 2\na 1 2 5\n", "DIMACS"),
        (b"fgb\x03fgb\0", "FlatGeobuf"),
        (b"ARROW1\0\0", "Feather"),
        (b"SQLite format 3\0" + bytes(100), "SQLite"),
    ],
)
def test_other_formats_are_refused_by_name(cli, content, name):
    Path("data").write_bytes(content)
    answer = cli("solve data")
    assert (answer.code, name in answer.err, "--encoding" in answer.err) == (2, True, False)


def test_a_shapefile_takes_pythons_name_of_its_encoding(cli, areas):
    areas.to_file("old.shp", encoding="cp1252")
    Path("old.cpg").unlink()
    assert cli("solve old.shp --min-size 2 --id code --encoding latin-1 --out run").code == 0
    assert pd.read_csv("run/labels.csv")["id"].iloc[-1] == "<b>Å"


@pytest.mark.parametrize("name", ["in.gpkg", "in.geojson", "in.parquet"])
def test_awkward_columns_reach_the_export_unchanged(cli, areas, name):
    areas = areas.drop(columns="fid").to_crs(4326)
    areas["cell"] = pd.array([2**60 + 1, None, 3, 4], "Int64")
    areas["urban"] = pd.array([True, None, False, True], "boolean")
    if name.endswith(".parquet"):
        areas.assign(wait=pd.Timedelta(minutes=5)).to_parquet(name)
    else:
        areas.to_file(name)
    assert cli(f"solve {name} --min-size 2 --out run").code == 0
    assert cli("export run --geojson out.geojson").code == 0
    first = json.loads(Path("out.geojson").read_text("utf-8"))["features"][0]["properties"]
    assert first["cell"] == 2**60 + 1 and first["urban"] is True
    assert first.get("wait") == ("0:05:00" if name.endswith(".parquet") else None)


def test_dates_and_lists_are_read_as_they_were_written(cli):
    feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [18, 59]}}
    properties = {"day": "2020-01-02", "stops": list(range(1_001))}
    Path("in.geojson").write_text(json.dumps(feature | {"properties": properties}))
    day, stops = (x[0].as_py() for x in read_table("in.geojson", ReadOptions()).columns)
    assert {"day": day, "stops": json.loads(stops)} == properties
    dated = pa.table({"day": [datetime.date(2020, 1, 2)], "shape": [shapely.Point(18, 59).wkb]})
    pyogrio.write_arrow(dated, "in.gpkg", geometry_name="shape", geometry_type="Point", crs=WGS84)
    assert read_table("in.gpkg", ReadOptions()).cell(0, 0) == "2020-01-02"


def test_a_geopackage_that_is_open_in_a_gis_is_read_with_its_saved_edits(cli, pupils):
    pupils.to_file("open.gpkg", layer="pupils")
    with closing(sqlite3.connect("open.gpkg")) as gis:
        gis.execute("PRAGMA journal_mode=WAL")
        gis.execute("DELETE FROM pupils WHERE fid > 4")
        gis.commit()
        assert len(read_table("open.gpkg:pupils", ReadOptions())) == 4


@pytest.mark.parametrize("key", ["id", "fid", "OBJECTID"])
def test_a_geopackages_primary_key_is_a_column_once_it_is_named(cli, key):
    ids = [9, 17, 44, 2**60 + 1]
    frame = geopandas.GeoDataFrame({key: ids, "pop": 1}, geometry=shapely.points(range(4), 50))
    frame.set_crs(4326).to_file("keyed.gpkg", layer_options={"FID": key})
    assert read_table("keyed.gpkg", ReadOptions()).names == ("pop",)
    assert cli(f"solve keyed.gpkg --id {key.lower()} --min-size 2 --out run").code == 0
    assert pd.read_csv("run/labels.csv")["id"].tolist() == ids


@pytest.mark.parametrize(
    "ids",
    [[1000, 993, 986], [7, 7, 2**60 + 1], ["b", "a", "c"], [5, "a", 3], [5, None, 3]],
    ids=str,
)
def test_the_ids_of_geojson_features_stay_with_their_features(cli, ids):
    features = [
        {"type": "Feature", "id": id_, "properties": {"pop": at}, "geometry": point}
        for at, id_ in enumerate(ids)
        for point in [{"type": "Point", "coordinates": [at, 50]}]
    ]
    Path("own.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    table = read_table("own.geojson", ReadOptions(named=("id",)))
    assert table.raw_text(table.position("id")).to_pylist() == [str(x or "") for x in ids]
    assert table.columns[table.position("pop")].to_pylist() == [0, 1, 2]
