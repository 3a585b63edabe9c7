"""Where the DAGs meet a team's Airflow: days, limits, lineage and the database."""

import datetime
import sqlite3
import threading
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import sqlalchemy
from pipelines import planned, write_days

from dac_tasks.errors import DacError
from dac_tasks.orchestration.embedded import database, home
from dac_tasks.orchestration.site.limits import check_allowed
from dac_tasks.orchestration.site.lineage import dataset_name
from dac_tasks.orchestration.site.run_days import BY_THE_CLOCK, day_of
from dac_tasks.reading.finding.days import StillWriting
from dac_tasks.settings import SPECS, Settings, is_near_a_setting
from dac_tasks.storage import Location

NOW = "2026-03-20T21:15:34.567Z"
FORM = {name: spec.default for name, spec in SPECS.items()}


@pytest.fixture
def day_for(tmp_path):
    write_days(tmp_path, ["2026-03-01", "2026-03-02", "2026-03-03"], rows=5)

    def day_for(kind, moment, conf=None, zone=None, events=(), start=None, site_zone="Etc/UTC"):
        moment = moment and datetime.datetime.fromisoformat(moment)
        run = SimpleNamespace(
            run_type=kind,
            logical_date=moment,
            data_interval_start=start or moment,
            data_interval_end=moment and (start or moment) + datetime.timedelta(kind in BY_THE_CLOCK),
            run_after=datetime.datetime.fromisoformat(NOW),
            conf=conf,
            consumed_asset_events=[SimpleNamespace(extra=extra, partition_key=None) for extra in events],
        )
        return day_of(
            run, Settings(input=tmp_path, day_timezone=zone), FORM | {"day_timezone": zone}, site_zone
        )

    return day_for


@pytest.mark.parametrize(
    ("kind", "moment", "conf", "zone", "day"),
    [
        ("scheduled", "2026-03-02T00:00Z", None, None, "2026-03-02"),
        ("backfill", "2026-03-02T00:00+09:00", None, "Asia/Tokyo", "2026-03-02"),
        ("scheduled", "2026-03-02T00:00-05:00", None, "America/New_York", "2026-03-02"),
        ("operator_triggered", "2026-03-02T00:00Z", None, None, "2026-03-02"),
        ("operator_triggered", "2026-03-02T00:00Z", None, "America/New_York", "2026-03-02"),
        ("operator_triggered", "2026-03-09T00:00Z", None, None, "2026-03-09"),
        ("operator_triggered", NOW, None, None, "2026-03-03"),
        ("manual", NOW, FORM, None, "2026-03-03"),
        ("manual", None, FORM, None, None),
        ("manual", "2026-03-02T18:00Z", {"seed": 1}, None, "2026-03-02"),
        ("manual", "2026-03-02T07:31:05+09:00", FORM, "Asia/Tokyo", "2026-03-02"),
        *(
            ("manual", f"2026-03-02T00:00{offset}", FORM, None, "2026-03-02")
            for offset in ("+01:00", "+05:45", "+13:00", "-08:00", "-10:00")
        ),
    ],
)
def test_a_run_takes_the_day_that_was_meant(day_for, kind, moment, conf, zone, day):
    assert day_for(kind, moment, conf, zone)[0] == day


def test_a_backfill_over_a_triggered_run_ignores_the_interval_that_it_was_left(day_for):
    start = datetime.datetime.fromisoformat("2026-03-19T00:00Z")
    assert day_for("backfill", "2026-03-02T00:00Z", start=start)[0] == "2026-03-02"


def test_a_date_picked_with_the_present_time_is_read_on_the_sites_clock_and_noted(day_for):
    for site_zone, day in (("Etc/UTC", "2026-03-01"), ("Asia/Tokyo", "2026-03-02")):
        found, note = day_for("manual", "2026-03-01T21:15Z", FORM, site_zone=site_zone)
        assert found == day and f"which gives {day}. If you meant another" in note


def test_a_run_from_asset_events_takes_the_newest_day_that_they_name(day_for):
    assert day_for("asset_triggered", None, events=[{}]) == ("2026-03-03", None)
    day, note = day_for("asset_triggered", None, events=[{"day": "2026-03-02"}, {}, {"day": "20260301"}])
    assert day == "2026-03-02" and "also named 2026-03-01" in note


def test_only_a_key_near_a_setting_is_taken_for_a_mistake():
    assert all(map(is_near_a_setting, ["maxpsi", "max-psi", "min_suport", "DAC_WINDOW_DAYS", "Day"]))
    assert not any(
        map(is_near_a_setting, ["openlineage", "airflow/task_tracing_detail_level", "message", "ticket"])
    )


@pytest.mark.parametrize(
    ("part", "marker", "setting"),
    [
        ("2026-03-01/part-0", "2026-03-01/_SUCCESS", "_SUCCESS"),
        ("2026-03-01.csv", "_2026-03-01_SUCCESS", "_SUCCESS"),
        ("2026-03-01.csv", "2026-03-01.csv.done", ".done"),
        ("part-0", "_SUCCESS", "_SUCCESS"),
    ],
)
def test_a_day_can_be_made_to_wait_for_its_marker(disk_or_bucket, part, marker, setting):
    days, output = write_days(disk_or_bucket / "days", [part]), str(disk_or_bucket / "out")
    with pytest.raises(StillWriting, match=f"{setting} is not there"):
        planned(str(days), output, done_marker=setting)
    (days / marker).write_text("")
    assert planned(str(days), output, done_marker=setting).day.files()[0] == days / part


def test_a_site_can_limit_where_runs_read_and_write(tmp_path, monkeypatch):
    check_allowed(written=[Location.of("/anywhere")])
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "link").symlink_to(tmp_path)
    monkeypatch.setenv("DAC_ALLOWED_INPUTS", f"{tmp_path}/in, s3://team@logs/clicks")
    monkeypatch.setenv("DAC_ALLOWED_OUTPUTS", f"{tmp_path}/out")
    check_allowed(map(Location.of, [tmp_path / "in/a", tmp_path / "out/m.json", "s3a://team@logs/clicks/a"]))
    check_allowed(written=[Location.of(tmp_path / "out")])
    for place in ("in/../key", "in/link/key", "inner"):
        with pytest.raises(DacError, match="does not let runs read.*DAC_ALLOWED_INPUTS"):
            check_allowed([Location.of(tmp_path / place)])
    for place in ("s3://other@logs/clicks", "s3://logs/clicks", "s3://team@logs/clicks/../pay"):
        with pytest.raises(DacError, match="does not let runs read"):
            check_allowed([Location.of(place)])
    with pytest.raises(DacError, match="does not let runs write"):
        check_allowed(written=[Location.of(tmp_path / "in")])


def test_datasets_have_openlineages_names():
    assert list(map(dataset_name, ["/data/a b", "s3a://team@logs/a/b", "hdfs://name:8020/a"])) == [
        ("file", "/data/a b"),
        ("s3://logs", "a/b"),
        ("hdfs://name:8020", "/a"),
    ]


def test_airflows_database_keeps_off_a_network_disk_unless_it_is_there_already(tmp_path, monkeypatch):
    output = Location.of(tmp_path / "out")
    assert home.folder_for(output) == tmp_path / "out" / "airflow"
    mounts = [*psutil.disk_partitions(all=True), SimpleNamespace(mountpoint=str(tmp_path), fstype="nfs4")]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    assert not home.folder_for(output).is_relative_to(tmp_path)
    (output / "airflow/server/airflow.db").write_text("")
    assert home.folder_for(output) == Path(output, "airflow")


def test_a_savepoint_that_reads_and_then_writes_survives_another_writer(tmp_path):
    engine = sqlalchemy.create_engine(f"sqlite:///{tmp_path}/db", connect_args=database.CONNECT_ARGS)
    other = sqlite3.connect(tmp_path / "db", isolation_level=None, check_same_thread=False)
    other.executescript("PRAGMA journal_mode=WAL; CREATE TABLE runs (id)")

    def backfill():
        writer = threading.Thread(target=other.execute, args=["INSERT INTO runs VALUES (1)"])
        with engine.connect() as connection, connection.begin(), connection.begin_nested():
            connection.exec_driver_sql("SELECT * FROM runs").all()
            writer.start()
            writer.join(0.5)
            connection.exec_driver_sql("INSERT INTO runs VALUES (2)")
        writer.join()

    with pytest.raises(sqlalchemy.exc.OperationalError, match="locked"):
        backfill()
    database.wait_for_writers()
    backfill()
    assert other.execute("SELECT id FROM runs").fetchall() == [(1,), (2,), (1,)]
