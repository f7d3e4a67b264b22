"""A table in parts has the same rows in memory and in shards, or is refused by both."""

import gzip
import io
import math
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from random import Random

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv, parquet

from distpriv import InvalidInput
from distpriv.io.options import ReadOptions
from distpriv.io.tables.quoting import check_quotes
from distpriv.io.tables.reading import read_table
from distpriv.shards.source import Source

pytestmark = pytest.mark.filterwarnings("ignore::distpriv.DistprivWarning")

PEOPLE = pa.table({"age": range(20, 32), "pay": range(1_000, 2_644, 137), "note": ["ok"] * 12})
EITHER_WAY = pytest.mark.parametrize("way", ["--out o.parquet", "--out o --sharded"])


def put(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pa.Table):
        parquet.write_table(content, name, row_group_size=4)
    else:
        data = content.encode() if isinstance(content, str) else content
        Path(name).write_bytes(gzip.compress(data) if str(name).endswith(".gz") else data)


def as_csv(table, delimiter=",", quoting="needed"):
    options = csv.WriteOptions(delimiter=delimiter, quoting_style=quoting)
    csv.write_csv(table, text := io.BytesIO(), options)
    return text.getvalue()


def in_memory(source):
    table = read_table(source, ReadOptions(named=("age",), for_release=True))
    return pa.table(list(table.columns), list(table.names)).to_pylist()


def in_shards(source, rows=1_000):
    opened, files = Source.open(source, for_release=True)
    opened.require_common_types(opened.names)
    pieces = [piece for shard in opened.cut(files, rows) for piece in shard]
    return pa.concat_tables(opened.read(x, [], opened.names) for x in pieces).to_pylist()


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except InvalidInput as refusal:
        return str(refusal)


# For each column: its values, and the types in which a writer may store them.
COLUMNS = {
    "age": ([20, 35, 127], [pa.int8(), pa.int64(), pa.uint16(), pa.float32(), pa.float64()]),
    "zip": (
        ["01067", "10115", "é", None],
        [pa.string(), pa.large_string(), pa.string_view(), pa.dictionary(pa.int8(), pa.string())],
    ),
    "seen": ([datetime(2024, 1, 1, 17, 30), None], [pa.timestamp("ms"), pa.timestamp("ns")]),
    "fee": ([Decimal("0.10"), Decimal("12.25")], [pa.decimal128(5, 2), pa.decimal128(12, 4)]),
    "tags": ([["a"], [], None], [pa.list_(pa.string()), pa.list_(pa.string_view())]),
}
NOTES = ["ok", "", "01067", "5'11\" tall", 'said "hi"', "a, b; c", "NA", "two\nlines"]
# Each is a column's value in the first part, and in the others.
CLASHES = [
    (10115, "01067"),
    (True, 5),
    (date(2024, 1, 1), "today"),
    (2**60 + 1, 0.5),
    (Decimal("0.12345678901234567890123"), 0.5),
]
FAULTS = {
    "clash": "one type",
    "column": "has the columns",
    "depth": "has the columns",
    "log": "Delta Lake",
    "link": "the same file",
    "kind": "several kinds",
    "quote": "never closed",
}


def parquet_part(rng, rows):
    columns = {}
    for name, (_, types) in COLUMNS.items():
        if name != "age" and rng.random() < 0.2:
            for row in rows:
                row[name] = None
            types = [pa.null(), pa.float64(), *types]
        columns[name] = pa.array([row[name] for row in rows], rng.choice(types))
    return pa.table(columns)


def write_in_parts(rng, folder):
    """Returns the input's name, and its rows or else the words with which it must be refused."""
    is_text, depth = rng.random() < 0.4, rng.randrange(3)
    unfit = "clash" if is_text else "quote"
    fault = rng.choice([x for x in FAULTS if x != unfit]) if rng.random() < 0.4 else None
    choices = {"age": ["20", "35"], "note": NOTES} if is_text else {}
    choices = choices or {name: values for name, (values, _) in COLUMNS.items()}
    delimiter, clash, expected = rng.choice(",;\t"), rng.choice(CLASHES), []
    for index in range(count := rng.randrange(2, 5)):
        keys = dict([("region", f"r {index // 2}"), ("year", None)][:depth])
        steps = [f"{key}={(x or '__HIVE_DEFAULT_PARTITION__')}" for key, x in keys.items()]
        is_last = index == count - 1
        steps += ["more=1"] * (fault == "depth" and is_last)
        place = folder.joinpath(*(step.replace(" ", "%20") for step in steps))
        rows = [{x: rng.choice(choices[x]) for x in choices} for _ in range(rng.randrange(1, 9))]
        table = pa.Table.from_pylist(rows) if is_text else parquet_part(rng, rows)
        if fault == "clash":
            table = table.append_column("drift", pa.array([clash[index > 0]] * len(rows)))
        if fault == "column" and is_last:
            table = table.rename_columns(["age", *map(str.upper, table.column_names[1:])])
        suffix = rng.choice([".csv", ".csv.gz"] if is_text else [".parquet", ".pq"])
        content, empty = (as_csv(x, delimiter) if is_text else x for x in (table, table[:0]))
        if fault == "quote" and is_last:
            content += f'20{delimiter}"tall\n35{delimiter}ok\n'.encode()
        put(part := place / f"part-{index}{suffix}", content)
        litter = {
            f"_temporary/0/part-{index}{suffix}": content,
            f".part-{index}{suffix}.crc": "crc",
            "_SUCCESS": "",
            f"empty-{index}{suffix.removesuffix('.gz')}": "",
            f"no-rows-{index}{suffix}": empty,
        }
        for name in rng.sample(sorted(litter), rng.randrange(4)):
            put(place / name, litter[name])
        expected += [row | keys for row in rows]
    if fault == "log":
        put(folder / "_delta_log/00000000000000000000.json", "{}")
    if fault == "link":
        part.with_name(f"z{suffix}").symlink_to(part)
    if fault == "kind":
        put(part.with_name("z.txt"), "words")
    patterns = ["", "/", "/*", "/**", "/**/*", "/**/*.*"]
    source = rng.choice([str(folder), folder.as_uri()] if fault != "link" else [str(folder)])
    return source + rng.choice(patterns), FAULTS[fault] if fault else expected


def test_memory_and_shards_see_the_same_rows_or_refuse_alike(tmp_path):
    pytest.importorskip("fsspec")
    for seed in range(300):
        source, expected = write_in_parts(rng := Random(seed), tmp_path / str(seed))
        # Text with line breaks in its cells cannot be cut.
        is_text = any((tmp_path / str(seed)).rglob("*.csv*"))
        whole = outcome(in_memory, source)
        assert outcome(in_shards, source, 1_000 if is_text else rng.randrange(1, 9)) == whole, seed
        assert expected in whole if isinstance(expected, str) else whole == expected, seed


def test_text_has_the_same_rows_wherever_it_is_cut(tmp_path):
    table = PEOPLE.set_column(2, "note", pa.array(NOTES[:6] * 2))
    put(source := f"{tmp_path}/in.csv", as_csv(table) + b"32,2644,5'11\"\n")
    for rows in range(1, 8):
        assert in_shards(source, rows) == in_memory(source)


def anonymize(cli, source, way):
    return cli(f"anonymize {source} --columns age,pay --min-size 3 --effort low {way}")


def released(cli, source, way):
    answer = anonymize(cli, source, way)
    assert answer.code == 0, answer.err
    return parquet.read_table(way.split()[1])


def refusal(cli, source, way):
    answer = anonymize(cli, source, way)
    assert answer.code == 2 and not [*Path().glob("o"), *Path().glob("o.*"), *Path().glob(".o*")]
    return answer.err


@EITHER_WAY
@pytest.mark.parametrize("source", ["t", "t/data", "t/data/*/*.parquet", "t/data/day=1", "link"])
@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("_delta_log/00000000000000000000.json", "Delta Lake"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/00001-6b44f0aa-45e3.metadata.json", "Iceberg"),
        ("metadata/v2.metadata.json", "Iceberg"),
    ],
)
def test_a_table_with_a_log_is_refused_by_name(cli, way, source, log, name):
    put("t/data/day=1/part-0.parquet", PEOPLE)
    put(f"t/{log}", "{}")
    Path("link").symlink_to("t/data")
    assert f"{name} table" in (error := refusal(cli, source, way)) and "plain Parquet" in error


@EITHER_WAY
def test_a_pattern_skips_what_engines_hide_and_keeps_the_partitions(cli, way):
    put("_in [1]/region=N/a.parquet", PEOPLE[:6])
    put("_in [1]/region=S/a.parquet", PEOPLE[6:])
    put("_in [1]/_temporary/0/region=S/a.parquet", PEOPLE[6:])
    put("metadata/survey.metadata.json", "{}")
    line = f"anonymize --columns age,pay --min-size 3 --effort low {way}"
    assert cli(line, "_in [1]/**/*.parquet").code == 0
    assert parquet.read_table(way.split()[1])["region"].to_pylist() == list("NNNNNNSSSSSS")


def test_a_pattern_may_ask_for_hidden_names(tmp_path):
    put(tmp_path / "_a.parquet", PEOPLE)
    assert in_memory(f"{tmp_path}/_*") == in_shards(f"{tmp_path}/_*") == PEOPLE.to_pylist()


@pytest.mark.parametrize("pattern", ["*.parquet", "**/*.parquet", "*"])
def test_a_release_is_not_written_where_its_pattern_would_read_it(cli, pattern):
    put("a.parquet", PEOPLE)
    assert "a part of the input" in refusal(cli, pattern, "--out o.parquet")


def test_a_sharded_release_is_not_read_into_memory_beside_its_input(cli):
    put("in/raw/a.parquet", PEOPLE)
    assert anonymize(cli, "in/raw", "--sharded --out in/old").code == 0
    assert "part of an earlier release" in refusal(cli, "in", "--out o.csv")


@EITHER_WAY
@pytest.mark.parametrize("empty", ["", "\n", "age,pay,note", "\ufeffage,pay,note\r\n"])
def test_an_empty_part_is_skipped(cli, way, empty):
    for name, content in (("0", empty), ("1", as_csv(PEOPLE)), ("2", empty)):
        put(f"in/part-{name}.csv", content)
    assert len(released(cli, "in", way)) == 12


@EITHER_WAY
def test_a_part_of_one_line_that_is_no_header_is_not_skipped(cli, way):
    put("in/part-0.csv", "Access denied")
    put("in/part-1.csv", as_csv(PEOPLE))
    assert "part-0.csv" in refusal(cli, "in", way)


@EITHER_WAY
@pytest.mark.parametrize("blank", [pa.nulls(6), pa.nulls(6, pa.float64())])
def test_a_column_of_nulls_takes_the_type_of_the_other_parts(cli, way, blank):
    put("in/a.parquet", PEOPLE[:6].set_column(2, "note", blank))
    put("in/b.parquet", PEOPLE[6:])
    assert released(cli, "in", way)["note"].to_pylist() == [None] * 6 + ["ok"] * 6


@EITHER_WAY
def test_what_polars_writes_is_read(cli, way):
    polars = pytest.importorskip("polars")
    frame = polars.from_arrow(PEOPLE).with_columns(
        kind=polars.col("note").cast(polars.Categorical),
        words=polars.concat_list("note"),
        pair=polars.struct("note"),
        raw=polars.col("note").cast(polars.Binary),
    )
    views = frame[:6].drop("kind").to_arrow(compat_level=polars.CompatLevel.newest())
    Path("in").mkdir()
    parquet.write_table(views.add_column(3, "kind", views["note"]), "in/a.parquet")
    frame[6:].write_parquet("in/b.parquet")
    assert released(cli, "in", way).drop(["age", "pay"]).to_pylist() == frame[:, 2:].to_dicts()


@EITHER_WAY
def test_types_that_drift_are_widened_or_refused(cli, way):
    put("in/a.parquet", PEOPLE[:6].append_column("zip", pa.array([1.5] * 6, pa.float32())))
    put("in/b.parquet", PEOPLE[6:].append_column("zip", pa.array(["01067"] * 6)))
    assert "'zip' holds string in" in refusal(cli, "in", way)
    put("in/b.parquet", PEOPLE[6:].append_column("zip", pa.array([1234567.89] * 6)))
    assert released(cli, "in", way)["zip"].to_pylist() == [1.5] * 6 + [1234567.89] * 6


def test_shards_may_differ_in_a_column_that_is_not_read(cli):
    put("in/a.parquet", PEOPLE[:6].append_column("zip", pa.array([10115] * 6)))
    put("in/b.parquet", PEOPLE[6:].append_column("zip", pa.array(["01067"] * 6)))
    assert len(released(cli, "in", "--out o --sharded --drop zip")) == 12


@EITHER_WAY
@pytest.mark.parametrize(
    ("last", "words"),
    [("ok", "is never closed"), ('"short', "is never closed"), ("5'11\"", "makes one cell")],
)
def test_stray_quotes_publish_no_rows(cli, way, last, words):
    notes = [*["ok"] * 6, '"tall', "ok", "ok", last, "ok", "ok"]
    lines = [f"{20 + at},{1_000 + 137 * at},{note}\n" for at, note in enumerate(notes)]
    put("in.csv", "age,pay,note\n" + "".join(lines))
    error = refusal(cli, "in.csv", way)
    assert "Line 8 of" in error and words in error and "tall" not in error


@pytest.mark.parametrize(
    "text",
    [
        '1,"12, High St\n10115, Berlin",a',
        '1,"a\nb"\n',
        '1,"Dear Ann,\nhi, again"\r\n',
        '"a""\n""b",1',
        '1,5"\n2,6"\n',
        '1,"a"b\n2,""',
    ],
)
def test_sound_quoting_passes(text):
    check_quotes(text.encode(), ",", "text", for_release=True)


def test_a_sharded_release_takes_no_record_for_its_header(cli):
    pd.DataFrame({"age": range(20, 32), "pay": math.pi}).to_csv("in.csv", header=False, index=False)
    answer = cli("anonymize in.csv --sharded --min-size 3 --out o")
    assert answer.code == 2 and "may be a record" in answer.err
