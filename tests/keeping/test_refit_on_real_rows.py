"""A refit beside an independent logistic regression, and from the models of earlier releases."""

import json
from pathlib import Path

import numpy as np
import pytest
from keeping_helpers import saved, stored
from pipelines import table_lines
from sklearn.linear_model import LogisticRegression

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings


def test_bank_less_ten_rules_gets_the_points_of_a_logistic_regression(dac, shared, tmp_path):
    rows, path = shared / "data" / "tables" / "bank-full.csv", tmp_path / "bank.json"
    dac("fit", rows, "--label", "y", "--ignore", "duration", "--max-rules", 40, "--model", path)
    edited = stored(path)
    del edited["rules"][::4]
    assert (
        dac("fit", rows, "--from-model", saved(edited, path), "--max-changes", 0, "--model", path).status == 0
    )
    model = load_model(path)
    assert [rule["when"] for rule in stored(path)["rules"]] == [rule["when"] for rule in edited["rules"]]
    table = read_labelled([rows], Settings(), model.description).rows
    scorer, labels = Scorer(model), np.array(table["y"].to_pylist()) == "yes"
    regression = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10).fit(
        scorer.matches(table).T, labels
    )
    assert [rule.points for rule in model.rules] == pytest.approx(regression.coef_[0], abs=0.02, rel=0.03)
    assert scorer.scores(table)[:, 1].mean() == pytest.approx(labels.mean(), abs=1e-4)


@pytest.mark.parametrize("preset", ["paper", "scorecard"])
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_model_of_an_earlier_release_is_started_from(dac, release, preset, tmp_path):
    start = Path(__file__).parents[1] / "release" / "releases" / release / f"{preset}.json"
    (rows := tmp_path / "rows.csv").write_text("".join(table_lines(3_000)))
    result = dac("fit", rows, "--from-model", start, "--max-changes", 0, "--model", tmp_path / "new.json")
    old, new = load_model(start), load_model(tmp_path / "new.json")
    assert {frozenset(rule.when) for rule in new.rules} == {frozenset(rule.when) for rule in old.rules}
    assert "cannot be told" in result.err and new.preset == "scorecard" and new.positive == old.positive
    assert json.loads(dac("evaluate", tmp_path / "new.json", rows, "--json").out)["auroc"] > 0.7
