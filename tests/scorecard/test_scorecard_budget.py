import numpy as np
import pytest
from made_up_rows import clicks, learner_of, literal_matrix, table_of
from scipy.special import expit

from dac_tasks.rules.scorecard.budget.pruning import pruned, without_negligible
from dac_tasks.rules.scorecard.budget.selection import selected

ROWS, LABELS, TRUTH = clicks(8_000)


@pytest.fixture(scope="module")
def teacher():
    learner = learner_of(table_of(ROWS, LABELS)).stepped().revised().stepped()
    for turn in range(3):
        learner = learner.grown(2.5, turn).stepped()
    return learner.stepped()


def shares(loss):
    return expit(loss.points @ literal_matrix(loss.design.rules, loss.design.table, ROWS))


def test_dropping_negligible_rules_hardly_moves_a_score(teacher):
    smaller = without_negligible(teacher).loss
    assert len(smaller.points) < 0.9 * len(teacher.loss.points)
    assert np.abs(shares(smaller) - shares(teacher.loss)).mean() < 0.003


def test_both_ways_keep_the_budget_and_the_rate_and_selection_comes_closer(teacher):
    students = pruned(without_negligible(teacher), teacher.loss, 6).loss, selected(teacher.loss, 6, 8)
    assert [len(student.design.rules) - 1 for student in students] == [6, 6]
    assert [shares(student).mean() for student in students] == pytest.approx([LABELS.mean()] * 2, abs=0.003)
    by_pruning, by_selection = (np.abs(shares(one) - shares(teacher.loss)).mean() for one in students)
    assert by_selection < by_pruning
    assert np.abs(shares(students[1]) - TRUTH).mean() < 0.025
