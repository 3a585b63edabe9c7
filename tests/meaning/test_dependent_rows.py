"""Copies, groups and weights."""

import json

import numpy as np
import pandas as pd
import pytest
from meaning_helpers import customers, labels, plans
from pipelines import model_bytes, trained
from sklearn.metrics import log_loss, roc_auc_score

from dac_tasks import DACClassifier, DacError
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import FOLD, pieces_of
from dac_tasks.description import GROUP
from dac_tasks.experiments.rows import ExperimentRows
from dac_tasks.experiments.sweep import held_out
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.settings import Settings

VIEWS = pd.DataFrame({"ad": list("aabbcc"), "y": [1, 0] * 3, "views": [100, 9900, 500, 9500, 2000, 8000]})


def people(random, rows, strength=1.0):
    frame = pd.DataFrame(random.normal(size=(rows, 4)).round(2), columns=list("abcd"))
    frame["town"] = [f"t{number}" for number in random.integers(0, 200, rows)]
    return frame.assign(y=labels(random, strength * frame["a"] - 1.5))


def fitted(rows, **arguments):
    return DACClassifier().fit(rows.drop(columns="y"), rows["y"], **arguments)


COPIED = {
    "all thrice": lambda rows: pd.concat([rows] * 3),
    "resampled": lambda rows: rows.sample(4 * len(rows), replace=True, random_state=0),
    "positives oversampled": lambda rows: pd.concat([rows, *[rows[rows["y"] == 1]] * 3]),
    "with new keys": lambda rows: pd.concat([rows] * 3).assign(row_id=np.arange(3 * len(rows))),
}


@pytest.mark.filterwarnings("ignore:Keys")
@pytest.mark.parametrize("name", COPIED)
def test_copies_are_not_learnt_by_heart(name, random):
    rows, new = people(random, 1000), people(random, 4000)
    once, copied = (fitted(one).predict_proba(new)[:, 1] for one in (rows, COPIED[name](rows)))
    assert roc_auc_score(new["y"], copied) > roc_auc_score(new["y"], once) - 0.025
    if name != "positives oversampled":  # which has another rate
        assert log_loss(new["y"], copied) < log_loss(new["y"], once) + 0.015


def test_true_repeats_count_towards_the_rates(desk):
    rows = VIEWS.loc[VIEWS.index.repeat(VIEWS["views"]), ["ad", "y"]]
    assert "Copies" not in desk.fit(rows)
    assert desk.scores(VIEWS[::2]) == pytest.approx([0.01, 0.05, 0.2], rel=0.05)


def test_repeats_in_a_small_space_are_no_copies_though_their_labels_agree(desk, random):
    rows = pd.DataFrame({name: random.choice(list("xyz"), 2000) for name in "abc"})
    rows["y"] = (rows["a"] == rows["b"]).astype(int)
    assert "Copies" not in desk.fit(rows)
    assert log_loss(rows["y"], desk.scores(rows)) < 0.05


def test_a_few_rows_that_are_equal_by_chance_are_no_copies(desk, random):
    rows = pd.DataFrame({name: random.choice(list("qrstuvwxyz"), 600) for name in "abc"})
    rows["y"] = (rows["a"] < "t").astype(int)
    assert rows.duplicated().mean() > 0.1 and "Copies" not in desk.fit(rows)


def test_the_luck_of_large_held_out_units_does_not_move_the_mean_score(shared):
    rows = pd.read_parquet(shared / "data/large/hotel.parquet")
    rows = rows[np.arange(len(rows)) % 5 != 4]
    assert fitted(rows).predict_proba(rows)[:, 1].mean() == pytest.approx(rows["y"].mean(), rel=0.01)


@pytest.mark.parametrize("preset", ["paper", "scorecard"])
def test_copies_do_not_flatter_the_cross_validation(preset, spark, desk, random):
    noise = people(random, 800, strength=0).assign(shop=[f"s{one}" for one in random.integers(0, 500, 800)])
    path = desk.saved(pd.concat([noise] * 4).sample(frac=1, random_state=0))
    summary = trained(spark, path, desk.folder / "out", preset=preset, label="y", folds=3).summary()
    assert summary["auroc"] == pytest.approx(0.5, abs=0.07)
    assert any("Copies: about" in note for note in summary["notes"])


def test_a_group_in_the_estimator_and_in_a_file(desk, random):
    rows, new = customers(random, 400), customers(random, 2000)
    model = fitted(rows.drop(columns="customer"), groups=rows["customer"])
    assert "Group (1): customer" in desk.fit(rows, "--group", "customer")
    scored = desk.score(new)
    assert log_loss(new["y"], scored.column()) < 0.66
    np.testing.assert_allclose(model.predict_proba(new)[:, 1], scored.column(), atol=1e-6)
    assert [row["customer"] for row in scored.rows] == list(new["customer"])
    assert len(desk.scores(new.drop(columns="customer"))) == len(new)


def test_no_fold_parts_a_group(spark, desk, random):
    rows = customers(random, 400).sample(frac=1, random_state=0)
    settings = {"preset": "scorecard", "label": "y", "group": "customer", "folds": 3}
    run = trained(spark, desk.saved(rows), desk.folder / "out", **settings)
    stored = pd.concat(piece.read().to_pandas() for piece in pieces_of([run.artifact("folds")]))
    assert set(stored.groupby(GROUP, observed=True)[FOLD].nunique()) == {1} and stored[FOLD].nunique() == 3
    assert 0.6 < run.summary()["auroc"] < roc_auc_score(rows["y"], rows["a"]) + 0.02


def test_the_paper_model_is_the_same_in_the_dag_and_in_process(spark, desk, random):
    rows = plans(random, 3000, customer=random.integers(0, 500, 3000), code=random.choice(list("uvW"), 3000))
    run = trained(spark, desk.saved(rows), desk.folder / "out", "consolidate", label="y", group="customer")
    desk.fit(rows, "--preset", "paper", "--group", "customer")
    assert model_bytes(run) == desk.model.read_bytes()


def test_experiments_part_no_group_and_refuse_weights(desk, random):
    def rows_of(frame, **given):
        settings = Settings(label="y", **given)
        read = read_labelled([desk.saved(frame)], settings)
        return ExperimentRows.of(read.rows, read.description, settings, "rows.csv")

    frame = customers(random, 100)
    tested = held_out(rows_of(frame, group="customer"), 0)
    assert set(pd.Series(tested).groupby(frame["customer"]).mean()) == {0, 1}
    with pytest.raises(DacError, match="counts every row once"):
        rows_of(VIEWS, weight="views")


def test_a_weight_in_training_support_and_metrics(desk):
    desk.fit(VIEWS, "--weight", "views")
    assert desk.scores(VIEWS[::2][["ad"]]) == pytest.approx([0.01, 0.05, 0.2], rel=0.05)
    rule = next(rule for rule in load_model(desk.model).rules if rule.when[0].value == "c")
    assert (rule.support, rule.confidence) == pytest.approx((2000 / 30_000, 0.2), rel=1e-3)
    figures, scores = (
        json.loads(desk.dac("evaluate", desk.model, desk.saved(VIEWS), "--json").out),
        desk.scores(VIEWS),
    )
    for name, metric in (("auroc", roc_auc_score), ("log_loss", log_loss)):
        assert figures[name] == pytest.approx(metric(VIEWS["y"], scores, sample_weight=VIEWS["views"]))


def test_aggregated_rows_cross_validate_as_the_rows_that_they_stand_for(spark, desk):
    settings = {"preset": "scorecard", "label": "y", "weight": "views", "folds": 3}
    run = trained(spark, desk.saved(VIEWS), desk.folder / "out", **settings)
    expected = roc_auc_score(VIEWS["y"], [1, 1, 2, 2, 3, 3], sample_weight=VIEWS["views"])
    assert run.summary()["auroc"] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("scale", [1e-4, 1, 1000])
def test_the_scale_of_the_weights_neither_hides_signal_nor_makes_it(scale, random):
    rows, new = people(random, 1500), people(random, 4000)
    model = fitted(rows, sample_weight=scale * random.uniform(0.5, 1.5, len(rows)))
    assert (
        log_loss(new["y"], model.predict_proba(new))
        < log_loss(new["y"], fitted(rows).predict_proba(new)) + 0.01
    )


def test_a_row_of_no_weight_teaches_nothing(random):
    rows = plans(random, 2000)
    both = pd.concat([rows, rows.assign(y=1 - rows["y"])])
    model = fitted(both, sample_weight=np.repeat([1, 0], len(rows)))
    np.testing.assert_allclose(model.predict_proba(rows), fitted(rows).predict_proba(rows), atol=0.01)


@pytest.mark.parametrize("weight", ["-1", "", "NA", "many", "inf"])
def test_a_bad_weight_is_a_malformed_row(weight, desk, random):
    rows = plans(random, 2000, views="2")
    rows.loc[7, "views"] = weight
    assert "line 9: the weight (views) is" in desk.fit(rows, "--weight", "views")
    with pytest.raises(DacError, match="Row 7: sample_weight is"):
        fitted(rows[["plan", "y"]], sample_weight=rows["views"])


def test_the_paper_preset_says_what_it_cannot_honour(desk, random):
    flags = ("--label=y", "--model", desk.model, "--preset=paper")
    refused = desk.dac("fit", desk.saved(VIEWS), *flags, "--weight=views")
    assert refused.status == 1 and "counts every row once" in refused.err
    with pytest.raises(DacError, match="counts every row once"):
        DACClassifier(preset="paper").fit(VIEWS[["ad"]], VIEWS["y"], sample_weight=VIEWS["views"])
    assert "mines each as a new row" in desk.fit(COPIED["all thrice"](people(random, 500)), "--preset=paper")
