"""Clauses as arrays, against the rows that their written conditions match."""

import numpy as np
import pyarrow as pa
import pytest
from made_up_rows import categories, clicks, literal_matrix, random_clauses, table_of

from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.search.census import IDLE, Census
from dac_tasks.rules.scorecard.search.seeds import seeds_of
from dac_tasks.rules.scorecard.teacher.factors import NO_CROSSES

ROWS, LABELS, _ = clicks(6_000)
ROWS = ROWS.append_column("town", categories(np.array(ROWS["shop"].cast(pa.string()), int) // 2))


@pytest.fixture(scope="module")
def table():
    return table_of(ROWS, LABELS)


@pytest.fixture(scope="module")
def clauses(table):
    return Clauses.of(table.terms, random_clauses(table, 200, np.random.default_rng(0))[1:])


def matrix(table, clauses):
    return literal_matrix(clauses.listed(), table, ROWS) > 0


def test_equal_clauses_have_equal_keys_whatever_the_order_of_their_terms(table, clauses):
    turned = Clauses(table.terms, clauses.margins, clauses.numbers[:, ::-1])
    assert (clauses + turned).distinct().listed() == list(dict.fromkeys(clauses.listed()))
    assert len(clauses.for_margins(3).distinct()) == 3 * len(clauses.distinct())


def test_a_joined_clause_has_the_rows_of_both_parts(table, clauses):
    numbers = np.roll(clauses.numbers[:, 0], 1)
    both = matrix(table, clauses) & matrix(table, Clauses(table.terms, clauses.margins, numbers[:, None]))
    possible, joined = clauses.joined(numbers)
    assert np.array_equal(matrix(table, joined), both[possible])
    assert len(possible) < len(clauses) and not np.delete(both, possible, axis=0).any()


def test_a_complement_has_the_other_rows(table, clauses):
    sets = clauses[clauses.are_groups]
    others = Clauses(table.terms, sets.margins, table.terms.complements(sets.numbers[:, 0])[:, None])
    assert len(sets) > 10 and np.array_equal(matrix(table, others), ~matrix(table, sets))


def test_a_looser_clause_keeps_the_rows_with_fewer_conditions(table, clauses):
    owners, looser = clauses.looser()
    assert (matrix(table, looser) >= matrix(table, clauses)[owners]).all()
    assert (looser.total("conditions") < clauses.total("conditions")[owners]).all()


@pytest.mark.parametrize("share", [1.0, 0.1])
def test_no_idle_condition_is_left_even_if_only_an_excerpt_is_counted(table, clauses, share):
    shorter = Census(table, seeds_of(table, 20, NO_CROSSES), share).without_idle(clauses)
    owners, looser = shorter.looser()
    assert 5 < np.count_nonzero(shorter.keys != clauses.keys) < 100
    assert (matrix(table, shorter).sum(axis=1)[owners] <= IDLE * matrix(table, looser).sum(axis=1)).all()
