"""Models of real Criteo rows, trained once for all tests on days 0 to 4. Day 5 is left for scoring."""

import pytest

from dac_tasks.cli.main import main


def _fitted(shared, folder, *flags):
    days = [str(shared / "data" / "criteo-kaggle" / f"day_{day}.gz") for day in range(5)]
    assert main(["fit", *days, "--model", str(folder / "model.json"), *flags]) == 0
    return folder / "model.json"


@pytest.fixture(scope="session")
def criteo_scorecard(shared, tmp_path_factory):
    """The path of the default model."""
    return _fitted(shared, tmp_path_factory.mktemp("scorecard"))


@pytest.fixture(scope="session")
def criteo_paper(shared, tmp_path_factory):
    return _fitted(shared, tmp_path_factory.mktemp("paper"), "--preset", "paper")
