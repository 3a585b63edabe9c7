from pipelines import planned, trained, write_days

from dac_tasks.orchestration.submitting.running_ahead import claim_work_done_ahead, stages_ahead
from dac_tasks.stages.job import run_ahead


def test_a_job_goes_on_until_weigh_and_a_cleared_task_runs_alone(tmp_path):
    run = planned(write_days(tmp_path / "days", ["day_0"]), tmp_path / "out", preset="scorecard")
    assert stages_ahead(run, "validate") == ["subsample", "folds", "mine", "consolidate"]
    assert stages_ahead(run, "weigh") == ["evaluate"]
    run.leave_receipt("validate", {})
    assert stages_ahead(run, "validate") == []


def test_work_done_ahead_counts_once_and_not_after_an_earlier_stage_ran_again(spark, tmp_path):
    run = trained(spark, write_days(tmp_path / "days", ["day_0"]), tmp_path / "out", until="validate")
    run_ahead(["subsample", "folds"], spark, run)
    assert run.receipt("folds")["folds"] == 5
    assert claim_work_done_ahead(run, "subsample")
    assert not claim_work_done_ahead(run, "subsample")
    assert not claim_work_done_ahead(run, "folds")


def test_a_stage_that_fails_ahead_is_left_to_its_own_task(spark, tmp_path, capsys):
    run = trained(spark, write_days(tmp_path / "days", ["day_0"]), tmp_path / "out", until="validate")
    run_ahead(["folds", "subsample"], spark, run)
    assert "folds is left to its own task" in capsys.readouterr().err
    assert run.receipt("subsample") is None and not claim_work_done_ahead(run, "folds")
