"""Fetching the benchmarks' data, from a server on loopback that stands in for the publishers."""

import gzip
import importlib
import io
import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

BENCHMARKS = Path(__file__).parent / "benchmarks"
COUNTIES = (
    "\ufeffSTATEFP,COUNTYFP,COUNAME,STNAME,POPULATION,LATITUDE,LONGITUDE\r\n"
    "01,001,Autauga,Alabama,58805,+32.500194,-086.487813\r\n"
).encode()


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("README", "about the data")
        archive.writestr(name, content)
    return buffer.getvalue()


def pmedcap_file():
    problems = (f" {n} 713\n {n} 5 12{n}\n" + f" 1 {n} 62 3\n" * n for n in (1, 2, 3))
    return ("3\n" + "".join(problems)).encode()


# What the publishers serve, in their layouts, and what the suites are to read.
SAMPLES = {
    "pmed/pmed1.txt": ([b" 2 1 1\r\n 1 2 30\r\n"], "2 1 1\n1 2 30\n"),
    "tsplib/u1060.tsp": ([gzip.compress(b"NAME : u\n1 4.0e+03 2\n")], "NAME : u\n1 4000 2\n"),
    "capacitated/kroA200.txt": (
        [gzip.compress(b"DIMENSION: 1\nNODE_COORD_SECTION\n1 1357 1905\nEOF\n")],
        "1 1357 1905",
    ),
    "pmedcap/pmedcap2.csv": ([pmedcap_file()], "x,y,demand,capacity\n" + "2,62,3,122\n" * 2),
    "pmedcap/SJC1.csv": ([b"1 10\n  40  43  720  50\n  "], "x,y,demand,capacity\n40,43,50,720\n"),
    "balanced/iris.csv": ([b"5.1,3.5,1.4,0.2,Iris-setosa\n\n"], "5.1,3.5,1.4,0.2\n"),
    "fair/bank.csv": ([zipped("bank/bank.csv", '"age";"job"\n30;"x"\n')], "age;job\n30;x\n"),
    "big/skin.csv": ([zipped("Skin_NonSkin.txt", "74\t85\t123\t1\r\n")], "r,g,b,skin\n74,85,123,1"),
    "big/geonames_cities500.csv": (
        [
            zipped(
                "cities500.txt", '7\t"A\tA\t\t-22.5\t17.1\tP\tPPL\tNA\t\t\t\t\t\t900\t\t1\tz\td\n'
            )
        ],
        "geonameid,latitude,longitude,countrycode,population\n7,-22.5,17.1,NA,900\n",
    ),
    "census/tracts.csv": (
        [
            b"STATEFP,COUNTYFP,TRACTCE,POPULATION,LATITUDE,LONGITUDE\n"
            b"01,001,020100,1775,+32.476823,-086.486590\n",
            COUNTIES,
        ],
        "id,state,population,latitude,longitude\n01001020100,Alabama,1775,32.476823,-86.48659\n",
    ),
}


@pytest.fixture
def fetch(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("fetch")


@pytest.fixture
def publishers(fetch, tmp_path, monkeypatch, capsys):
    """Serves the samples, and has the command know of those files only."""
    sources, served, asked = {name: fetch.SOURCES[name] for name in SAMPLES}, {}, []

    def serve(name, *downloads):
        urls = sources[name].url, *sources[name].more_urls
        served.update(
            {url.partition(":/")[2]: raw for url, raw in zip(urls, downloads, strict=True)}
        )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200 if self.path in served else 404)
            self.end_headers()
            self.wfile.write(served.get(self.path, b""))

        def log_message(self, *_):
            pass

    def run(*flags):
        mirror = f"http://127.0.0.1:{server.server_port}"
        code = fetch.main(["--data", str(tmp_path / "data"), "--mirror", mirror, *flags])
        return code, dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())

    for name, (downloads, _) in SAMPLES.items():
        serve(name, *downloads)
    checksums = {name: fetch.checksum(content) for name, (_, content) in SAMPLES.items()}
    (tmp_path / "checksums.json").write_text(json.dumps(checksums))
    monkeypatch.setattr(fetch, "CHECKSUMS", tmp_path / "checksums.json")
    monkeypatch.setattr(fetch, "SOURCES", sources)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield SimpleNamespace(
            run=run, serve=serve, served=served, asked=asked, data=tmp_path / "data"
        )
        server.shutdown()


def test_downloads_are_converted_checked_and_not_fetched_twice(publishers):
    code, said = publishers.run()
    assert (code, {said[name] for name in SAMPLES}) == (0, {"fetched"})
    assert "\n01001020100," in (publishers.data / "census/tracts.csv").read_text()
    publishers.asked.clear()
    code, said = publishers.run()
    assert (code, {said[name] for name in SAMPLES}, publishers.asked) == (0, {"present"}, [])


def test_a_download_with_other_values_is_set_aside(publishers):
    publishers.serve("pmed/pmed1.txt", b"2 1 1\n1 2 31\n")
    code, said = publishers.run()
    assert code == 1 and "wrong checksum" in said["pmed/pmed1.txt"]
    assert [path.name for path in (publishers.data / "pmed").iterdir()] == ["pmed1.txt.rejected"]


def test_a_dead_address_or_a_broken_archive_fails_only_its_own_file(publishers):
    del publishers.served[next(path for path in publishers.served if "pmed1" in path)]
    publishers.serve("fair/bank.csv", b"<html>We have moved</html>")
    code, said = publishers.run()
    assert code == 1 and "404" in said["pmed/pmed1.txt"]
    assert "cannot convert" in said["fair/bank.csv"]
    assert sum(said[name] == "fetched" for name in SAMPLES) == len(SAMPLES) - 2


def test_data_that_the_publisher_updates_is_taken_with_a_warning(publishers):
    name = "big/geonames_cities500.csv"
    publishers.serve(name, zipped("cities500.txt", "\t".join("1" * 19)))
    code, said = publishers.run()
    assert code == 0 and "another edition" in said[name]


def test_checking_a_folder_downloads_and_changes_nothing(publishers):
    publishers.run()
    publishers.asked.clear()
    (publishers.data / "big/skin.csv").unlink()
    (publishers.data / "pmed/pmed1.txt").write_text("edited")
    code, said = publishers.run("--check")
    assert (code, publishers.asked) == (1, [])
    assert "missing" in said["big/skin.csv"] and "wrong checksum" in said["pmed/pmed1.txt"]
    assert (publishers.data / "pmed/pmed1.txt").read_text() == "edited"


def test_every_file_with_a_known_value_has_a_source_and_a_checksum(fetch):
    assert set(json.loads(fetch.CHECKSUMS.read_text())) == set(fetch.SOURCES)
    for table in ("optima.csv", "published.csv"):
        assert set(pd.read_csv(BENCHMARKS / "known" / table)["file"]) <= set(fetch.SOURCES)
