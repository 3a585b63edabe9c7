"""What a fit says of the sizes that it tried. A hand-made model stands for the learner's."""

import dataclasses
import json
from pathlib import Path

import pandas as pd
import pytest
from stores import copied
from using_helpers import SCORECARD, rule

from dac_tasks import DACClassifier
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.runs import runs_in
from dac_tasks.cli.running.following import brief, print_summary
from dac_tasks.modelling import training
from dac_tasks.rules.review.sizes import size_curve
from dac_tasks.stages import publish
from dac_tasks.storage import Location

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


def test_a_runs_summary_and_history_count_values_and_say_that_there_is_no_signal(
    monkeypatch, dac, capsys, tmp_path
):
    def with_a_set(path):
        model = load_model(path)
        added = rule(
            model.positive, (model.description.named("categorical")[0], "in", ("a", "b")), points=1.0
        )
        return dataclasses.replace(model, rules=(*model.rules, added), training={"signal": False})

    output = copied(
        Path(__file__).parents[1] / "release/releases/0.2.0/output", Location.of(tmp_path / "output")
    )
    monkeypatch.setattr(publish, "load_model", with_a_set)
    summary = publish.publish(*runs_in(output))
    print_summary(summary, as_json=False)
    assert (
        capsys.readouterr().out.count("no signal")
        == Path(summary["report"]).read_text().count("no signal")
        == 1
    )
    (line,) = json.loads(dac("history", "--output", output, "--json").out)
    assert brief(summary)["values"] == line["values"] == 2
