import math

import numpy as np
import pyarrow as pa
import pytest
from dac_tasks.rules.scorecard.design import Rows, row_sets
from dac_tasks.rules.scorecard.rowsets import overlaps
from dac_tasks.rules.scorecard.thresholds import cut_points
from dac_tasks.rules.scorecard.vocabulary import EQUALS, learn_vocabulary, tidied
from hypothesis import given
from hypothesis import strategies as st
from made_up_rows import categories, clicks

from dac_tasks.rules.matching import Matcher


def random_rules(count):
    """Rows, terms of every form that a design holds, and the literal matrix of rules by rows."""
    table, random = clicks(count)[0], np.random.default_rng(0)
    words, _ = learn_vocabulary(clicks(500)[0], ["age", "noise"], 1000)
    terms = random.integers(0, len(words.conditions), (240, 3))
    terms[:60, 1:] = terms[60:180, 2] = -1
    for term in range(2):
        terms[60:120, term] = random.choice(
            np.flatnonzero((words.operator == EQUALS) & (words.column == term)), 60
        )
    terms = tidied(random.permutation(terms)).astype(np.int32)
    rows = Rows(words, words.cells.of(table))
    return rows, terms, Matcher(words.cells, [words.when(line) for line in terms]).table(rows.cells)


@pytest.mark.parametrize("count", [1, 63, 64, 65, 17_001])
def test_a_design_multiplies_like_its_matrix(count):
    rows, terms, matrix = random_rules(count)
    random = np.random.default_rng(1)
    points, values, design = random.normal(size=len(terms)), random.normal(size=count), rows.design(terms)
    assert len(design.parts) == 3
    assert design.totals(points) == pytest.approx(points @ matrix, abs=1e-4)
    assert design.sums(values) == pytest.approx(matrix @ values, abs=1e-3)


def test_overlaps_are_the_weighted_gram_matrix():
    rows, terms, matrix = random_rules(17_001)
    weights = np.random.default_rng(1).random(266)
    expected = (matrix * np.repeat(weights, 64)[:17_001]) @ matrix.T
    assert overlaps(*row_sets(rows.vocabulary, rows.cells, terms), weights) == pytest.approx(expected)


def test_the_rarest_values_are_left_out_of_a_full_vocabulary():
    words, least = learn_vocabulary(pa.table({"c": categories([*"ccccaaabbde", None])}), [], 4)
    assert [str(condition) for condition in words.conditions] == ["c=a", "c=b", "c=c", "c is missing"]
    assert least == 2


@given(st.lists(st.floats(), max_size=60), st.integers(2, 20))
def test_cuts_are_finite_and_have_rows_on_both_sides(numbers, bins):
    cuts, known = cut_points(np.array(numbers), bins), [n for n in numbers if not math.isnan(n)]
    assert len(cuts) < bins
    assert cuts == sorted(set(cuts))
    assert all(math.isfinite(cut) and min(known) <= cut < max(known) for cut in cuts)


def test_cuts_are_short_and_whole_between_whole_numbers():
    assert cut_points(np.arange(-3.0, 12), 20) == list(range(-3, 11))
    assert all(len(str(abs(cut))) <= 5 for cut in cut_points(np.random.default_rng(0).normal(size=9999), 10))


def test_a_column_of_mostly_zeros_keeps_its_cuts():
    assert len(cut_points(np.append(np.zeros(9_500), np.arange(1.0, 501)), 16)) >= 14
