"""
What a release has promised. Each folder in `releases`, and each file in `pickles`, was written by that
release from synthetic rows, and is never written again: a later release adds its own.
"""

import argparse
import csv
import inspect
import io
import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from pipelines import SPARK_STAGES, trained, write_days
from sklearn.base import clone
from stores import copied

import dac_tasks
from dac_tasks.artifacts import published
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pruning import prune
from dac_tasks.artifacts.runs import runs_in
from dac_tasks.cli.main import build_parser, main
from dac_tasks.cli.running.following import BRIEF
from dac_tasks.settings import SPECS, STAGES
from dac_tasks.spark import SparkDACClassifier, SparkDACClassifierModel
from dac_tasks.stages.job import run_stage
from dac_tasks.stages.publish import publish
from dac_tasks.storage import Location

pytestmark = pytest.mark.parametrize(
    "release", sorted((Path(__file__).parent / "releases").glob("*")), ids=lambda path: path.name
)


def public_names():
    (commands,) = (
        action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)
    )
    estimator = dac_tasks.DACClassifier
    return {
        "package": dac_tasks.__all__,
        "settings": list(SPECS),
        "stages": list(STAGES),
        "run --json": list(BRIEF),
        "estimator arguments": list(inspect.signature(estimator).parameters),
        "estimator": [name for name in vars(estimator) if not name.startswith("_")],
        **{
            kind.__name__: [name for name in vars(kind) if not name.startswith("_")]
            for kind in (SparkDACClassifier, SparkDACClassifierModel)
        },
        "Spark params": [param.name for param in SparkDACClassifier().params],
        **{
            f"dac {name}": [flag for action in parser._actions for flag in action.option_strings]
            for name, parser in commands.choices.items()
        },
    }


def test_its_public_names_remain(release):
    present = public_names()
    for kind, names in json.loads((release / "names.json").read_text()).items():
        assert set(names) <= set(present[kind]), kind


@pytest.mark.parametrize("preset", ["paper", "scorecard"])
def test_its_models_give_the_scores_that_they_gave(release, preset, capsys):
    assert main(["score", str(release / f"{preset}.json"), str(release / "rows.csv")]) == 0
    found, expected = (
        [float(row["score"]) for row in csv.DictReader(io.StringIO(text))]
        for text in (capsys.readouterr().out, (release / f"{preset}-scores.csv").read_text())
    )
    assert found == pytest.approx(expected, abs=1e-9) and len(set(expected)) > 1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_an_estimator_that_it_pickled_gives_the_scores_of_its_model(release):
    estimator = pickle.loads((release.parents[1] / "pickles" / f"{release.name}.pickle").read_bytes())
    rows, expected = (pd.read_csv(release / name) for name in ("rows.csv", "scorecard-scores.csv"))
    assert estimator.predict_proba(rows)[:, 1] == pytest.approx(expected["score"].to_numpy(), abs=1e-9)
    assert clone(estimator).get_params() == estimator.get_params() and len(estimator.rules_)


def test_its_artifacts_open_and_feed_every_stage(release, spark, disk_or_bucket):
    output = copied(release / "output", disk_or_bucket / "output")
    (run,) = runs_in(output)
    stored = run.summary()
    assert published.model_path(output).read_bytes() == (release / "scorecard.json").read_bytes()
    assert publish(run)["auroc"] == stored["auroc"]
    for stage in reversed(run.stages[1:-1]):  # backwards, so that each reads what the release wrote
        run_stage(SPARK_STAGES[stage], spark, run)
        if stage == "evaluate":
            assert run.receipt(stage)["auroc"] == pytest.approx(stored["auroc"], abs=1e-9)


def test_a_daily_run_continues_its_published_model(release, spark, tmp_path):
    output = copied(release / "output", Location.of(tmp_path / "output"))
    days = write_days(tmp_path / "days", ["day_1"])
    settings = {"preset": "scorecard", "from_model": "current", "folds": 2, "fresh_fit_days": 0}
    summary = trained(spark, str(days), str(output), max_changes=0, **settings).summary()
    old, new = load_model(release / "scorecard.json"), load_model(published.model_path(output))
    assert summary["current"] and summary["auroc"] > 0.6
    assert {rule.when for rule in new.rules} == {rule.when for rule in old.rules}
    assert any(note.endswith("it has not seen: those of day_1.") for note in summary["notes"])


def test_its_output_folder_has_drift_a_history_and_a_way_back(release, spark, disk_or_bucket, capsys):
    output = copied(release / "output", disk_or_bucket / "output")
    (old,) = runs_in(output)
    days = write_days(disk_or_bucket / "days", ["day_9"])
    new = trained(spark, str(days), str(output), max_psi=0.25, preset="paper").summary()
    (day,) = new["drift"]["days"]
    assert new["current"] and new["previous"]["auroc"] > 0.6
    assert {column["column"] for column in day["columns"]} == {
        old.description.label,
        *old.description.features,
    }

    prune(output, keep=1, dry_run=False)
    assert main(["rollback", "--output", str(output)]) == 0 and old.artifact("evaluate")
    assert published.model_path(output).read_bytes() == (release / "scorecard.json").read_bytes()
    capsys.readouterr()
    assert main(["history", "--output", str(output), "--json"]) == 0
    found = [(line["auroc"], line["current"]) for line in json.loads(capsys.readouterr().out)]
    assert found == [(old.summary()["auroc"], True), (new["auroc"], False)]
