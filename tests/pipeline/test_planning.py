import os

import pytest
from pipelines import planned, write_days

from dac_tasks.cli.main import main
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.choosing import day_range
from dac_tasks.reading.finding.days import DayAbsent, StillWriting
from dac_tasks.settings import Settings
from dac_tasks.stages.planning import plan_run


@pytest.fixture
def window(tmp_path):
    def of(names, **settings):
        run = planned(write_days(tmp_path / "days", names, rows=60), tmp_path / "out", **settings)
        return [day.name for day in run.days]

    return of


def test_day_10_comes_after_day_9(window):
    names = ["day_10", "day_8", "day_9", "day_11"]
    assert window(names) == ["day_8", "day_9", "day_10", "day_11"]
    dated = window(names, first_day="2026-02-20", day="2026-03-02", window_days=2)
    assert dated == ["2026-03-01", "2026-03-02"]


def test_dates_are_found_in_names_and_a_window_at_the_start_is_shorter(window):
    names = ["clicks-2026-02-28.csv", "20260301.csv", "dt=2026_03_02_a", "dt=2026_03_02_b", "2026-03-03"]
    assert window(names, day="2026-03-02") == ["2026-02-28", "2026-03-01", "2026-03-02"]


def test_a_missing_day_is_named(window, tmp_path):
    with pytest.raises(DacError, match="lacks day_1, inside the 3-day window"):
        window(["day_0", "day_2"], window_days=3)
    assert planned(tmp_path / "days", tmp_path / "out").notes == ("The input has no files for day_1.",)
    with pytest.raises(DayAbsent, match="no file for day_3"):
        window([], day="day_3")


@pytest.mark.parametrize(
    ("names", "settings", "message"),
    [
        (["day_0", "notes.csv"], {}, r"notes\.csv, whose name has no date"),
        (["day_0", "day_0.gz"], {}, "holds day_0 twice"),
        (["day_0.csv", "day_0.csv.bak"], {}, "holds day_0 twice"),
        (["day_0.csv", "day_0 (1).csv"], {}, "holds day_0 twice"),
        (["day_0-a.csv", "day_0-b.csv.tmp"], {}, r"day_0-b\.csv\.tmp is unfinished"),
        (["day_0", "2026-03-01"], {}, "both dates and day_N"),
        (["day_0"], {"day": "2026-03-01"}, "--first-day"),
        (["day_0"], {"day": "someday"}, "is not a day"),
        (["day_1"], {"first_day": "2026-03-01", "day": "day_1"}, "lacks 2026-03-01"),
    ],
)
def test_unclear_days_are_refused(window, names, settings, message):
    with pytest.raises(DacError, match=message):
        window(names, **settings)


def test_a_day_that_is_still_being_written_is_not_taken(window, tmp_path):
    write_days(tmp_path / "days", ["day_0"])
    os.utime(tmp_path / "days" / "day_0", (0, 0))  # as a copy that keeps its source's time
    with pytest.raises(StillWriting, match="changed in the last 60 seconds"):
        window([], settle_seconds=60)
    write_days(tmp_path / "days" / "day_1", ["part-0", "part-1.tmp"])
    with pytest.raises(StillWriting, match=r"part-1\.tmp is unfinished"):
        window([])


def test_a_days_empty_folder_is_worth_waiting_for(window, tmp_path):
    (tmp_path / "days" / "day_1").mkdir(parents=True)
    with pytest.raises(DayAbsent, match="day_1 holds no data files"):
        window(["day_0"], day="day_1")


def test_a_run_planned_again_keeps_its_settings_and_its_day(tmp_path):
    run = planned(write_days(tmp_path / "days", ["day_0"]), tmp_path / "out", vote="min")
    write_days(tmp_path / "days", ["day_1"])
    again = plan_run(run.folder, run.run_id, Settings(input="elsewhere"))
    assert (again.settings, again.days) == (run.settings, run.days)


def test_ranges_of_days():
    assert day_range("day_9", "day_10", None) == ["day_9", "day_10"]
    assert day_range("2026-02-28", "day_1", "2026-02-28") == ["2026-02-28", "2026-03-01"]
    with pytest.raises(DacError, match="does not come before"):
        day_range("2026-03-02", "2026-03-01", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run t.csv --min-support 0", "must be a number, above 0"),
        ("run t.csv --folds 1", "at least 2"),
        ("run one.csv", "only one class"),
        ("run t.csv --positive maybe", "maybe"),
        ("run numbers.csv --preset paper", "only numeric columns"),
        ("run empty", "holds no data files"),
        ("run absent", "does not exist"),
        ("run ftp://host/days", "cannot use ftp:// locations"),
        ("run t.csv --spark-submit /bin/sh", "is not a spark-submit"),
        ("run .", "lies inside the input"),
        ("rerun mine", "holds no run"),
        ("backfill --from day_0 --to day_1", "No input is set"),
        ("prune", "holds no runs"),
    ],
)
def test_the_impossible_is_refused_before_anything_starts(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(write_days(tmp_path, ["t.csv"]))
    (tmp_path / "one.csv").write_text("colour,label\n" + "red,1\nblue,1\n" * 9)
    (tmp_path / "numbers.csv").write_text("size,label\n" + "1.5,1\n2.5,0\n" * 9)
    (tmp_path / "empty").mkdir()
    assert main(arguments.split()) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "dac-output").exists()


def test_the_absence_of_java_is_reported_first(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    assert main(["run", str(tmp_path / "absent")]) == 1
    assert "Install Java 17" in capsys.readouterr().err


@pytest.mark.parametrize(
    "form",
    [
        "year=2026/month={}/day={}/part-0",
        "2026/0{}/{:02}/part-0",
        "2026/{}/{}/part-0",
        "20260{}/{:02}/part-0",
        "p_year=2026/p_month={}/p_day={}/part-0",
        "2026-0{}/{:02}.csv",
        "2026/2026-0{}-{:02}.csv",
    ],
)
def test_days_in_the_folders_of_years_and_months(form, window, tmp_path):
    names = [form.format(*day) for day in ((2, 27), (2, 28), (3, 1), (3, 2))]
    assert window(names, day="2026-03-01", window_days=2) == ["2026-02-28", "2026-03-01"]
    last = (tmp_path / "days" / names[-1].removesuffix("/part-0")).parent
    assert planned(last, tmp_path / "out").day.name == "2026-03-02"


def test_other_partitions_below_a_month_are_no_days(window):
    assert window([f"year=2026/month=03/store={number}/part-0" for number in (11, 12)]) == ["days"]


def test_parts_below_a_month_are_no_days(window):
    assert window([f"2026-03/0{number}.csv" for number in range(3)]) == ["days"]


def test_days_below_other_folders_are_one_day_with_a_note(window, tmp_path):
    assert window([f"region=eu/dt=2026-03-0{number}/part-0" for number in (1, 2)]) == ["days"]
    (note,) = planned(tmp_path / "days", tmp_path / "out").notes
    assert "All files are one day, though dt=2026-03-01" in note


@pytest.mark.parametrize(
    "sign",
    [
        ".part-1.inprogress.3f2a",
        "part-1.inprogress",
        "__magic_job-7/x",
        ".hive-staging_hive_1/x",
        ".spark-staging-1/x",
    ],
)
def test_a_writer_at_work_is_waited_for(sign, window):
    with pytest.raises(StillWriting, match="is unfinished"):
        window(["day_0/part-0", f"day_0/{sign}"])
