import json

import numpy as np
import pandas as pd
import pytest
from evidence_helpers import as_csv, fading, loans
from pipelines import trained
from sklearn.metrics import roc_auc_score

from dac_tasks import DACClassifier, DacError
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.rules.evidence.stated import stated_auroc


def test_fit_and_the_estimator_state_the_auroc_of_the_later_rows(dac, tmp_path):
    frame, path = loans(8_000, plan_points=fading), tmp_path / "m.json"
    done = dac("fit", as_csv(frame, tmp_path), "--model", path, "--order-by", "day")
    model, stated = load_model(path), stated_auroc(load_model(path))
    assert "day" not in model.description.feature_fields and str(stated) in done.err
    assert stated.rows == (frame["day"] >= stated.later_from).sum() == pytest.approx(1_600, abs=30)
    assert "debt" in model.columns and "no signal" not in done.err
    assert stated.auroc < 0.62 and "on later rows, so much of what the model has learnt" in done.err
    assert dac("score", path, as_csv(frame.drop(columns=["day", "y"]), tmp_path)).status == 0
    shuffled = frame.sample(frac=1, random_state=0)
    fitted = DACClassifier(order_by="day").fit(shuffled.drop(columns="y"), shuffled["y"])
    assert fitted.held_out_ == stated._asdict()
    assert DACClassifier(ignore="day").fit(frame.drop(columns="y"), frame["y"]).held_out_["auroc"] > 0.64


def test_a_refit_keeps_the_order_and_holds_out_the_latest_new_rows(dac, tmp_path):
    frame, path = loans(8_000).sort_values("day"), tmp_path / "m.json"
    assert dac("fit", as_csv(frame[:6_000], tmp_path), "--model", path, "--order-by", "day").status == 0
    assert dac("fit", as_csv(frame, tmp_path), "--model", path, "--from-model", path).status == 0
    stated = stated_auroc(load_model(path))
    assert stated.rows == (frame["day"] >= stated.later_from).sum() == pytest.approx(1_000, abs=30)


def test_an_order_of_one_value_or_of_words_is_refused():
    frame = loans(300)
    for column, said in (("day", "same value in all or nearly all rows"), ("plan", "dates or numbers")):
        with pytest.raises(DacError, match=said):
            DACClassifier(order_by=column).fit(frame.drop(columns="y").assign(day=7), frame["y"])


def test_on_inspections_later_rows_give_the_stated_auroc(shared):
    frame = pd.read_parquet(shared / "data" / "large" / "inspections.parquet")
    known, later = frame[: len(frame) * 4 // 5], frame[len(frame) * 4 // 5 :]
    fitted = DACClassifier(order_by="date").fit(known.drop(columns="y"), known["y"])
    low, high = fitted.held_out_["auroc_interval"]
    assert low < roc_auc_score(later["y"], fitted.predict_proba(later.drop(columns="y"))[:, 1]) < high


@pytest.mark.parametrize("preset", ["paper", "scorecard"])
def test_a_run_scores_the_latest_rows_by_segment_and_with_its_cutoff(spark, dac, tmp_path, preset):
    frame = loans(4_000, plan_points=fading)
    frame["status"] = np.where(frame["y"] & (np.arange(4_000) % 2), "agency", None)
    settings = {
        "order_by": "day",
        "ignore": "region",
        "by": "region,plan",
        "flag_share": 0.2,
        "preset": preset,
    }
    run = trained(spark, as_csv(frame, tmp_path), tmp_path / "out", **settings)
    summary = run.summary()
    evidence, cutoff = summary["evidence"], load_model(summary["model"]).cutoff
    later = frame[frame["day"] >= evidence["later_from"]]
    assert len(summary["folds"]) == 1 and evidence["rows"] == len(later) and 500 < len(later) < 1_100
    assert summary["published"] and summary["warnings"][0].startswith("status nearly gives the label away")

    model = run.artifact(run.model_stage).folder / "fold-0.json"
    assert dac("cutoff", model, "--cutoff", cutoff, "--to", tmp_path / "fold.json").status == 0
    done = dac(
        "evaluate", tmp_path / "fold.json", as_csv(later, tmp_path, "l.csv"), "--by", "region,plan", "--json"
    )
    for name in ("auroc", "decisions", "segments", "periods", "cutoff"):
        assert evidence[name] == json.loads(done.out)[name]
    assert evidence["later_from"] in (run.folder / "report.html").read_text()
