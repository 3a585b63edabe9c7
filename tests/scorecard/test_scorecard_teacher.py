"""The teacher, on synthetic rows whose odds are known."""

import numpy as np
import pyarrow as pa
import pytest
from made_up_rows import categories, clicks, for_each_row, table_of
from scipy.special import expit

from dac_tasks.rules.scorecard.data.table import NO_FOLD
from dac_tasks.rules.scorecard.points.scorecard import Sample
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.teacher import forests
from dac_tasks.rules.scorecard.teacher.boosting import Teacher
from dac_tasks.rules.scorecard.teacher.factors import telling_crosses
from dac_tasks.rules.scorecard.tuning import Tuning


@pytest.mark.parametrize(("forest_rows", "error"), [(30_000, 0.02), (8_000, 0.035)])
def test_trees_alone_learn_values_ranges_and_gaps_from_all_rows_or_samples(forest_rows, error, monkeypatch):
    monkeypatch.setattr(forests, "FOREST_ROWS", forest_rows)
    rows, labels, truth = clicks(30_000)
    table = table_of(rows, labels)
    teacher = Teacher(table, [NO_FOLD], 1.0, Tuning(), Progress())
    for turn in range(4):
        teacher.grow_trees(turn)
    (model,) = teacher.models
    assert np.abs(expit(for_each_row(table, lambda shard: model(shard)[0])) - truth).mean() < error


@pytest.mark.parametrize("cause", ["the pair", "how common the pair is"])
def test_the_cross_that_made_the_rows_is_chosen_first(cause):
    random = np.random.default_rng(0)
    team, other, is_usual = *random.integers(0, 60, (2, 12_000)), random.random(12_000) < 0.7
    tool = np.where(is_usual, team, random.integers(0, 60, 12_000))
    odds = random.normal(size=(60, 60))[team, other] if cause == "the pair" else 1.5 * ~is_usual - 2
    rows = pa.table({"team": categories(team), "other": categories(other), "tool": categories(tool)})
    table = table_of(rows, (random.random(12_000) < expit(odds)).astype(int), count=1)
    (first,) = telling_crosses(table, [Sample(table.encoder, table.rate_totals, (0, 0.2))], 1)
    expected = {"team", "other" if cause == "the pair" else "tool"}
    assert {table.vocabulary.names[column] for column in first} == expected
