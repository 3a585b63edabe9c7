import numpy as np
import pyarrow as pa
import pytest
from made_up_rows import categories, clicks, conditions_of, learner_of, literal_matrix, table_of
from scipy.special import expit

from dac_tasks.rules.scorecard.data.antecedents import Rules, packed
from dac_tasks.rules.scorecard.search.admission import admit
from dac_tasks.rules.scorecard.search.candidates import Candidates, ScoreTest, propose
from dac_tasks.rules.scorecard.search.crosses import promising_pairs
from dac_tasks.rules.scorecard.search.parents import COPIES, Parents, choose_parents

ROWS, LABELS, _ = clicks(12_000)


def settled(rows, labels, held_out=(0.0, 0.0), **options):
    return learner_of(table_of(rows, labels, **options), held_out).stepped().stepped()


def values_as_parents(table, column):
    cells = np.arange(table.vocabulary.starts[column], table.vocabulary.starts[column + 1] - 2)
    return Parents(Rules.of(packed(cells, cells + 1)[:, None], 0, 4), np.ones(len(cells), np.float32), 0.0)


def texts(rules, table):
    return [" and ".join(map(str, when)) for when in conditions_of(rules, table)]


def test_the_strongest_candidate_is_the_conjunction_that_made_the_rows():
    loss = settled(ROWS, LABELS).loss
    found = propose(loss, values_as_parents(loss.design.table, 0), ScoreTest(3.0, 1.0), 8, 10)
    assert texts(found.rules, loss.design.table)[0] == "colour=blue and age <= 30"


def test_histograms_offer_the_values_that_pass_the_literal_score_test():
    rows = ROWS.select(["colour", "shop"])
    loss = settled(rows, LABELS).loss
    table, test = loss.design.table, ScoreTest(1.0, 2.0, rigidity=0.1)
    shares = expit(loss.points @ literal_matrix(loss.design.rules, table, rows))
    colours, shops = (np.array(column.to_pylist()) for column in rows.columns)
    expected = {}
    for colour, shop in set(zip(colours, shops, strict=True)):
        part = 2 * (colours != colour) + (shops != shop)
        gradients, curvatures = np.bincount(part, shares - LABELS), np.bincount(part, shares * (1 - shares))
        contrast, variance = gradients / curvatures @ [1, -1, -1, 1], 1 / (1 / curvatures).sum()
        spread = (variance + 0.1 * (curvatures[0] - variance) + 2.0) ** 0.5
        z = min(abs(contrast) * variance, abs(gradients[0])) / spread
        if contrast * gradients[0] > 0 and z > 1:
            expected[f"colour={colour} and shop={shop}"] = z
    found = texts(propose(loss, values_as_parents(table, 0), test, 8, 100).rules, table)
    assert len(found) > 3 and found == sorted(expected, key=expected.get, reverse=True)


def test_small_tasks_propose_the_same_and_are_sent_no_more_than_they_may_hold(monkeypatch):
    limit, sizes, found = 400_000, [], []
    loss = settled(ROWS, LABELS).loss
    table, exchange = loss.design.table, loss.design.table.shards.exchange

    def measured(send, receive, groups):
        sizes[:] = exchange(send, lambda _, own: sum(part.nbytes for one in own for part in one), groups)
        return exchange(send, receive, groups)

    monkeypatch.setattr(table.shards, "exchange", measured)
    for task_bytes in (2**30, limit):
        table.shards.task_bytes = task_bytes
        found.append(texts(propose(loss, values_as_parents(table, 1), ScoreTest(2, 1), 8, 999).rules, table))
    assert found[0] and found[0] == found[1]
    assert len(sizes) > 2 and max(sizes) * COPIES <= limit


def test_a_parent_too_large_for_a_task_is_sampled():
    learner = settled(ROWS, LABELS, task_bytes=400_000)
    parents = choose_parents(learner.loss, learner.prior.strengths, 0)
    sizes = literal_matrix(parents.rules, learner.design.table, ROWS).sum(axis=1)
    assert (parents.rates[sizes > 2_000] < 1).all() and (parents.rates[sizes < 500] == 1).all()
    assert (sizes * parents.rates).max() == pytest.approx(400_000 / 4 / (COPIES * 30), rel=0.01)


def test_a_near_copy_of_a_stronger_candidate_is_not_admitted():
    loss = settled(ROWS, LABELS).loss
    table, test = loss.design.table, ScoreTest(4.0, 1.0)
    best = propose(loss, values_as_parents(table, 0), test, 8, 1).rules
    copy = Rules(best.antecedents - [1, 0, 0, 0], best.margins)  # its range ends one cell sooner

    def admitted(*rules):
        return texts(admit(loss, Candidates(Rules.joined(rules), np.ones(len(rules))), test, 9).rules, table)

    assert admitted(copy) == texts(copy, table)
    assert admitted(best, copy) == texts(best, table)


def test_only_columns_whose_combinations_tell_are_crossed():
    random = np.random.default_rng(0)
    values = random.integers(0, 20, (3, 20_000))
    rows = pa.table({name: categories(line) for name, line in zip("abc", values, strict=True)})
    effects, crossed = random.normal(size=(20, 20)), []
    for odds in (effects[values[0], values[2]], effects[values[0], 0] + effects[0, values[2]]):
        loss = settled(rows, (random.random(20_000) < expit(odds)).astype(int), (0.0, 0.2)).loss
        crossed.append(promising_pairs(loss, 1_000).tolist())
    assert crossed == [[[2, 0]], []]
