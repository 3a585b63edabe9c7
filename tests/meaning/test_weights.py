"""What a weight means, and that it means so everywhere."""

import numpy as np
import pandas as pd
import pytest
from meaning_helpers import labels, plans
from pipelines import trained
from sklearn.metrics import log_loss

from dac_tasks import DACClassifier
from dac_tasks.artifacts.model_file import load_model


def survey(random, rows=2000):
    frame = pd.DataFrame({name: random.choice(list("abcde"), rows) for name in ("region", "job", "home")})
    return frame.assign(y=labels(random, 1.0 * (frame["region"] == "a") - 1))


def fitted(rows, weights=None, **settings):
    return DACClassifier(**settings).fit(rows.drop(columns="y"), rows["y"], sample_weight=weights)


WEIGHTS = {
    "people": lambda random, rows: random.uniform(200, 3000, rows),
    "rounded": lambda random, rows: random.integers(200, 3000, rows),
    "amounts from one": lambda random, rows: np.ceil(random.lognormal(2, 0.8, rows)).astype(int),
    "small and whole": lambda random, rows: random.integers(1, 6, rows),
    "all alike": lambda random, rows: np.full(rows, 1000),
}


@pytest.mark.parametrize("name", WEIGHTS)
def test_a_heavy_row_is_one_observation(name, random):
    rows, new = survey(random), survey(random, 6000)
    model = fitted(rows, WEIGHTS[name](random, len(rows)))
    truth = np.where(new["region"] == "a", 0.5, 1 / (1 + np.e))
    assert log_loss(new["y"], model.predict_proba(new)) < log_loss(new["y"], truth) + 0.015
    assert model.rules_["chi2"].max() < 300


def test_the_scale_of_sampling_weights_changes_no_score(random):
    rows, weights = survey(random), random.uniform(0.5, 2, 2000)
    small, large = (fitted(rows, weights * scale).predict_proba(rows) for scale in (1e-3, 1e4))
    np.testing.assert_allclose(small, large, atol=1e-3)


def test_counts_of_several_days_are_evidence_and_the_setting_overrides_the_guess(desk, random):
    ads = np.repeat(list("abc"), 4)
    clicks = random.binomial(20_000, np.repeat([0.010, 0.013, 0.016], 4))
    rows = pd.DataFrame({"ad": [*ads, *ads], "y": np.repeat([1, 0], 12), "n": [*clicks, *(20_000 - clicks)]})
    assert "taken as counts" in desk.fit(rows, "--weight=n")
    assert desk.scores(pd.DataFrame({"ad": list("ac")})) == pytest.approx([0.010, 0.016], rel=0.1)
    assert "taken as sampling weights" in desk.fit(rows, "--weight=n", "--weight-type=sampling")
    assert np.ptp(desk.scores(pd.DataFrame({"ad": list("ac")}))) < 0.002


def test_sampling_weights_do_not_turn_a_quantity_into_codes(desk, random):
    rows = plans(random, 3000, x=random.integers(20, 90, 3000), w=random.uniform(200, 3000, 3000).round())
    assert desk.described(rows, weight="w").fields["x"] == "numeric"


def test_a_heavy_row_stays_in_one_fold(spark, desk, random):
    rows = survey(random, 600).assign(y=random.integers(0, 2, 600), w=random.integers(200, 3000, 600))
    settings = {"preset": "scorecard", "label": "y", "weight": "w", "folds": 2}
    summary = trained(spark, desk.saved(rows), desk.folder / "out", **settings).summary()
    assert summary["auroc"] == pytest.approx(0.5, abs=0.07)
    assert any("sampling weights" in note for note in summary["notes"])


def test_the_profile_of_counted_rows_is_that_of_the_rows_themselves(desk, random):
    late = np.minimum(random.geometric(0.6, 15_000) - 1.0, 12)
    rows = plans(random, 15_000, late=np.where(random.random(15_000) < 0.1, np.nan, late))
    profiles = []
    for table, flags in ((rows, ()), (rows.value_counts(dropna=False).reset_index(), ("--weight=count",))):
        desk.fit(table, "--numeric=late", *flags)
        profiles.append(load_model(desk.model).profile)
    whole, counted = profiles
    assert counted["late"] == whole["late"] and counted["y"].common == whole["y"].common


@pytest.mark.parametrize("decimals", [2, 15])
@pytest.mark.parametrize("names", [("bad", "good"), ("worse", "fine")])
def test_weights_that_level_the_classes_leave_the_rarer_one_positive(names, decimals, random):
    rows = survey(random, 501)
    weights = (len(rows) / 2 / rows["y"].map(rows["y"].value_counts())).round(decimals)
    assert fitted(rows.assign(y=np.where(rows["y"], *names)), weights).positive_ == names[0]


def test_a_positive_class_that_only_the_weights_make_the_rarer_is_named(random):
    rows = survey(random, 500)
    with pytest.warns(UserWarning, match="The score is that of 'good'.* `positive`"):
        fitted(rows.assign(y=np.where(rows["y"], "bad", "good")), np.where(rows["y"], 10, 1))


def test_counted_rows_are_not_said_to_differ_from_themselves(desk, random):
    rows = plans(random, 40_000, shop=random.choice(list("abcdefghij"), 40_000))
    rows["plan"] = rows["plan"].replace("plus", "basic").mask(random.random(len(rows)) < 0.02)
    counted = desk.saved(rows.value_counts(dropna=False).reset_index())
    desk.fit(counted, "--weight=count")
    assert "The column" not in desk.dac("evaluate", desk.model, counted).err
