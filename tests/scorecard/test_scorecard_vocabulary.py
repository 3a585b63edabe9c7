import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_rows import blank_model, categories, shards_of

from dac_tasks.rules.scorecard.data import vocabulary
from dac_tasks.rules.scorecard.data.cuts import cut_points
from dac_tasks.rules.scorecard.data.shards import Totals


def vocabulary_of(rows, labels, most, least=1, **options):
    shards = shards_of(rows, labels, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vocabulary, "MOST_VALUES", most)
        totals = Totals.of(shards, max(labels) + 1)
        return vocabulary.learn_vocabulary(shards, blank_model(rows).description, totals, least, 0)


def cuts_of(numbers, bins):
    return cut_points(*np.unique(np.array(numbers, float), return_counts=True), bins)


def test_the_rarest_values_are_left_out_of_a_full_vocabulary():
    found = vocabulary_of(pa.table({"c": categories([*"cabcadcbeca", None])}), np.arange(12) % 2, 3)
    assert found.known["c"].to_pylist() == ["a", "b", "c"]


def test_a_value_with_too_few_rows_is_left_out():
    found = vocabulary_of(pa.table({"c": categories("cabcadcbeca")}), np.arange(11) % 2, 100, least=3)
    assert found.known["c"].to_pylist() == ["a", "c"]


@pytest.mark.parametrize("task_bytes", [2**30, 20_000])
def test_a_rare_value_spread_over_the_shards_is_kept_if_its_classes_are_lopsided(task_bytes):
    values, labels = np.arange(6000) % 100, (np.arange(6000) // 100 % 10 == 0).astype(int)
    values[7::500], labels[7::500] = 500, 1
    values[8::500] = 501
    found = vocabulary_of(pa.table({"c": categories(values)}), labels, 100, task_bytes=task_bytes)
    assert set(found.known["c"].to_pylist()) == {*map(str, range(100)), "500"}


def test_more_rows_give_finer_cuts():
    numbers = np.random.default_rng(0).normal(size=160_000)
    few, many = (
        len(vocabulary_of(pa.table({"x": numbers[:rows]}), np.arange(rows) % 2, 10).known["x"])
        for rows in (10_000, 160_000)
    )
    assert many > 3 * few


@given(st.lists(st.floats(allow_nan=False), max_size=60), st.integers(2, 20))
def test_cuts_are_finite_and_have_rows_on_both_sides(numbers, bins):
    cuts = cuts_of(numbers, bins)
    assert len(cuts) < bins
    assert cuts == sorted(set(cuts))
    assert all(math.isfinite(cut) and min(numbers) <= cut < max(numbers) for cut in cuts)


def test_cuts_are_short_and_whole_between_whole_numbers():
    assert cuts_of(np.arange(-3, 12), 20) == list(range(-3, 11))
    assert all(len(str(abs(cut))) <= 5 for cut in cuts_of(np.random.default_rng(0).normal(size=9999), 10))


def test_a_column_of_mostly_zeros_keeps_its_cuts():
    assert len(cuts_of(np.append(np.zeros(9_500), np.arange(1.0, 501)), 16)) >= 14
