import dataclasses
import json

import numpy as np
import pytest
from evidence_helpers import TRUE_MODEL, as_csv, as_file, loans

from dac_tasks import DACClassifier
from dac_tasks.artifacts.model_file import load_model


@pytest.mark.parametrize("positive", ["1", "0"])
def test_every_prediction_follows_the_cutoff(dac, tmp_path, positive):
    frame = loans(60)
    model = as_file(
        dataclasses.replace(TRUE_MODEL, positive=positive, cutoff=0.25 + 0.5 * (positive == "0")), tmp_path
    )
    scored = dac("score", model, rows := as_csv(frame, tmp_path))
    expected = np.where((frame["plan"] == "a") | (frame["debt"] > 50), "1", "0").tolist()
    assert [row["prediction"] for row in scored.rows] == expected
    assert DACClassifier.load(model).predict(frame).astype(str).tolist() == expected
    assert [row["prediction"] for row in json.loads(dac("explain", model, rows, "--json").out)][
        :3
    ] == expected[:3]
    accuracy = json.loads(dac("evaluate", model, rows, "--json").out)["accuracy"]
    assert accuracy == pytest.approx((frame["y"].astype(str) == expected).mean())
    assert (
        "The cutoff was unset"
        in dac(
            "diff", as_file(dataclasses.replace(TRUE_MODEL, positive=positive), tmp_path, "a.json"), model
        ).out
    )


@pytest.mark.parametrize(
    ("flags", "has_rows", "between"),
    [
        (["--error-costs", "1,4"], False, (0.2, 0.2)),
        (["--error-costs", "1,4"], True, (0.12, 0.26)),
        (["--error-costs", "1,1"], True, (0.38, 0.62)),
        (["--flag-share", "0.3"], True, (0.27, 0.37)),
    ],
)
def test_a_cutoff_is_chosen_and_kept(dac, tmp_path, flags, has_rows, between):
    """The model's scores are 0.119, 0.269, 0.378 and 0.622."""
    model = as_file(TRUE_MODEL, tmp_path)
    assert dac("cutoff", model, *[as_csv(loans(), tmp_path)] * has_rows, *flags, "--to", model).status == 0
    assert between[0] <= load_model(model).cutoff <= between[1]
    assert load_model(model).rules == TRUE_MODEL.rules


def test_a_fit_chooses_one_and_a_refit_keeps_it():
    frame = loans(3_000)
    X, y = frame[["plan", "debt"]], frame["y"]
    fitted = DACClassifier(flag_share=1 / 3).fit(X, y)
    assert fitted.predict(X).mean() == pytest.approx(1 / 3, abs=0.03)
    assert DACClassifier(from_model=fitted).fit(X, y).cutoff_ == fitted.cutoff_
    assert DACClassifier(from_model=fitted, error_costs=(1, 9)).fit(X, y).cutoff_ == 0.1


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--error-costs", "5"], "two numbers above 0"),
        (["--cutoff", "0.1", "--flag-share", "0.1"], "Give only one"),
        (["--cutoff", "0.1", "--label", "plan"], "has 3 classes, and a cutoff needs two"),
    ],
)
def test_an_impossible_cutoff_is_refused(dac, tmp_path, flags, said):
    done = dac("fit", as_csv(loans(300), tmp_path), "--model", tmp_path / "m.json", *flags)
    assert done.status == 1 and said in done.err
