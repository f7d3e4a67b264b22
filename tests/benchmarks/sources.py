"""Where each public file comes from, and how the download becomes what the suites read."""

import gzip
import io
import zipfile
from collections.abc import Callable
from csv import QUOTE_NONE
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

OR_LIBRARY = "https://people.brunel.ac.uk/~mastjjb/jeb/orlib/files"
TSPLIB = "http://comopt.ifi.uni-heidelberg.de/software/TSPLIB95/tsp"
UCI = "https://archive.ics.uci.edu"
UCI_FILES = f"{UCI}/ml/machine-learning-databases"
CENSUS = "https://www2.census.gov/geo/docs/reference/cenpop2020"
COUNTIES = f"{CENSUS}/county/CenPop2020_Mean_CO.txt"
GITHUB = "https://raw.githubusercontent.com"
CORNEJO = f"{GITHUB}/alex-cornejo/heuristic_ckc/154f2ee3debef7dbd92f427ebf475be487acc38e"
LIN_HE_XIAO = f"{GITHUB}/zhu-he/regularized-k-means/e45a26cd7914d9f86cbb02b59ffd90e708f1bf41"
SJC_COPY = f"{GITHUB}/gabrielspires/TP2-CN/f17768f37125ee9ab3057369a68c6ab1b8622455"
SDC_MICRO = f"{GITHUB}/sdcTools/sdcMicro"

ADULT_HEADER = (
    "age,workclass,final-weight,education,education-num,marital-status,occupation,relationship,"
    "race,sex,capital-gain,capital-loss,hours-per-week,native-country,income\n"
)
DIABETES_COLUMNS = [
    *("race", "gender", "age", "time_in_hospital", "num_lab_procedures", "num_procedures"),
    *("num_medications", "number_outpatient", "number_emergency", "number_inpatient"),
    "number_diagnoses",
]
GEONAMES_COLUMNS = {
    0: "geonameid",
    4: "latitude",
    5: "longitude",
    8: "countrycode",
    14: "population",
}


def text(raw):
    return raw.decode("utf-8-sig", errors="replace")


@dataclass(frozen=True)
class Source:
    url: str
    convert: Callable[..., str] = text  # from the bytes at `url`, then those at `more_urls`
    more_urls: tuple[str, ...] = ()
    changes: bool = False  # the publisher keeps updating it, so no checksum can hold


def _unzipped(raw, name):
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return archive.read({PurePosixPath(path).name: path for path in archive.namelist()}[name])


def _cells(raw, **options):
    """As text, so that identifiers keep their leading zeros and Namibia its code, NA."""
    return pd.read_csv(io.StringIO(text(raw)), dtype=str, keep_default_na=False, **options)


def _gunzipped(raw):
    return text(gzip.decompress(raw))


def _coordinates_only(raw):
    return _gunzipped(raw).partition("NODE_COORD_SECTION")[2].replace("EOF", "").lstrip()


def _demands(points, demands, capacities):
    columns = {"x": points[:, 0], "y": points[:, 1], "demand": demands, "capacity": capacities}
    return pd.DataFrame(columns).to_csv(index=False)


def _pmedcap(number, raw):
    """After the count of problems, each has `number best`, `n p capacity` and `id x y demand`s."""
    words = np.array(raw.split(), dtype=int)[1:]
    for _ in range(number - 1):
        words = words[5 + 4 * words[2] :]
    rows = words[5 : 5 + 4 * words[2]].reshape(-1, 4)
    return _demands(rows[:, 1:3], rows[:, 3], words[4])


def _sjc(raw):
    """After `n p`, lines of `x y capacity demand`."""
    rows = np.array(raw.split()[2:], dtype=int).reshape(-1, 4)
    return _demands(rows, rows[:, 3], rows[:, 2])


def _r_table(raw, without=()):
    import rdata

    (table,) = rdata.read_rda(io.BytesIO(raw), default_encoding="latin-1").values()
    return table.drop(columns=list(without)).to_csv(index=False)


def _diabetes(raw):
    return _cells(_unzipped(raw, "diabetic_data.csv"))[DIABETES_COLUMNS].to_csv(index=False)


def _skin(raw):
    return "r,g,b,skin\n" + text(_unzipped(raw, "Skin_NonSkin.txt")).replace("\t", ",")


def _geonames(raw):
    options = {
        "sep": "\t",
        "header": None,
        "usecols": list(GEONAMES_COLUMNS),
        "quoting": QUOTE_NONE,
    }
    table = _cells(_unzipped(raw, "cities500.txt"), **options)
    return table.rename(columns=GEONAMES_COLUMNS).to_csv(index=False)


def _areas(raw, counties):
    """Only the file of counties names the states."""
    table, states = _cells(raw), _cells(counties).groupby("STATEFP")["STNAME"].first()
    parts = table.filter(["STATEFP", "COUNTYFP", "TRACTCE", "BLKGRPCE"])
    columns = {
        "id": ["".join(codes) for codes in parts.to_numpy()],
        "state": table["STATEFP"].map(states),
        "population": table["POPULATION"],
        "latitude": table["LATITUDE"].astype(float),
        "longitude": table["LONGITUDE"].astype(float),
    }
    return pd.DataFrame(columns).to_csv(index=False)


def _wine(raw):
    """The best known value is for a copy in which one number has lost its decimal point."""
    return text(raw).replace(",.906,", ",906,")


def _iris(raw):
    return _cells(raw, header=None).iloc[:, :4].to_csv(index=False, header=False)


SOURCES = {
    **{
        f"pmed/pmed{n}.txt": Source(f"{OR_LIBRARY}/pmed{n}.txt")
        for n in (*range(1, 21), *range(21, 40, 2))
    },
    **{f"facility/cap{n}.txt": Source(f"{OR_LIBRARY}/cap{n}.txt") for n in (71, 72, 73, 74, "a")},
    **{
        f"facility/single_source/cap{n}.txt": Source(f"{OR_LIBRARY}/cap{n}.txt")
        for n in (61, 62, 63, 64, 121, 122)
    },
    **{
        f"pmedcap/pmedcap{n}.csv": Source(f"{OR_LIBRARY}/pmedcap1.txt", partial(_pmedcap, n))
        for n in (*range(1, 6), *range(11, 16))
    },
    **{f"pmedcap/SJC{n}.csv": Source(f"{SJC_COPY}/data/SJC{n}.dat", _sjc) for n in ("1", "3b")},
    **{
        f"tsplib/{name}.tsp": Source(f"{TSPLIB}/{name}.tsp.gz", _gunzipped)
        for name in ("u1060", "u1817", "pcb3038", "usa13509")
    },
    **{
        f"capacitated/{name}.txt": Source(f"{CORNEJO}/dataset/TSPLIB/{name}.tsp")
        for name in ("a280", "d198", "gr202", "ts225")
    },
    "capacitated/kroA200.txt": Source(f"{TSPLIB}/kroA200.tsp.gz", _coordinates_only),
    **{
        f"balanced/{name}.csv": Source(f"{LIN_HE_XIAO}/data/{name}.csv")
        for name in ("glass", "image_segmentation", "libra", "vehicle", "vowel")
    },
    "balanced/wine.csv": Source(f"{LIN_HE_XIAO}/data/wine.csv", _wine),
    "balanced/iris.csv": Source(f"{UCI_FILES}/iris/iris.data", _iris),
    "casc/census.csv": Source(
        f"{SDC_MICRO}/8f8298c8c203d2f4b90d2881c9cfe47ba4ec1767/data/CASCrefmicrodata.rda", _r_table
    ),
    "casc/tarragona.csv": Source(
        f"{SDC_MICRO}/ea3a1048e7f811f9afc806f2e85906cd974ce0ac/data/Tarragona.rda", _r_table
    ),
    "casc/eia.csv": Source(
        f"{SDC_MICRO}/966f7ef32e0009649dedd1ce60dcec9aa53c5748/data/EIA.rda",
        partial(_r_table, without=("UTILNAME", "STATE", "YEAR", "MONTH")),
    ),
    "fair/adult.csv": Source(f"{UCI_FILES}/adult/adult.data", lambda raw: ADULT_HEADER + text(raw)),
    "fair/bank.csv": Source(
        f"{UCI_FILES}/00222/bank.zip", lambda raw: text(_unzipped(raw, "bank.csv"))
    ),
    "fair/diabetes.csv": Source(
        f"{UCI}/static/public/296/diabetes+130-us+hospitals+for+years+1999-2008.zip", _diabetes
    ),
    "big/skin.csv": Source(f"{UCI}/static/public/229/skin+segmentation.zip", _skin),
    "big/geonames_cities500.csv": Source(
        "https://download.geonames.org/export/dump/cities500.zip", _geonames, changes=True
    ),
    "census/counties.csv": Source(COUNTIES, _areas, (COUNTIES,)),
    "census/tracts.csv": Source(f"{CENSUS}/tract/CenPop2020_Mean_TR.txt", _areas, (COUNTIES,)),
    "census/block_groups.csv": Source(
        f"{CENSUS}/blkgrp/CenPop2020_Mean_BG.txt", _areas, (COUNTIES,)
    ),
}
