"""Windows, reuse, staleness, publishing and pruning, with the stages run in the tests' session."""

import shutil
from pathlib import Path

import pytest
from pipelines import (
    SPARK_STAGES,
    manifests,
    model_bytes,
    planned,
    rewritten,
    table_lines,
    trained,
    write_days,
)

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pruning import prune
from dac_tasks.artifacts.runs import runs_in
from dac_tasks.errors import DacError
from dac_tasks.stages.job import run_stage
from dac_tasks.storage import Location


@pytest.fixture
def days(tmp_path):
    return write_days(tmp_path / "days", ["day_0", "day_1", "day_2"])


@pytest.fixture
def output(tmp_path):
    return Location.of(tmp_path / "out")


def test_days_in_any_order_give_the_same_models_and_the_newest_stays_current(spark, days, tmp_path):
    def backfill(output, order):
        return {day: trained(spark, days, tmp_path / output, day=day, window_days=2) for day in order}

    forwards = backfill("forwards", ["day_0", "day_1", "day_2"])
    backwards = backfill("backwards", ["day_2", "day_1", "day_0"])
    assert len({model_bytes(run) for run in forwards.values()}) == 3
    assert all(model_bytes(forwards[day]) == model_bytes(backwards[day]) for day in forwards)
    assert [
        published.current(Location.of(tmp_path / name)).day.name for name in ("forwards", "backwards")
    ] == ["day_2"] * 2
    assert [run.receipt("validate")["reused"] for run in forwards.values()] == [[], ["day_0"], ["day_1"]]

    previous = [run.summary()["previous"] for run in forwards.values()]
    assert [record and record["day"] for record in previous] == [None, "day_0", "day_1"]
    assert previous[2]["auroc"] > 0.6
    assert [run.summary()["previous"] for run in backwards.values()] == [None] * 3
    assert "stays current" in backwards["day_0"].summary()["verdict"]


def test_a_stage_run_again_rewrites_only_its_own_artifact(spark, days, output):
    run = trained(spark, days, output, day="day_0")
    files = sorted(path.name for path in Path(output).glob("artifacts/*/*/*/*"))
    for stage in run.stages[:-1]:
        before = manifests(output)
        run_stage(SPARK_STAGES[stage], spark, run)
        assert rewritten(output, before) == {stage}
        assert run.artifact("evaluate")
    assert len(prune(output, keep=1, dry_run=False)) == len(run.stages[:-1])  # what each has replaced
    assert sorted(path.name for path in Path(output).glob("artifacts/*/*/*/*")) == files
    assert run.artifact("evaluate")


def test_a_new_vote_reuses_the_mined_rules_even_without_the_input(spark, days, output):
    first = trained(spark, days, output)
    shutil.rmtree(days)
    before = manifests(output)
    second = trained(spark, days, output, start_from="consolidate", vote="mean")
    assert rewritten(output, before) == {"consolidate", "evaluate"}
    assert [load_model(Path(run.summary()["model"])).vote for run in (first, second)] == ["max", "mean"]
    assert b'"vote": "max"' in model_bytes(first)
    with pytest.raises(DacError, match="dac rerun mine"):
        planned(days, output, start_from="consolidate", min_support=0.1)


def test_a_changed_or_damaged_input_is_never_used_silently(spark, days, output):
    run = trained(spark, days, output, until="mine", day="day_0")
    run.artifact("folds").folder.children()[0].location.remove()
    with pytest.raises(DacError, match=r"missing or damaged.*dac rerun folds"):
        run_stage(SPARK_STAGES["mine"], spark, run)

    (days / "day_0").write_text("".join(table_lines(700)))
    with pytest.raises(DacError, match=r"day_0 has changed.*dac rerun validate"):
        run_stage(SPARK_STAGES["consolidate"], spark, run)
    again = trained(spark, days, output, until="validate", day="day_0")
    assert again.receipt("validate")["rows"] == 700
    with pytest.raises(DacError, match=r"stale.*dac rerun subsample"):
        run_stage(SPARK_STAGES["consolidate"], spark, run)


def test_a_late_part_makes_its_day_stale(spark, days, output):
    run = trained(spark, days, output, until="validate", day="day_0")
    write_days(days, ["day_0-late"])
    with pytest.raises(DacError, match=r"gained or lost files of day_0.*dac rerun validate --day day_0"):
        run_stage(SPARK_STAGES["subsample"], spark, run)
    assert trained(spark, days, output, until="validate", day="day_0").receipt("validate")["rows"] == 1200


def test_a_model_below_the_gate_is_reported_but_not_published(spark, days, output):
    good = trained(spark, days, output, day="day_0", min_auroc=0.6).summary()
    refused = trained(spark, days, output, day="day_1", min_auroc=0.99).summary()
    assert (good["published"], refused["published"], refused["current"]) == (True, False, False)
    assert published.current(output).model == Location.of(good["model"])
    assert "Not published" in Path(refused["report"]).read_text()


def test_replacing_the_model_of_other_data_is_noted(spark, days, output, tmp_path):
    trained(spark, days, output, day="day_0")
    replaced = trained(spark, days, output, day="day_1").summary()
    table = tmp_path / "table.csv"
    table.write_text("town,label\n" + "Ulm,yes\nBonn,no\n" * 200)
    (note,) = trained(spark, table, output).summary()["notes"]
    assert replaced["notes"] == [] and "for other data" in note and replaced["model"] in note


def test_pruning_keeps_what_kept_runs_need(spark, days, output):
    newest_day = trained(spark, days, output, day="day_2", window_days=1)
    old = trained(spark, days, output, day="day_0")
    unfinished = trained(spark, days, output, until="folds", day="day_1", window_days=1)
    trained(spark, days, output, day="day_0", seed=1)
    reusing = trained(spark, days, output, day="day_0", seed=1, start_from="consolidate", vote="min")

    before = manifests(output)
    assert prune(output, keep=1, dry_run=True) and manifests(output) == before
    removed = [slot.parent.name for slot, _ in prune(output, keep=1, dry_run=False)]
    assert sorted(removed) == ["consolidate"] * 2 + ["evaluate"] * 2 + ["folds", "mine", "subsample"]
    assert newest_day.artifact("evaluate") and reusing.artifact("evaluate") and unfinished.artifact("folds")
    with pytest.raises(DacError, match="dac rerun subsample"):
        old.artifact("evaluate")
    assert load_model(Path(old.summary()["model"])).rules
    assert len(list(runs_in(output))) == 5


def test_pruning_spares_a_stage_at_work_and_gives_way_to_a_run_that_starts(spark, days, output, monkeypatch):
    old = trained(spark, days, output, day="day_0")
    trained(spark, days, output, day="day_1", window_days=1)
    with old.running("mine"), old.drafting("mine") as draft:
        (draft.folder / "bag").write_text("rules")
        assert prune(output, keep=1, dry_run=False) == []

    def remove_while_a_run_is_planned(path, remove=Location.remove):
        remove(path)
        if path.parent == old.day_slot(old.day):
            planned(days, output, day="day_0")

    before = manifests(output)
    monkeypatch.setattr(Location, "remove", remove_while_a_run_is_planned)
    assert prune(output, keep=1, dry_run=False) == []
    assert manifests(output) == before and old.artifact("evaluate")
