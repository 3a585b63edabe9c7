import bz2
import csv
import gzip
import json

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from pipelines import SPARK_STAGES, table_lines, trained
from py4j.protocol import Py4JNetworkError

from dac_tasks.artifacts.files import read_json
from dac_tasks.artifacts.pieces import QUARANTINE, pieces_of
from dac_tasks.errors import DacError
from dac_tasks.modelling.generating import write_day
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.stages.job import run_stage


@pytest.fixture
def criteo_rows(tmp_path):
    list(write_day(tmp_path / "clean", 400, seed=0, day=0))
    return [line.split("\t") for line in (tmp_path / "clean").read_text().splitlines()]


def write_rows(path, rows):
    path.write_text("".join("\t".join(row) + "\n" for row in rows))
    return path


def write_suite(path, *expectations):
    entries = [{"type": kind, "kwargs": arguments} for kind, arguments in expectations]
    path.write_text(json.dumps({"name": "own", "expectations": entries}))
    return path


def assert_same_rows_as_in_process(run):
    expected = read_labelled(run.day.files(), run.settings).rows
    stored = pa.concat_tables(
        piece.read(expected.column_names) for piece in pieces_of(run.artifacts("validate"))
    )
    assert stored.to_pydict() == expected.to_pydict()
    assert len(stored) > 0


def test_a_failing_day_names_the_file_the_checks_and_example_rows(spark, tmp_path, criteo_rows):
    criteo_rows[6][16], criteo_rows[8][2] = "not-hex", "2.5"
    for row in criteo_rows:
        row[39] = ""
    for row in criteo_rows[:300]:
        row[0] = "1"
    day = write_rows(tmp_path / "day_0", criteo_rows)
    with pytest.raises(DacError) as caught:
        trained(spark, day, tmp_path / "out")
    message = str(caught.value)
    assert f"{day} fails 4 of" in message
    assert "C3: values are 8 hexadecimal digits" in message and f"{day}, line 7: value 'not-hex'" in message
    assert "I2: counts are whole numbers" in message and f"{day}, line 9: fractional part 0.5" in message
    assert "C26: at most 99% of the values are missing" in message and "click rate" in message
    assert [folder.name for folder in (tmp_path / "out" / "artifacts").iterdir()] == ["validate"]
    (result,) = (tmp_path / "out").rglob("validation.json")
    assert read_json(result)["passed"] is False


def test_a_short_day_fails_and_columns_left_out_are_not_checked(spark, tmp_path, criteo_rows):
    rows = [[str(number % 2), *row[1:39], ""] for number, row in enumerate(criteo_rows[:30])]
    rows[0][39] = "0123abcd"
    with pytest.raises(DacError, match=r"(?s)fails 1 of.*at least 50 rows.*found: 30"):
        trained(spark, write_rows(tmp_path / "day_0", rows), tmp_path / "out", ignore="C26", categorical="I1")


def test_malformed_rows_are_quarantined_up_to_the_share(spark, tmp_path):
    lines = table_lines(500)
    lines[10], lines[20] = "red,round,1,yes,extra\n", "red,round,2,\n"
    (tmp_path / "t.csv").write_text("".join(lines))
    with pytest.raises(DacError, match=r"t\.csv: 2 of 500 rows are malformed"):
        trained(spark, tmp_path / "t.csv", tmp_path / "out")
    run = trained(spark, tmp_path / "t.csv", tmp_path / "out", until="validate", max_bad_share=0.01)
    day = run.validated(run.day)
    assert (day.facts["rows"], day.facts["quarantined"]) == (498, 2)
    aside = pq.read_table(day.folder / day.files(QUARANTINE)[0].name).to_pylist()
    assert [(row["file"], row["line"]) for row in aside] == [(str(tmp_path / "t.csv"), n) for n in (11, 21)]
    assert_same_rows_as_in_process(run)


@pytest.mark.parametrize("damage", ["truncated", "empty", "header"])
def test_a_damaged_day_fails_by_name_beside_a_good_one(spark, tmp_path, damage):
    text = "".join(table_lines(3000)).encode()
    content = {"truncated": gzip.compress(text)[:-200], "empty": b"", "header": text.split(b"\n")[0]}[damage]
    (tmp_path / "days").mkdir()
    (tmp_path / "days" / "day_0").write_bytes(text)
    (tmp_path / "days" / "day_1").write_bytes(content)
    with pytest.raises(DacError, match="day_1"):
        trained(spark, tmp_path / "days", tmp_path / "out")
    assert not (tmp_path / "out" / "artifacts" / "subsample").exists()
    for folder in (tmp_path / "out").glob("artifacts/validate/*/data-*"):
        assert read_json(folder.parent / "manifest.json")["folder"] == folder.name


@pytest.mark.parametrize(
    "name",
    [
        "comma-header-float-counts.txt",
        "id-column-header-crlf.csv",
        "spark-default-header.csv",
        "tabs-named-csv.csv",
        "trailing-tabs-stripped.txt",
    ],
)
def test_spark_reads_criteo_as_found_like_the_process(spark, shared, tmp_path, name):
    assert_same_rows_as_in_process(
        trained(spark, shared / "data" / "as-found" / name, tmp_path, until="validate")
    )


def test_spark_reads_every_shape_of_part_like_the_process(spark, tmp_path):
    text = "".join(table_lines(200)).replace("green", "grün")
    folder = tmp_path / "día [1] {a,b} 100%"
    folder.mkdir()
    shapes = {
        "plain.csv": text.encode(),
        "gzip.csv.gz": gzip.compress(text.encode()),
        "bzip.csv.bz2": bz2.compress(text.encode()),
        "zstd.csv.zst": pa.compress(text.encode(), "zstd", asbytes=True),
        "bom crlf.csv": text.replace("\n", "\r\n").encode("utf-8-sig"),
        "utf16.txt": text.replace(",", "\t").encode("utf-16"),
        "semicolons.csv": ("A title\n\n" + text.replace(",", ";")).encode("cp1252"),
        "quoted.csv": text.replace("flat", '"flat,\nvery"').encode(),
    }
    for name, content in shapes.items():
        (folder / name).write_bytes(content)
    pq.write_table(pyarrow.csv.read_csv(folder / "plain.csv"), folder / "table.parquet")
    run = trained(spark, folder, tmp_path / "out [*] {x} 5% é#?", until="validate")
    assert run.validated(run.day).facts["rows"] == 200 * 9
    assert_same_rows_as_in_process(run)


def test_awkward_column_names_pass_through_every_stage_and_a_users_suite(spark, tmp_path):
    names = ["a.b `c`", "{{ 7*7 }}", "SIZE ${x}", "Label's \\"]
    with (tmp_path / "t.csv").open("w", newline="") as file:
        csv.writer(file).writerow(names)
        file.writelines(table_lines(600)[1:])
    assert trained(spark, tmp_path / "t.csv", tmp_path / "out", label=3).summary()["auroc"] > 0.6
    suite = write_suite(
        tmp_path / "suite.json",
        ("expect_column_values_to_be_in_set", {"column": names[0], "value_set": ["red", "blue"]}),
        ("expect_column_values_to_be_between", {"column": names[2], "min_value": 0}),
        ("expect_column_values_to_not_be_null", {"column": "absent"}),
    )
    with pytest.raises(DacError, match=r"(?s)fails 2 of 3.*a\.b `c`.*value 'green'.*absent.*could not run"):
        trained(spark, tmp_path / "t.csv", tmp_path / "out", label=3, suite=suite)


def test_a_mistaken_suite_is_named(spark, tmp_path):
    (tmp_path / "t.csv").write_text("".join(table_lines(100)))
    suite = write_suite(tmp_path / "suite.json", ("expect_miracles", {}))
    with pytest.raises(DacError, match=r"(?s)suite\.json has a mistake.*expect_miracles"):
        trained(spark, tmp_path / "t.csv", tmp_path / "out", suite=suite)
    suite.write_text("{")
    with pytest.raises(DacError, match=r"suite\.json cannot be used: it is not JSON"):
        trained(spark, tmp_path / "t.csv", tmp_path / "out", suite=suite)


def test_only_a_critical_check_fails_a_day_and_a_broken_one_fails_alone(spark, tmp_path):
    (tmp_path / "t.csv").write_text("".join(table_lines(200)))
    small = {"type": "expect_column_values_to_be_between", "kwargs": {"column": "size", "max_value": 5}}
    entries = [small | {"severity": severity} for severity in ("warning", "info")]
    entries[1]["kwargs"] = {"column": "size", "max_value": 6}
    entries.append({"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "shape"}})
    (suite := tmp_path / "suite.json").write_text(json.dumps({"expectations": entries}))
    run = trained(spark, tmp_path / "t.csv", tmp_path / "out", until="validate", suite=suite)
    (warning,) = run.receipt("validate")["warnings"]
    assert "The suite warns of t.csv: size" in warning

    entries.append(
        {"type": "expect_column_values_to_match_regex", "kwargs": {"column": "colour", "regex": "("}}
    )
    suite.write_text(json.dumps({"expectations": entries}))
    with pytest.raises(DacError, match=r"fails 1 of 4 .*\n- colour: .*could not run: .*Unclosed group"):
        trained(spark, tmp_path / "t.csv", tmp_path / "out", suite=suite)


def test_a_fault_of_spark_under_a_users_suite_leaves_the_good_day(spark, tmp_path, monkeypatch):
    def lose_the_jvm(_):
        raise Py4JNetworkError("Answer from Java side is empty")

    (tmp_path / "t.csv").write_text("".join(table_lines(200)))
    scanned = ("expect_column_max_to_be_between", {"column": "size", "max_value": 100})
    suite = write_suite(tmp_path / "suite.json", scanned)
    run = trained(spark, tmp_path / "t.csv", tmp_path / "out", until="validate", suite=suite)
    monkeypatch.setattr(type(spark.range(1)), "collect", lose_the_jvm)
    with pytest.raises(RuntimeError, match="Spark failed during"):
        run_stage(SPARK_STAGES["validate"], spark, run)
    assert run.validated(run.day).facts["passed"]
