"""An output folder's score stays that of one class."""

import pytest
from pipelines import SPARK_STAGES, planned, trained

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.published import current
from dac_tasks.stages.job import run_stage
from dac_tasks.stages.publish import publish


@pytest.fixture
def days(tmp_path):
    """The rarer class is `won` on the first day, and `lost` on the second."""
    (tmp_path / "days").mkdir()
    for name, won in (("day_0", 140), ("day_1", 160)):
        rows = (
            f"{'high' if at % 10 and at < won else 'low'},{'won' if at < won else 'lost'}\n"
            for at in range(300)
        )
        (tmp_path / "days" / name).write_text("margin,label\n" + "".join(rows))
    return tmp_path / "days", tmp_path / "out"


def test_the_class_stays_until_another_is_named(spark, days):
    def positive(**settings):
        run = trained(spark, *days, window_days=1, folds=2, **settings)
        assert run.summary()["current"]
        return load_model(current(run.output).model).positive

    early = planned(*days, day="day_1", window_days=1, folds=2)  # as in a backfill, before any model
    assert positive(day="day_0") == "won"
    for stage in early.stages[:-1]:
        run_stage(SPARK_STAGES[stage], spark, early)
    assert "Not published: its score is that of 'lost'" in publish(early)["verdict"]
    assert positive(day="day_1", start_from="subsample") == "won"
    assert positive(day="day_1", start_from="publish") == "won"
    assert positive(day="day_1", start_from="subsample", positive="lost") == "lost"
    assert planned(*days, day="day_0").kept_positive == "lost"
