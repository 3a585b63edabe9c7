"""Files and folders as warehouses, lakehouses and spreadsheets leave them."""

import datetime
import tracemalloc
from decimal import Decimal

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from dac_tasks.errors import DacError
from dac_tasks.reading.cells import columnar
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.cells.sections import row_group_sections
from dac_tasks.reading.cells.text.records import read_records
from dac_tasks.reading.finding.days import find_days
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.reading.typed.rows import read_chunks
from dac_tasks.settings import Settings
from dac_tasks.storage import Location

HEADER, BODY = "town,size,label\n", "".join(f"{['Ulm', 'Bonn'][n % 2]},{n},{n % 2}\n" for n in range(12))


@pytest.mark.parametrize("row", [",m²,", ",-,", "----,----,-----", '"","(km)",""'])
def test_a_row_of_units_or_dashes_under_the_header_is_named_and_left_out(row, read):
    found = read(f"{HEADER}{row}\n{BODY}")
    assert found.rows == read(HEADER + BODY).rows
    assert any("line 2 holds units or dashes" in line for line in found.summary)


@pytest.mark.parametrize("rule", ["---,---,---", "-" * 20, "=====,=====,====="])
def test_a_rule_between_rows_is_no_row(rule, read):
    assert read(f"{HEADER}{BODY}{rule}\n{BODY}{rule}\n").rows == read(HEADER + BODY + BODY).rows


@pytest.mark.parametrize("row", ["Ulm,-,1", "Linz,,0", "Ulm,large,1"])
def test_a_first_row_with_gaps_or_slips_is_a_row(row, read):
    found = read(f"{HEADER}{row}\n{BODY * 10}", max_bad_share=0.1)
    assert found.rows.num_rows + len(found.rejected) == 121


@pytest.mark.parametrize(
    ("log", "words"),
    [
        ("_delta_log/0.json", "Delta"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
    ],
)
def test_a_lakehouse_table_is_not_read_as_files_from_above_or_from_within(log, words, write, tmp_path):
    write("{}", f"lake/orders/{log}")
    parts = [write(HEADER + BODY, f"lake/orders/data/day=2026-03-01/{name}.csv") for name in "ab"]
    table = tmp_path / "lake" / "orders"
    with pytest.raises(DacError, match=f"{words} table"):  # as its log is damaged, or it is of Hudi
        read_labelled([table], Settings())
    for inputs in ([table.parent], [table / "data"], [parts[0].parent], parts):
        with pytest.raises(DacError, match=f"{table} is an? {words} table"):
            read_labelled(inputs, Settings())
    with pytest.raises(DacError, match=words):
        find_days(Location.of(table / "data"), None)


def test_what_a_warehouse_leaves_beside_its_parts_is_no_data(write, tmp_path):
    for name in (
        "0000_part_00",
        "export-000000000001.csv",
        "city=Ulm/000000_0",
        "metadata/a.csv",
        "ship_manifest/b.csv",
        "state=is.in-progress/c.csv",
        "loans.inprogress.csv",
    ):
        write(HEADER + BODY, f"unload/{name}")
    write("", "unload/0001_part_00")
    write(HEADER, "unload/export-000000000002.csv")
    query = "0b1c2d3e-aaaa-bbbb-cccc-0123456789ab"
    for name in ("manifest", "orders_manifest", f"{query}.csv.metadata", f"{query}-manifest.csv"):
        write('{"entries": []}', f"unload/{name}")
    write("", "unload/city=Bonn/_SUCCESS")
    assert read_labelled([tmp_path / "unload"], Settings()).rows.num_rows == 84
    write("", "unload/2026-03-01.csv")
    with pytest.raises(DacError, match="2026-03-01.csv holds no rows"):
        read_labelled([tmp_path / "unload"], Settings())
    with pytest.raises(DacError, match="q2.csv holds no rows"):
        read_labelled([write(HEADER + BODY, "q1.csv"), write(HEADER, "q2.csv")], Settings())


def test_marks_and_grades_that_look_like_units_and_rules_are_rows(read):
    assert read(f"{HEADER},unknown,\n{BODY * 10}", missing="unknown", max_bad_share=0.1).rejected[0].line == 2
    assert read("first,second,label\n" + "+++,---,-\n---,---,+\n" * 5).rows.num_rows == 10


def test_a_hudi_partition_is_known_by_its_own_marker(write):
    write("commitTime=1", "trips/americas/.hoodie_partition_metadata")
    with pytest.raises(DacError, match="americas is part of a Hudi table"):
        read_labelled([write(HEADER + BODY, "trips/americas/a.csv").parent], Settings())


def test_orc_is_read_as_parquet_is(tmp_path, read):
    rows = {"a": ["x", None, "y"] * 900, "b": [1.5, 2, None] * 900, "label": [0, 1, 0] * 900}
    rows["at"] = [datetime.datetime(2026, 3, 1 + at % 9, at % 24) for at in range(2700)]
    pyarrow.orc.write_table(pa.table(rows), tmp_path / "orc", stripe_size=1000, batch_size=500)
    pq.write_table(pa.table(rows), tmp_path / "parquet")
    orc, parquet = (read_labelled([tmp_path / name], Settings()) for name in ("orc", "parquet"))
    assert orc.rows.to_pylist() == parquet.rows.to_pylist() and "Format: table, ORC" in orc.summary

    path = Location.of(tmp_path / "orc")
    layout = detect_layout(path, Settings(), orc.description)
    own = row_group_sections(path, layout, 4000)
    chunks = [
        one
        for section in own
        for one in read_chunks(path, layout, orc.description, labelled=True, section=section)
    ]
    assert len(own) > 1 and [line for one in chunks for line in one.lines] == list(range(1, 2701))

    (tmp_path / "orc").write_bytes((tmp_path / "orc").read_bytes()[:-50])
    with pytest.raises(DacError, match="is a truncated or packed ORC file"):
        read_labelled([tmp_path / "orc"], Settings())
    assert read("ORCID,size,label\n" + BODY).rows.num_rows == 12
    assert read("ORCID,label,by\n" + "1,a,ORC\n2,b,ORC\n" * 6).rows.num_rows == 12


def test_the_end_of_time_and_small_decimals_in_parquet(tmp_path):
    ends = [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1), datetime.datetime(2026, 3, 1)]
    rates = pa.array(map(Decimal, ("0", "0.00000012", "1.5")), pa.decimal128(38, 10))
    table = pa.table({"valid_to": ends, "rate": rates, "label": [0, 1, 0]})
    pq.write_table(table, tmp_path / "t", use_deprecated_int96_timestamps=True, store_schema=False)
    rows = read_labelled([tmp_path / "t"], Settings(categorical="rate")).rows
    assert rows["year(valid_to)"].to_pylist() == [9999, 1, 2026]
    assert rows["rate"].to_pylist() == ["0", "0.00000012", "1.5"]


def test_a_long_text_that_is_stored_once_is_held_once(tmp_path):
    terms = pa.DictionaryArray.from_arrays(pa.array([0, 1] * 10_000, "int32"), ["a" * 10_000, "b" * 10_000])
    pq.write_table(pa.table({"terms": terms, "label": [0, 1] * 10_000}), tmp_path / "t", store_schema=False)
    tracemalloc.start()
    try:
        assert read_labelled([tmp_path / "t"], Settings()).rows.num_rows == 20_000
        assert tracemalloc.get_traced_memory()[1] < 50e6  # of 200 MB that the rows stand for
    finally:
        tracemalloc.stop()


def test_long_parquet_rows_come_in_short_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(columnar, "_BATCH_BYTES", 100_000)
    pq.write_table(pa.table({"text": [f"{number:01000}" for number in range(1000)]}), tmp_path / "t")
    batches = columnar.ParquetColumns(Location.of(tmp_path / "t")).batches(None, 1 << 20)
    assert max(len(batch.lines) for batch in batches) <= 100


@pytest.mark.parametrize("blank", [b"\n", b"\r\n", b"\r"])
def test_empty_lines_come_in_blocks_of_bounded_size(blank, write):
    path = Location.of(write(HEADER + BODY))
    dialect, piece = detect_layout(path, Settings()).dialect, blank * 3_000_000
    sizes = [len(block.lines) for block in read_records(path, [piece], dialect, 3, [0], 0, 1)]
    assert sum(sizes) == 3_000_000 and max(sizes) < 1_100_000
