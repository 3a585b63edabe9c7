"""The learner's passes over the rows, against plain NumPy and scikit-learn."""

import dataclasses
import functools

import numpy as np
import pyarrow as pa
import pytest
from made_up_rows import card_of, categories, clicks, for_each_row, literal_matrix, random_clauses, table_of
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score

from dac_tasks.rules.scorecard.data import matches
from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.matches import Packed
from dac_tasks.rules.scorecard.data.shards import SHARD_CELLS, SHARD_ROWS, Rows, shard_bounds
from dac_tasks.rules.scorecard.data.table import padded
from dac_tasks.rules.scorecard.data.terms import Clause
from dac_tasks.rules.scorecard.points.gram import overlaps
from dac_tasks.rules.scorecard.points.held_out import held_out
from dac_tasks.rules.scorecard.points.solver import solved
from dac_tasks.rules.scorecard.search.histograms import SearchSpace
from dac_tasks.rules.scorecard.search.scanning import Topics, scanned
from dac_tasks.rules.scorecard.teacher.boosting import Boosted
from dac_tasks.rules.scorecard.tuning import Tuning

ROWS, LABELS, _ = clicks(9_000)


@pytest.fixture(scope="module")
def table():
    return table_of(ROWS, LABELS)


def design(table, count=40):
    random = np.random.default_rng(0)
    clauses = random_clauses(table, count, random)
    return clauses, random.normal(0, 0.3, len(clauses)), literal_matrix(clauses, table, ROWS)


@pytest.mark.parametrize("columns", [1, 40, 2_000])
@pytest.mark.parametrize("rows", [0, 1, 15_999, 16_000, SHARD_ROWS[1] * 2 + 1, 10**7])
def test_shards_cover_the_rows_and_none_is_large(rows, columns):
    starts, ends = np.array(shard_bounds(rows, columns)).T
    assert [0, *ends] == [*starts, rows]
    assert (ends - starts).max() <= min(SHARD_ROWS[1], max(SHARD_ROWS[0], SHARD_CELLS / columns))


@pytest.mark.parametrize("classes", [2, 3])
def test_gradients_and_overlaps_are_those_of_the_written_conditions(classes):
    labels = LABELS + (classes == 3) * (np.arange(len(LABELS)) % 3 == 0)
    table = table_of(ROWS, labels, classes)
    clauses, points, matrix = design(table)
    margins = np.array([clause.margin for clause in clauses])
    totals = table.rate_totals[:, None] + (np.eye(table.margins)[margins].T * points) @ matrix
    scores = expit(totals) if classes == 2 else softmax(totals, axis=0)
    residuals = (labels == np.arange(table.margins)[:, None] + (classes == 2)) - scores

    card = card_of(table, clauses, points)
    gradients, rows, (block,) = overlaps(
        table, card.fit, Clauses.of(table.terms, clauses), np.arange(len(points)), 99
    )
    assert rows.tolist() == matrix.sum(axis=1).tolist()
    np.testing.assert_allclose(gradients, (matrix * residuals[margins]).sum(axis=1), atol=0.01)
    np.testing.assert_allclose(block.counts, matrix @ matrix.T)
    seen, expected = matrix * residuals[margins], matrix * scores[margins]
    curvatures = seen @ seen.T + 2 * (
        (margins == margins[:, None]) * (expected @ matrix.T) - expected @ expected.T
    )
    assert np.linalg.norm(block.curvatures - curvatures / 3) < 0.05 * np.linalg.norm(curvatures / 3)


def test_overlaps_of_narrow_and_broad_clauses_are_counted_alike_in_a_long_shard():
    rows, labels, _ = clicks(40_000)
    rows = rows.append_column("till", categories(np.arange(40_000) % 3_000))
    table = table_of(rows, labels, count=1)
    first = int(table.vocabulary.starts[table.vocabulary.names.index("till")])
    clauses = random_clauses(table, 9, np.random.default_rng(0))
    clauses += [Clause(0, ((first + at, first + at + 2),)) for at in range(5)]
    card, matrix = card_of(table, clauses, np.zeros(15)), literal_matrix(clauses, table, rows)
    (block,) = overlaps(table, card.fit, Clauses.of(table.terms, clauses), np.arange(15), 99).blocks
    np.testing.assert_allclose(block.counts, matrix @ matrix.T)


def test_clauses_with_the_same_rows_share_a_block(table):
    clauses, _, matrix = design(table, 200)
    clauses = list(dict.fromkeys(one for one, line in zip(clauses, matrix, strict=True) if line.any()))
    twice = card_of(table, clauses * 2, np.zeros(2 * len(clauses)))
    blocks = overlaps(
        table, twice.fit, Clauses.of(table.terms, clauses * 2), np.arange(2 * len(clauses)), 50
    ).blocks
    homes = {member: number for number, block in enumerate(blocks) for member in block.members}
    assert len(blocks) > 2 and len(homes) == 2 * len(clauses)
    assert sum(homes[at] != homes[at + len(clauses)] for at in range(len(clauses))) < 4 * len(blocks)


@pytest.mark.parametrize(("first_block", "error"), [(99, 0.001), (10, 0.01)])
def test_the_points_are_those_of_a_logistic_regression(table, first_block, error):
    clauses, points, matrix = design(table)
    card = card_of(table, clauses, 0 * points)
    blocks = overlaps(
        table, card.fit, Clauses.of(table.terms, clauses), np.arange(len(points)), first_block
    ).blocks
    found = solved(table.shards, card, np.array([1e-6] + [2.0] * 40), blocks, 1e-5, guess=points).points
    peer = LogisticRegression(C=1 / 2.0, tol=1e-8, max_iter=1000).fit(matrix[1:].T, LABELS)
    scores = expit(table.rate_totals + found @ matrix)
    assert np.abs(scores - peer.predict_proba(matrix[1:].T)[:, 1]).mean() < error


def test_held_out_figures_are_those_of_the_held_out_rows(table):
    clauses, points, matrix = design(table)
    card, base = (card_of(table, clauses, own, (0.2, 0.5)) for own in (points, 0 * points))
    held = for_each_row(table, lambda shard: card.fit(shard).held_out) > 0
    scores, figures = expit(table.rate_totals + points @ matrix)[held], held_out(table.shards, [card.fit])
    assert held.mean() == pytest.approx(0.3, abs=0.02)
    assert figures.auroc == pytest.approx(roc_auc_score(LABELS[held], scores), abs=1e-3)
    assert [figures.loss, figures.divergence] == pytest.approx([log_loss(LABELS[held], scores)] * 2, rel=1e-4)
    plain = held_out(table.shards, [base.fit])
    assert figures.is_worse(plain, errors=2) and not plain.is_worse(figures, errors=0)


@pytest.mark.parametrize("task_bytes", [2**30, 2**19])
def test_a_search_finds_the_term_that_made_the_rows_in_any_number_of_groups(task_bytes):
    table = table_of(ROWS, LABELS, task_bytes=task_bytes)
    blue = int(table.vocabulary.starts[table.vocabulary.names.index("colour")])
    parents = [Clause(0, ((cell, cell + 1),)) for cell in range(blue, blue + 3)]
    zeros = np.zeros(12, int)
    topics = Topics(
        Clauses.of(table.terms, parents * 4), zeros + 3_000, zeros + 5.0, zeros, zeros - 1, zeros, 0.0 * zeros
    )
    card = card_of(table, [Clause(0, ())], np.zeros(1))
    finds = scanned(
        table, card.fit, topics, SearchSpace.of(table.vocabulary, 0.1, 1.0, 1.0, 1.0, 20), Tuning()
    )
    best = finds.gains.argmax(keepdims=True)
    assert topics.parents[finds.topics[best]].listed() == parents[:1]
    assert list(map(str, table.terms.conditions(tuple(finds.bounds.taken(best).cells)))) == ["age <= 30"]
    assert np.count_nonzero(np.isclose(finds.gains, finds.gains[best])) == 4


def test_a_shard_that_has_lost_the_teachers_totals_works_them_out_again(table):
    clauses, points, matrix = design(table)
    cards = [card_of(table, clauses[at::4], points[at::4]) for at in range(4)]
    totals = functools.reduce(Boosted.then, (card.add for card in cards), Boosted(cards[0].sample))
    found = table.shards.total(functools.partial(lambda own, shard: own(shard).sum(axis=1), totals))
    assert found == pytest.approx((table.rate_totals + points @ matrix).sum(), rel=1e-4)


@pytest.mark.parametrize("count", [1, 63, 64, 65, 700])
def test_sets_of_many_runs_match_the_rows_that_they_name_up_to_the_last_row(count, monkeypatch):
    monkeypatch.setattr(matches, "FIRST_WORDS", 20)  # so that the matches outgrow their room
    random = np.random.default_rng(count)
    rows = pa.table({name: categories(random.integers(0, 300, 3_000)) for name in "abc"})
    table = table_of(rows, LABELS[:3_000], count=1)
    clauses = random_clauses(table, 300, random)  # enough for every column to be indexed
    clauses += [Clause(0, ((cell, cell + 1),)) for cell in range(0, 900, 7) if table.cell_rows[cell]]
    cells = table.vocabulary.cells_of(Rows(rows[:count], LABELS[:count], np.arange(count)))
    amounts, packed = random.integers(1, 9, count), Packed.of(Clauses.of(table.terms, clauses))
    expected = literal_matrix(clauses, table, rows[:count]) @ amounts
    assert packed.sums(padded(cells, np.int32), amounts).tolist() == expected.tolist()
    kept = packed.matches(padded(cells, np.int32), np.ones(count, bool))
    assert kept.sums(amounts[None], np.zeros(len(clauses), int)).tolist() == expected.tolist()


def test_blends_count_as_no_rows_and_only_a_student_learns_from_them():
    plain, blended = (table_of(ROWS, LABELS, blends=blends) for blends in (0, 2))
    np.testing.assert_array_equal(blended.cell_weights, plain.cell_weights)
    clauses, points, _ = design(plain)
    cards = [card_of(one, clauses, points, (0.2, 0.5)) for one in (plain, blended)]
    figures = [held_out(one.shards, [card.fit]) for one, card in zip((plain, blended), cards, strict=True)]
    assert figures[1][:2] == pytest.approx(figures[0][:2])

    def learning_rows(sample):
        return blended.shards.total(lambda shard: np.array([np.count_nonzero(sample.fit(shard).training)]))

    taught = dataclasses.replace(cards[1].sample, targets=lambda shard: cards[1].fit(shard).scores)
    assert learning_rows(taught) == 3 * learning_rows(cards[1].sample)
