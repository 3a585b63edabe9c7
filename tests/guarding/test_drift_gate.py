"""The drift gate and the decisions on days, with the stages run in the tests' session."""

import gzip
import json
from pathlib import Path

import pytest
from pipelines import SPARK_STAGES, planned, table_lines, trained, write_days

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import read_versioned
from dac_tasks.artifacts.record.decisions import decisions_in
from dac_tasks.artifacts.runs import DRIFT, runs_in
from dac_tasks.cli.main import main
from dac_tasks.errors import DacError
from dac_tasks.stages.guarding import sampling
from dac_tasks.stages.job import run_stage
from dac_tasks.storage import Location


def changed(path, change, seed=5):
    """A day of the usual table, with each row's cells passed through `change`."""
    head, *lines = table_lines(600, seed)
    path.write_text(head + "".join(",".join(change(*line.strip().split(","))) + "\n" for line in lines))


def swapped(colour, shape, size, label):
    return shape, colour, size, label


def command(capsys, *words):
    capsys.readouterr()
    assert main(list(map(str, words))) == 0
    return capsys.readouterr().out


def test_a_real_day_with_two_columns_swapped_is_refused_and_can_be_rolled_back_from(
    spark, shared, disk_or_bucket, capsys
):
    days, output = disk_or_bucket / "days", disk_or_bucket / "out"
    for number in range(3):
        lines = gzip.decompress((shared / "data" / "criteo-kaggle" / f"day_{number}.gz").read_bytes())
        rows = [line.split("\t") for line in lines.decode().splitlines()[:8_000]]
        for row in rows if number == 2 else ():
            row[16], row[20] = row[20], row[16]
        (days / f"2026-03-0{number + 1}.tsv").write_text("".join("\t".join(row) + "\n" for row in rows))
    gated = {"window_days": 1, "max_psi": 0.25, "min_support": 0.01}
    first, second = (trained(spark, str(days), str(output), day=f"2026-03-0{n}", **gated) for n in (1, 2))
    with pytest.raises(DacError, match=r"2026-03-03 is refused") as caught:
        trained(spark, str(days), str(output), day="2026-03-03", **gated)
    named = [line for line in str(caught.value).splitlines() if line.startswith("- ")]
    assert sorted((line[2:4], line[-2:]) for line in named) == [("C3", "C7"), ("C7", "C3")]
    assert published.current(output).is_by(second)
    assert len((output / "artifacts" / "subsample").children()) == 2
    assert "holds the values of C7" in (next(runs_in(output)).folder / "report.html").read_text()

    command(capsys, "rollback", "--output", output, "--reason", "a <b>trial</b>")
    assert published.current(output).model == Location.of(first.summary()["model"])
    lines = json.loads(command(capsys, "history", "--output", output, "--json"))
    assert [(line["outcome"], line["current"]) for line in lines] == [
        ("published", True),
        ("published", False),
        ("refused", False),
    ]
    assert lines[1]["rollbacks"][0]["to"] == "2026-03-01" and lines[1]["forward"]["auroc"] > 0.55
    assert (
        lines[1]["changes"]["gained"] - lines[1]["changes"]["lost"] == lines[1]["rules"] - lines[0]["rules"]
    )
    assert [column["column"] for column in lines[2]["drift"]["columns"][:2]] == [line[2:4] for line in named]
    assert "Rolled back to 2026-03-01" in command(capsys, "history", "--output", output)
    assert "a &lt;b&gt;trial" in (output / "history.html").read_text()


@pytest.fixture
def folders(spark, tmp_path):
    """With day_0 published."""
    days, output = write_days(tmp_path / "days", ["day_0"]), Location.of(tmp_path / "out")
    trained(spark, days, output, day="day_0", max_psi=0.25)
    return days, output


def test_each_kind_of_bad_day_is_refused_by_its_column(spark, folders):
    days, output = folders
    flip = {"yes": "no", "no": "yes"}
    for change, message in (
        (lambda colour, shape, size, label: (colour, shape, size + "00", label), r"size: PSI .*median"),
        (lambda colour, shape, size, label: (colour, shape, "", label), r"size: PSI .*is empty"),
        (lambda colour, shape, size, label: ("", shape, size, label), r"colour: PSI .*is empty"),
        (lambda colour, shape, size, label: (colour, shape, size, flip[label]), r"label: PSI .*look flipped"),
    ):
        changed(days / "day_1", change)
        with pytest.raises(DacError, match=rf"max_psi, 0.25.\n- {message}.*\nThe current model stays"):
            trained(spark, days, output, window_days=1, max_psi=0.25)
    # Balanced classes keep their rate when flipped, as these do here for a gate so wide.
    with pytest.raises(DacError, match="- label: the labels look flipped"):
        trained(spark, days, output, window_days=1, max_psi=50)
    assert trained(spark, days, output, until="validate", window_days=1, max_psi=0.25, drift_ignore="label")
    with pytest.raises(DacError, match=r"--drift-ignore names 'colur'.*Did you mean colour"):
        planned(days, output, drift_ignore="colur")


def test_a_refused_day_stays_out_of_later_windows_until_someone_decides(spark, folders, capsys):
    days, output = folders
    changed(days / "day_1", swapped)
    write_days(days, ["day_2", "day_3"])

    def validated(day, **settings):
        return trained(spark, days, output, until="validate", day=day, **{"max_psi": 0.25} | settings)

    for day in ("day_1", "day_2"):
        with pytest.raises(DacError, match=r"(?s)^day_1 is refused.*dac exclude day_1"):
            validated(day)
    refused = next(runs_in(output))
    with pytest.raises(DacError, match="day_1 is refused"):
        planned(days, output, day="day_2", max_psi=0.25, start_from="subsample")
    (note,) = read_versioned(validated("day_2", max_psi=None).folder / DRIFT)["notes"]
    assert "day_1 was refused by an earlier run" in note

    assert [day.name for day in validated("day_2", exclude_days="1").days] == ["day_0", "day_2"]
    later = planned(days, output, day="day_3")
    assert (later.left_out, later.notes, later.window_length) == (
        ("day_1",),
        ("Left out of the window: day_1.",),
        4,
    )
    with pytest.raises(DacError, match="day_1 has been excluded since this run began"):
        run_stage(SPARK_STAGES["validate"], spark, refused)
    with pytest.raises(DacError, match="day_1 is left out of training"):
        planned(days, output, day="day_1")
    with pytest.raises(DacError, match="'monday' is no day of this data"):
        planned(days, output, exclude_days="monday")

    command(capsys, "accept", "day_1", "--output", output)
    run_stage(SPARK_STAGES["validate"], spark, refused)  # as when its task is cleared
    assert not (refused.folder / "report.html").exists()
    changed(days / "day_1", swapped, seed=6)  # the acceptance was of other files
    with pytest.raises(DacError, match="day_1 is refused"):
        validated("day_3")
    write_days(days, ["day_1"])
    assert len(validated("day_3").days) == 4 and not (output / "decisions").children()


def test_a_refused_newest_day_can_be_passed_over_or_accepted_from_a_later_stage(spark, folders):
    days, output = folders
    changed(days / "day_1", swapped)
    with pytest.raises(DacError, match="day_1 is refused"):
        trained(spark, days, output, max_psi=0.25)
    without = planned(days, output, exclude_days="day_1")
    assert (without.day.name, without.notes) == ("day_0", ("Left out of the window: day_1.",))
    run = trained(spark, days, output, max_psi=0.25, accept_days="day_1", start_from="subsample")
    assert run.summary()["current"] and decisions_in(output)["day_1"].verdict == "accepted"


def test_a_missing_day_can_be_excluded_and_let_in_again(folders, capsys):
    days, output = folders
    write_days(days, ["day_2"])
    command(capsys, "exclude", "day_1", "--output", output)
    assert planned(days, output, day="day_2").left_out == ("day_1",)
    command(capsys, "accept", "day_1", "--output", output)
    with pytest.raises(DacError, match="lacks day_1"):
        planned(days, output, day="day_2")
    assert main(["accept", "day_1", "--output", str(output)]) == 1
    assert "neither refused nor excluded" in capsys.readouterr().err


def test_a_lasting_change_is_accepted_once_and_shuffled_samples_give_the_same(spark, folders, monkeypatch):
    days, output = folders
    write_days(days, ["day_1", "day_2"])
    for day in (3, 4):
        changed(days / f"day_{day}", swapped, seed=day)
    accepted = trained(spark, days, output, day="day_3", max_psi=0.25, accept_days="day_3").summary()
    assert accepted["current"] and "day_3 has drifted in" in accepted["notes"][0]
    assert [day["day"] for day in accepted["drift"]["days"]] == ["day_1", "day_2", "day_3"]
    found = []
    for pieces in (2, 100):
        monkeypatch.setattr(sampling, "ONE_TASK_PIECES", pieces)
        monkeypatch.setattr(sampling, "SAMPLED_ROWS", 400)
        monkeypatch.setattr(sampling, "LEAST_SAMPLED_ROWS", 400)
        found.append(
            read_versioned(trained(spark, days, output, until="validate", max_psi=0.25).folder / DRIFT)
        )
    (day,) = found[0]["days"]
    assert day["columns"][0]["psi"] > 0.25 and 350 < day["sampled"] < 450 and day["rows"] == [600, 600]
    assert found[0] == found[1]


def test_a_table_that_is_replaced_under_its_name_is_compared_with_the_one_before(spark, tmp_path):
    table = Path(write_days(tmp_path, ["table.csv"])) / "table.csv"
    trained(spark, table, tmp_path / "out")
    changed(table, swapped)
    for _ in range(2):  # the second time, the first table's validated rows have been replaced
        with pytest.raises(DacError, match=r"table\.csv is refused"):
            trained(spark, table, tmp_path / "out", max_psi=0.25)
