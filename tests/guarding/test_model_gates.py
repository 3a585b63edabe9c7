"""Forward evaluation, the baseline gate, and models without rules."""

import numpy as np
import pytest
from pipelines import trained, write_days
from sklearn.metrics import log_loss, roc_auc_score

from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.cli.running.following import as_of_now
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.rules.sampling import fold_of
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings
from dac_tasks.storage import Location


@pytest.fixture
def folders(tmp_path):
    return write_days(tmp_path / "days", ["day_0", "day_1"], rows=1_500), Location.of(tmp_path / "out")


def test_both_models_are_measured_on_rows_that_neither_has_seen(spark, folders):
    days, output = folders
    first, run = (
        trained(spark, days, output, day=day, preset="scorecard", folds=3) for day in ("day_0", "day_1")
    )
    rows = read_labelled([days / "day_1"], run.settings).rows
    labels = np.array(rows["label"].to_pylist()) == "yes"

    def scores(model):
        return Scorer(load_model(model)).scores(rows)[:, 1]

    forward, baseline, earlier = (
        run.summary()["previous"],
        run.summary()["baseline"],
        scores(first.summary()["model"]),
    )
    assert [forward[name] for name in ("auroc", "log_loss", "mean_score", "positive_rate")] == pytest.approx(
        [roc_auc_score(labels, earlier), log_loss(labels, earlier), earlier.mean(), labels.mean()]
    )
    assert sum(group["rows"] for group in forward["calibration"]) == baseline["rows"] == 1_500
    folds, aurocs = fold_of(np.arange(1_500, 3_000), 3, 0), []
    for fold in range(3):
        own = scores(run.artifact("weigh").folder / f"fold-{fold}.json")
        aurocs.append([roc_auc_score(labels[folds == fold], one[folds == fold]) for one in (own, earlier)])
    assert [baseline["candidate_auroc"], baseline["auroc"]] == pytest.approx(np.mean(aurocs, axis=0))
    low, high = baseline["gain_interval"]
    assert low < baseline["gain"] < high < low + 0.05 and baseline["trained_share"] == pytest.approx(
        2 / 3, abs=1e-4
    )
    assert first.summary()["current"] and not as_of_now(first.summary())["current"]


def test_a_worse_model_is_refused_also_from_publish_until_that_is_overridden(spark, folders):
    days, output = folders
    first = trained(spark, days, output, day="day_0", max_auroc_drop=0.01).summary()
    assert first["current"] and "there is no baseline" in first["verdict"]
    weak = {"day": "day_1", "window_days": 1, "max_rules": 1, "min_support": 0.3}
    for start in (None, "publish"):
        refused = trained(spark, days, output, start_from=start, max_auroc_drop=0.01, **weak).summary()
        assert not refused["published"] and refused["baseline"]["gain"] < -0.01
        assert (
            "for the model of day_0, which is worse by more than max_auroc_drop, 0.01" in refused["verdict"]
        )
    assert published.current(output).day.name == "day_0"
    assert trained(spark, days, output, start_from="publish", max_auroc_drop=1, **weak).summary()["current"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_model_is_a_baseline_also_if_a_column_is_now_of_another_kind(spark, folders, order):
    days, output = folders
    kinds = [{"categorical": "size"}, {"numeric": "size"}][::order]
    for day, kind in zip(("day_0", "day_1"), kinds, strict=True):
        run = trained(spark, days, output, day=day, window_days=1, preset="scorecard", folds=2, **kind)
    forward = run.summary()["previous"]
    model, rows = load_model(forward["model"]), read_labelled([days / "day_1"], Settings(**kinds[0])).rows
    labels = np.array(rows["label"].to_pylist()) == "yes"
    assert "size" in model.columns
    assert forward["auroc"] == pytest.approx(roc_auc_score(labels, Scorer(model).scores(rows)[:, 1]))


def test_a_day_run_again_is_held_against_its_own_model_on_the_same_folds(spark, folders):
    days, output = folders
    first = trained(spark, days, output, day="day_0").summary()
    again = trained(
        spark, days, output, day="day_0", max_rules=1, min_support=0.3, max_auroc_drop=0.01
    ).summary()
    assert not again["published"] and again["previous"] is None
    assert again["baseline"]["gain"] == pytest.approx(again["auroc"] - first["auroc"])
    low, high = again["baseline"]["gain_interval"]
    assert low < again["baseline"]["gain"] < high < 0


def test_a_model_without_rules_says_why_and_never_replaces_one_that_has_some(spark, folders):
    days, output = folders
    alone = trained(spark, days, output, day="day_0", min_support=0.9).summary()
    assert alone["current"] and "No rule reaches min_support 0.9. Lower --min-support" in alone["notes"][0]
    good = trained(spark, days, output, day="day_0")
    empty = trained(spark, days, output, day="day_1", min_support=0.9).summary()
    assert (
        not empty["published"] and "has no rules" in empty["verdict"] and "--min-support" in empty["verdict"]
    )
    assert published.current(output).is_by(good)
