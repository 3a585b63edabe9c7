"""The stages and commands from and to a bucket. The session's executors have no keys of their own."""

import io
import json

import pyarrow.parquet as pq
import pytest
from pipelines import manifests, model_bytes, planned, table_lines, trained, write_days
from stores import SECRET, contents

from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import StillWriting
from dac_tasks.settings import Settings
from dac_tasks.stages import validate
from dac_tasks.stages.checking import frames
from dac_tasks.stages.job import run_stage
from dac_tasks.stages.score import score

DAYS = ["dt=2026-03-01/país=España/part 0.csv", "dt=2026-03-02/país=España/part 0.csv"]


def test_a_faulty_bucket_gives_the_model_of_a_disk_and_the_commands_work(
    spark, bucket, faults, tmp_path, dac
):
    days, output = write_days(bucket / "clicks & views", DAYS), bucket / "out é"
    local = trained(spark, write_days(tmp_path / "days", DAYS), tmp_path / "out")
    faults.share = 0.1
    run = trained(spark, days, output)
    assert (model_bytes(run), run.summary()["auroc"]) == (model_bytes(local), local.summary()["auroc"])
    assert len(faults.spoilt) > 20 and dac("rules", output).out == dac("rules", local.output).out

    for day, keep in ((days, []), (tmp_path / "days", ["colour"])):  # the second replaces the first
        score(spark, Settings(input=day, output=output, settle_seconds=0), None, keep)
    (scores,) = (data for name, data in contents(output / "scores").items() if name.endswith(".parquet"))
    expected = dac("score", output, days / DAYS[1]).column().tolist()
    assert pq.read_table(io.BytesIO(scores))["score"].to_pylist() == pytest.approx(expected)

    trained(spark, days, output, start_from="consolidate", vote="mean")
    assert "Removed 2 artifacts" in dac("prune", "--output", output, "--keep", 1).out
    assert len(manifests(output)) == 7
    assert not any(SECRET.encode() in data for data in contents(output).values())
    assert SECRET not in str(spark.sparkContext.getConf().getAll())


def test_each_part_is_read_by_one_stage_and_costs_the_others_nothing(spark, bucket, faults):
    counts = []
    for parts in (64, 74):
        days = write_days(bucket / f"days-{parts}", [f"day_0-{part}.csv" for part in range(parts)], rows=20)
        run = planned(days, bucket / f"out-{parts}")
        faults.requests.clear()
        run_stage(validate.validate, spark, run)
        validating = len(faults.requests)
        faults.requests.clear()
        trained(spark, days, run.output, start_from="subsample", until="folds")
        counts.append((validating, len(faults.requests)))
    assert counts[1][0] - counts[0][0] <= 10 * 8 and counts[1][1] == counts[0][1]


def test_days_in_a_bucket_are_awaited_and_watched_like_those_on_a_disk(bucket):
    days = write_days(bucket / "days", ["day_0/part-0"])
    (days / "day_0_$folder$").write_bytes(b"")
    assert [file.name for file in planned(days, bucket / "out").day.files()] == ["part-0"]
    with pytest.raises(StillWriting, match="changed in the last 60 seconds"):
        planned(days, bucket / "out", settle_seconds=60)
    with pytest.raises(DacError, match="lies inside the input"):
        planned(days, str(days / "out").replace("s3://", "s3a://"))
    write_days(days, ["day_0/_temporary/0/part-1"])
    with pytest.raises(StillWriting, match="_temporary is unfinished"):
        planned(days, bucket / "out")


def test_a_piece_lost_under_a_users_suite_does_not_fail_the_day(spark, bucket, monkeypatch):
    (bucket / "t.csv").write_text("".join(table_lines(100)))
    check = {"type": "expect_column_max_to_be_between", "kwargs": {"column": "size", "max_value": 100}}
    (bucket / "suite.json").write_text(json.dumps({"expectations": [check]}))
    run = trained(spark, bucket / "t.csv", bucket / "out", until="validate", suite=bucket / "suite.json")
    before = manifests(run.output)

    def frame_of_lost_piece(spark, paths, *others):
        frame = frames.rows_frame(spark, paths, *others)
        paths[0].remove()
        return frame

    monkeypatch.setattr(validate.expectations, "rows_frame", frame_of_lost_piece)
    with pytest.raises(RuntimeError, match="could not be read back"):
        run_stage(validate.validate, spark, run)
    assert manifests(run.output) == before and run.validated(run.day)
