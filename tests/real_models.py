"""Models of real Criteo rows, trained once for all tests on days 0 to 4. Day 5 is left for scoring."""

import dataclasses
import itertools
import os

import pandas as pd
import pyarrow as pa
import pytest
from filelock import FileLock

from dac_tasks.artifacts.model_file import load_model, model_bytes
from dac_tasks.cli.main import main
from dac_tasks.rules.model import Condition, Rule


def _fitted(shared, factory, preset):
    """By whichever worker asks first."""
    folder = factory.getbasetemp().parent if "PYTEST_XDIST_WORKER" in os.environ else factory.getbasetemp()
    days = [str(shared / "data" / "criteo-kaggle" / f"day_{day}.gz") for day in range(5)]
    with FileLock(folder / f"{preset}.lock"):
        if not (path := folder / f"criteo-{preset}.json").exists():
            assert main(["fit", *days, "--model", str(path), "--preset", preset]) == 0
    return path


@pytest.fixture(scope="session")
def criteo_scorecard(shared, tmp_path_factory):
    """The path of the default model."""
    return _fitted(shared, tmp_path_factory, "scorecard")


@pytest.fixture(scope="session")
def criteo_long(criteo_scorecard, tmp_path_factory):
    """The default model with a rule for each value that it names, some in conjunctions, as 0.2.0 had."""
    model, path = load_model(criteo_scorecard), tmp_path_factory.mktemp("long") / "model.json"
    named = {
        Condition(one.column, "=", value): None
        for rule in model.rules
        for one in rule.when
        for value in one.members
        if value is not None
    }
    besides = itertools.cycle([(), (Condition("I6", ">", 9.0),), (Condition("I1", "missing"),)])
    added = [
        Rule((one, *next(besides)), model.positive, points=(at % 41 - 20.5) / 500)
        for at, one in enumerate(list(named) * 2)
    ]
    rules = {rule.when: rule for rule in (*added[:25_000], *model.rules)}
    path.write_bytes(model_bytes(dataclasses.replace(model, rules=tuple(rules.values()))))
    return path


@pytest.fixture(scope="session")
def criteo_paper(shared, tmp_path_factory):
    return _fitted(shared, tmp_path_factory, "paper")


@pytest.fixture(scope="session")
def criteo_rows(shared):
    """Of day 5, as an Arrow table. The first has no values, and the second only unknown categories."""
    numbers, texts = [f"I{n}" for n in range(1, 14)], [f"C{n}" for n in range(1, 27)]
    kinds = {"label": str} | dict.fromkeys(numbers, float) | dict.fromkeys(texts, str)
    path = shared / "data" / "criteo-kaggle" / "day_5.gz"
    frame = pd.read_csv(path, sep="\t", names=list(kinds), dtype=kinds, nrows=1500)
    frame.loc[0, [*numbers, *texts]] = None
    frame.loc[1, texts] = "ffffffff"
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
