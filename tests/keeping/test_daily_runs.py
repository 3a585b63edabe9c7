"""Runs that continue the published model, and `dac publish`, on synthetic days."""

import json
import shutil

import pytest
from keeping_helpers import conditions, day, rule_on, saved, stored
from pipelines import SPARK_STAGES, model_bytes, planned, trained

from dac_tasks.artifacts import published
from dac_tasks.errors import DacError
from dac_tasks.stages import weigh
from dac_tasks.stages.job import run_stage
from dac_tasks.stages.publish import publish
from dac_tasks.storage import Location

DAILY = {"preset": "scorecard", "from_model": "current", "folds": 2, "window_days": 2, "fresh_fit_days": 0}


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    for number in range(5):
        day(number, 3_000, plan=[1.2, 1.2, 0.8, 2.5, 1.2][number]).to_csv(
            folder / f"day_{number}.csv", index=False
        )
    return str(folder)


@pytest.fixture(scope="module")
def two_runs(spark, days, tmp_path_factory):
    output = tmp_path_factory.mktemp("kept") / "output"
    runs = [
        trained(spark, days, str(output), **DAILY | {"day": f"day_{n}", "fresh_fit_days": 1}) for n in (1, 2)
    ]
    shutil.copytree(output, output.with_name("pristine"))
    return output, [run.summary() for run in runs]


@pytest.fixture
def output(two_runs):
    """As the two runs left it. It stays in its place, which its records name."""
    folder = two_runs[0]
    shutil.rmtree(folder)
    return shutil.copytree(folder.with_name("pristine"), folder)


@pytest.fixture
def edit(output, tmp_path):
    model = stored(published.model_path(output))
    model["rules"].remove(removed := rule_on(model, "age"))
    rule_on(model, "plan").update(pinned=True, note="agreed with sales")
    return saved(model | {"barred": {"rules": [removed]}}, tmp_path / "edit.json")


def test_a_run_continues_the_current_model_and_says_what_changed(two_runs, output, dac):
    first, second = two_runs[1]
    assert first["from_model"] is None and "started afresh" in " ".join(first["notes"])
    assert second["from_model"] == first["model"] and conditions(stored(second["model"])) == conditions(
        stored(first["model"])
    )
    assert sum(fold["rows"] for fold in second["folds"]) == 3_000 and "not seen: those of day_2." in " ".join(
        second["notes"]
    )
    assert (
        second["changes"] == {"gained": 0, "lost": 0, "kept": first["rules"]}
        and second["changed_rules"]["moves"]
    )
    assert second["fresh_fit"]["is_better"] is False and second["fresh_fit"]["auroc"] > 0.7
    rows = f"{second['settings']['input']}/day_2.csv"
    before, after = (dac("score", one["model"], rows).column("prediction") for one in (first, second))
    assert second["flips"] == pytest.approx((before != after).mean())
    assert "of the predictions flip" in dac("history", "--output", output).out
    assert (
        "predictions flip" in (page := Location.of(second["report"]).read_text())
        and "not clearly better" in page
    )


def test_a_stage_that_is_run_again_starts_from_the_planned_model(spark, days, output, monkeypatch):
    run = planned(days, str(output), **DAILY | {"day": "day_2", "start_from": "weigh", "fresh_fit_days": 1})
    before = model_bytes(run)
    Location.of(run.origin.source).write_text("spoilt")
    run_stage(SPARK_STAGES["weigh"], spark, run)
    assert model_bytes(run) == before
    assert planned(days, str(output), **DAILY | {"day": "day_2"}).origin == run.origin
    monkeypatch.setattr(weigh, "ONE_TASK_ROWS", 0)
    together = trained(spark, days, str(output), "weigh", **DAILY | {"day": "day_2", "start_from": "weigh"})
    alone, spread = (json.loads(text)["rules"] for text in (before, model_bytes(together)))
    assert [rule["points"] for rule in spread] == pytest.approx([rule["points"] for rule in alone], abs=2e-3)


def test_no_day_starts_from_a_later_one(two_runs, days, output):
    first, second = two_runs[1]
    assert planned(days, str(output), **DAILY | {"day": "day_1"}).origin is None
    assert planned(days, str(output), **DAILY | {"day": "day_4"}).origin.source == second["model"]
    assert planned(days, str(output), **DAILY | {"day": "day_2", "from_model": first["model"]}).seen_days == 1
    with pytest.raises(DacError, match="has learnt from day_2, so the run of day_1 cannot start from it"):
        planned(days, str(output), **DAILY | {"day": "day_1", "from_model": second["model"]})


def test_a_published_edit_is_continued_and_no_run_undoes_it(spark, days, output, edit, dac):
    overtaken = trained(spark, days, str(output), "evaluate", **DAILY | {"day": "day_3"})
    result = dac("publish", edit, "--output", output, "--reason", "no age")
    assert (
        result.status == 0
        and "1 removed" in result.err
        and stored(published.model_path(output)) == stored(edit)
    )
    assert "current already" in dac("publish", edit, "--output", output).out
    assert "the run did not start from it" in publish(overtaken)["verdict"]
    again = publish(
        planned(days, str(output), **DAILY | {"day": "day_2", "start_from": "publish", "fresh_fit_days": 1})
    )
    assert again["published"] and "The edited model of day_2 stays current" in again["verdict"]
    assert "An edit, which is current, was published" in dac("history", "--output", output).out

    gated = trained(spark, days, str(output), **DAILY | {"day": "day_3", "max_flips": 0}).summary()
    assert not gated["published"] and "more than max_flips" in gated["verdict"]
    summary = publish(
        planned(days, str(output), **DAILY | {"day": "day_3", "start_from": "publish", "max_flips": 0.5})
    )
    new = stored(summary["model"])
    assert summary["current"] and conditions(new) == conditions(stored(edit)) and new["barred"]["rules"]
    assert rule_on(new, "plan")["note"] == "agreed with sales"
    assert "pinned: agreed with sales" in Location.of(summary["report"]).read_text()
    dac("rollback", "--output", output)
    assert stored(published.model_path(output)) == stored(edit)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--min-auroc", 0.9], "is below min_auroc"),
        (["--max-auroc-drop", 0.001], "worse by more than max_auroc_drop"),
        (["--max-flips", 0.001], "more than max_flips"),
    ],
)
def test_an_edit_must_pass_the_gates(two_runs, output, edit, dac, flags, words):
    result = dac("publish", edit, "--output", output, *flags)
    assert result.status == 1 and words in result.err
    assert str(published.model_path(output)) == two_runs[1][1]["model"]


def test_a_rollback_undoes_an_edit_and_the_next_run_starts_from_there(two_runs, days, output, edit, dac):
    dac("publish", edit, "--output", output)
    assert "The edit is undone" in dac("rollback", "--output", output).out
    assert planned(days, str(output), **DAILY | {"day": "day_3"}).origin.source == two_runs[1][1]["model"]
    dac("rollback", "--output", output)
    assert planned(days, str(output), **DAILY | {"day": "day_3"}).origin.source == two_runs[1][0]["model"]


def test_a_new_folder_takes_a_model_and_says_when_a_fresh_fit_is_better(spark, days, edit, dac, tmp_path):
    poor, folder = stored(edit), tmp_path / "new"
    saved(poor | {"rules": [rule_on(poor, "plan")], "barred": {}}, edit)
    assert "Name labelled rows" in dac("publish", edit, "--output", folder).err
    assert dac("publish", edit, f"{days}/day_0.csv", "--output", folder).status == 0
    summary = trained(
        spark, days, str(folder), **DAILY | {"day": "day_3", "max_changes": 0, "fresh_fit_days": 3}
    ).summary()
    assert summary["current"] and summary["rules"] == 1
    assert "A fresh fit would be clearly better" in " ".join(summary["notes"])
    assert "not seen: rows " in " ".join(summary["notes"])
    assert not planned(days, str(folder), **DAILY | {"day": "day_4", "fresh_fit_days": 3}).checks_fresh_fit
