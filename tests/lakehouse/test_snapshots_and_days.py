"""Runs on a table's snapshot, and days that come from a column."""

import datetime
import os

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.orc
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from lakes import (
    FIRST_DAY,
    as_parquet,
    catalog_in,
    live_rows,
    mark_deleted_in_delta,
    orders,
    used_delta_table,
)
from pipelines import SPARK_STAGES, model_bytes, planned, trained
from pyiceberg.transforms import DayTransform

from dac_tasks.artifacts.runs import Run
from dac_tasks.errors import DacError
from dac_tasks.orchestration.site.limits import check_allowed
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.finding.days import DayAbsent, StillWriting
from dac_tasks.reading.lakehouse.formats import contents_of, table_folders
from dac_tasks.reading.typed.rows import read_chunks
from dac_tasks.stages.job import run_stage
from dac_tasks.stages.score import score
from dac_tasks.storage import Location


def ids_by_day(run):
    def ids_in(file):
        layout = detect_layout(file, run.settings, run.description)
        chunks = read_chunks(file, layout, run.description, labelled=True, keep=["id"])
        return [int(text) for chunk in chunks for text in chunk.kept["id"].to_pylist()]

    return {day.name: sorted(one for file in day.files() for one in ids_in(file)) for day in run.days}


def test_a_commit_during_a_run_changes_nothing_in_it(spark, tmp_path):
    table = used_delta_table(tmp_path / "orders")
    plain = trained(spark, as_parquet(live_rows(table), tmp_path), tmp_path / "plain", "consolidate", folds=2)
    run = planned(tmp_path / "orders", tmp_path / "out", folds=2)
    for stage in ("validate", "subsample", "folds", "mine", "consolidate"):
        write_deltalake(table, orders(50, 5000), mode="append", schema_mode="merge")
        table.delete("size > 50")
        contents_of.cache_clear()  # as each task is a process of its own
        run_stage(SPARK_STAGES[stage], spark, Run.load(run.folder))
    assert model_bytes(run) == model_bytes(plain) and Run.load(run.folder).snapshot.version == 6

    table.vacuum(0, dry_run=False, enforce_retention_duration=False)
    run_stage(SPARK_STAGES["subsample"], spark, run)
    with pytest.raises(DacError, match="is gone, so version 6 of the Delta table .* vacuumed"):
        run_stage(SPARK_STAGES["validate"], spark, run)


def test_only_a_day_whose_files_changed_is_validated_again(spark, tmp_path, bucket):
    source, options = bucket / "orders", {"allow_http": "true"}
    write_deltalake(str(source), orders(900), partition_by="day", storage_options=options)
    first = trained(spark, source, tmp_path, "validate", day_column="day", folds=2)
    DeltaTable(str(source), storage_options=options).delete("day = '2026-03-02' AND size < 50")
    second = trained(spark, source, tmp_path, day_column="day", folds=2)
    assert second.receipt("validate")["reused"] == ["2026-03-01", "2026-03-03"]
    before, after = (run.validated(run.days[1]).facts["rows"] for run in (first, second))
    assert before > after and second.description.fields["day"] == "ignored"
    assert second.summary()["snapshot"]["version"] == 1
    assert "version 1 of the Delta table" in (second.folder / "report.html").read_text()
    scored = score(spark, Run.load(second.folder).settings, None, [])
    assert scored["rows"] == second.validated(second.day).facts["rows"]


def test_a_snapshot_that_has_expired_is_named(tmp_path):
    table = catalog_in(tmp_path).create_table("shop.orders", orders(1).schema)
    table.append(orders(200))
    run = planned(table.location(), tmp_path / "out")
    table.append(orders(200, 200))
    with table.update_schema() as schema:
        schema.rename_column("shape", "form")
    contents_of.cache_clear()
    assert ids_by_day(Run.load(run.folder)) == {"orders": list(range(200))}
    table.maintenance.expire_snapshots().by_id(run.snapshot.version).commit()
    contents_of.cache_clear()
    with pytest.raises(
        DacError, match=f"snapshot {run.snapshot.version} of the Iceberg table .* has expired"
    ):
        run.day.files()

    write_deltalake(tmp_path / "t", orders(200))
    run = planned(tmp_path / "t", tmp_path / "out")
    write_deltalake(tmp_path / "t", orders(200), mode="append")
    DeltaTable(tmp_path / "t").create_checkpoint()
    (tmp_path / "t" / "_delta_log" / f"{0:020}.json").unlink()
    contents_of.cache_clear()
    with pytest.raises(DacError, match="version 0 of the Delta table .* vacuumed"):
        run.day.files()


def timed(rows):
    """At 20:00 UTC, which in Tokyo is the next day."""
    moments = [
        datetime.datetime.combine(day, datetime.time(20), datetime.UTC) for day in rows["day"].to_pylist()
    ]
    return rows.set_column(1, "day", pa.array(moments, pa.timestamp("us", "UTC")))


def as_numbers(rows):
    return rows.set_column(1, "day", pc.strftime(rows["day"], "%Y%m%d").cast(pa.int32()))


def in_iceberg(rows, folder, **properties):
    folder.mkdir()
    table = catalog_in(folder).create_table("shop.orders", rows.schema, properties=properties)
    with table.update_spec() as spec:
        spec.add_field("day", DayTransform(), "by_day")
    table.append(rows)
    return table.location()


NO_STATISTICS = {"write.metadata.metrics.default": "none"}
WRITERS = {
    "Delta by day": lambda rows, at: write_deltalake(at, rows, partition_by="day"),
    "Delta by a number": lambda rows, at: write_deltalake(at, as_numbers(rows), partition_by="day"),
    "Delta of times": lambda rows, at: write_deltalake(at, timed(rows), partition_by="colour"),
    "Iceberg by day": lambda rows, at: in_iceberg(timed(rows), at),
    "Iceberg without statistics": lambda rows, at: in_iceberg(timed(rows), at, **NO_STATISTICS),
    "one Parquet file": lambda rows, at: pq.write_table(rows.sort_by("day"), at, row_group_size=70),
    "Parquet by day": lambda rows, at: pq.write_to_dataset(rows, at, partition_cols=["day"]),
    "Parquet of text": lambda rows, at: pq.write_table(
        rows.cast(rows.schema.set(1, pa.field("day", "string"))), at
    ),
    "ORC": lambda rows, at: pyarrow.orc.write_table(timed(rows), at),
}


@pytest.mark.parametrize("form", WRITERS)
def test_each_day_has_the_rows_of_its_date(form, tmp_path):
    rows = orders(400, days=[0, 1, 2, 5])
    source = WRITERS[form](rows, tmp_path / "t") or tmp_path / "t"
    expected = {}
    for day, own in zip(rows["day"].to_pylist(), rows["id"].to_pylist(), strict=True):
        expected.setdefault(str(day), []).append(own)
    run = Run.load(planned(source, tmp_path / "out", day_column="day").folder)
    assert ids_by_day(run) == expected and "2026-03-04, 2026-03-05" in run.notes[0]
    window = planned(source, tmp_path / "out", day_column="day", day="2026-03-03", window_days=2)
    assert ids_by_day(window) == {day: expected[day] for day in ("2026-03-02", "2026-03-03")}
    with pytest.raises(DayAbsent, match="2026-03-05"):
        planned(source, tmp_path / "out", day_column="day", day="2026-03-05")
    with pytest.raises(StillWriting):
        planned(source, tmp_path / "out", day_column="day", settle_seconds=600)


@pytest.mark.parametrize(
    "form", ["Delta by day", "Iceberg by day", "Iceberg without statistics", "Parquet by day"]
)
def test_the_partitions_of_other_days_are_not_opened(form, tmp_path):
    source = WRITERS[form](orders(400), tmp_path / "t") or tmp_path / "t"
    for file in (others := list(tmp_path.rglob("*=2026-03-0[13]/*.parquet"))):
        file.write_bytes(b"damaged")
    run = planned(source, tmp_path / "out", day_column="day", day="2026-03-02", window_days=1)
    assert len(others) == 2 and len(ids_by_day(run)["2026-03-02"]) > 100


def test_days_end_in_their_zone_and_rows_without_a_date_are_told_of(tmp_path):
    rows = timed(orders(300))
    rows = rows.set_column(1, "day", pc.if_else(pc.less(rows["id"], 5), None, rows["day"]))
    write_deltalake(tmp_path / "t", rows)
    run = planned(tmp_path / "t", tmp_path / "out", day_column="day", day_timezone="Asia/Tokyo")
    found = ids_by_day(run)
    assert list(found) == ["2026-03-02", "2026-03-03", "2026-03-04"] and sum(map(len, found.values())) == 295
    assert run.notes == ("Some rows have no date in day, so no day holds them.",)
    assert "give --day-column" in planned(tmp_path / "t", tmp_path / "out").notes[0]


def test_a_day_whose_rows_are_all_deleted_is_no_day(tmp_path):
    rows = orders(300).sort_by("day")
    write_deltalake(tmp_path / "t", rows, configuration={"delta.enableDeletionVectors": "true"})
    before = planned(tmp_path / "t", tmp_path / "out", day_column="day")
    mark_deleted_in_delta(tmp_path / "t", range(rows["day"].to_pylist().count(FIRST_DAY)))
    after = planned(tmp_path / "t", tmp_path / "out", day_column="day")
    assert [day.name for day in after.days] == ["2026-03-02", "2026-03-03"]
    assert after.day_slot(after.day) != before.day_slot(before.day)


def test_a_day_column_that_cannot_serve_is_refused(tmp_path):
    write_deltalake(tmp_path / "t", orders(50))
    (tmp_path / "rows.csv").write_text("day,a,label\n2026-03-01,x,1\n")
    for source, column, words in (
        (tmp_path / "t", "dya", "Did you mean day"),
        (tmp_path / "t", "colour", "holds no dates"),
        (as_parquet(orders(50), tmp_path), "when", "has no such column"),
        (tmp_path / "rows.csv", "day", "needs a table, Parquet or ORC"),
    ):
        with pytest.raises(DacError, match=words):
            planned(source, tmp_path / "out", day_column=column)


def test_a_table_cannot_lead_a_run_out_of_the_allowed_inputs(tmp_path, monkeypatch):
    (tmp_path / "lake").mkdir()
    table = catalog_in(tmp_path / "lake").create_table("shop.orders", orders(1).schema)
    monkeypatch.setenv("DAC_ALLOWED_INPUTS", os.fspath(tmp_path / "lake"))
    table.append(orders(50))
    check_allowed(table_folders(Location.of(table.location())))
    table.add_files([str(as_parquet(orders(50), tmp_path))])
    with pytest.raises(DacError, match="does not let runs read"):
        check_allowed(table_folders(Location.of(table.location())))
