"""What a fit says of the sizes that it tried. A hand-made model stands for the learner's."""

import dataclasses

import pandas as pd
import pytest
from using_helpers import SCORECARD

from dac_tasks import DACClassifier
from dac_tasks.modelling import training
from dac_tasks.rules.review.sizes import size_curve

SIZES = [
    {"rules": at, "conditions": 2 * at, "values": 100 * at, "auroc": 0.8 - (at - 31) ** 2 / 4000, "loss": 0.5}
    for at in range(40)
]


@pytest.fixture
def fit(monkeypatch, dac, rows_file, tmp_path):
    def run(**noted):
        model = dataclasses.replace(SCORECARD, training=noted)
        monkeypatch.setattr(training, "train", lambda *_, **__: model)
        result = dac("fit", rows_file, "--label", "label", "--model", tmp_path / "model.json")
        assert (result.status, result.out) == (0, ""), result.err
        return result.err

    return run


def test_fit_prints_a_short_curve_with_the_chosen_size_and_the_best(fit):
    said = fit(sizes=SIZES, chosen=13)
    table = [line.split() for line in said.splitlines() if "0.5000" in line]
    assert len(table) <= 10 and {"0", "13", "31", "39"} <= {line[0] for line in table}
    assert [line for line in table if "chosen" in line] == [
        ["13", "26", "1,300", "0.7190", "0.5000", "<-", "chosen"]
    ]
    assert "Chosen: 13 rules with 26 conditions and 1,300 values in sets, held-out AUROC 0.7190" in said
    assert "signal" not in said


def test_no_signal_is_said_in_words(fit, rows_file):
    said = fit(sizes=[], signal=False)
    assert "no signal" in said and "chance" in said and "Chosen" not in said
    rows = pd.read_csv(rows_file)
    with pytest.warns(UserWarning, match="no signal.*chance"):
        DACClassifier().fit(rows[["colour", "age"]], rows["label"])


@pytest.mark.parametrize(
    "noted",
    [{}, {"sizes": 3}, {"sizes": SIZES}, {"sizes": SIZES, "chosen": 40}, {"sizes": [{}], "chosen": 0}],
)
def test_a_curve_that_is_absent_or_spoilt_is_left_out(noted):
    assert size_curve(dataclasses.replace(SCORECARD, training=noted)) is None
