"""Models of real Criteo rows, trained once for all tests on days 0 to 4. Day 5 is left for scoring."""

import os

import pandas as pd
import pyarrow as pa
import pytest
from filelock import FileLock

from dac_tasks.cli.main import main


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
