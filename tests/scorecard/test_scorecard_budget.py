import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from made_up_rows import clicks, learner_of, literal_matrix, table_of
from scipy.special import expit

from dac_tasks import DACClassifier
from dac_tasks.rules.scorecard.budget.pruning import pruned, without_negligible
from dac_tasks.rules.scorecard.budget.quadratic import with_ridge
from dac_tasks.rules.scorecard.budget.selection import selected
from dac_tasks.rules.scorecard.budget.simplifying import simplified
from dac_tasks.rules.scorecard.data.antecedents import Rules, packed
from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.points.objective import LogLoss, Targets
from dac_tasks.rules.scorecard.points.solver import newton_step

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


def test_a_small_budget_prefers_a_round_cut_only_where_it_costs_nothing():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"smooth": random.uniform(0, 2000, 20_000), "sharp": random.integers(0, 200, 20_000)})
    labels = random.random(20_000) < expit(rows["smooth"] / 1000 + 2 * (rows["sharp"] > 137) - 2)
    rules = DACClassifier(max_rules=3).fit(rows, labels).rules_["when"]
    cuts = sorted((float(when.split()[-1]), when.split()[0]) for when in rules)
    assert cuts[0] == (137, "sharp") and all(cut % 100 == 0 for cut, _ in cuts[1:])


def test_two_ranges_that_cancel_and_a_needless_column_give_way():
    random = np.random.default_rng(0)
    x, other = random.integers(0, 50, (2, 8_000)).astype(float)
    rows = pa.table({"x": x, "copy": x, "other": other})
    labels = random.random(8_000) < expit(3 * ((x > 30) & (x <= 33)) + (x <= 10) + (other > 20) - 2)
    table = table_of(rows, labels.astype(int))
    vocabulary, teacher = (
        table.vocabulary,
        learner_of(table).stepped().revised().stepped().grown(3, 0).stepped(),
    )

    def above(column, cut):
        return packed(vocabulary.starts[column] + 1 + cut, vocabulary.starts[column + 1] - 1)

    held = Rules.of(np.array([[above(0, 30)], [above(0, 33)], [above(1, 10)]]), 0, 4)
    offers = Rules.of(np.array([[above(0, 10)], [above(2, 20)]]), 0, 4)
    design, targets = (
        Design.of(table, 1, held[:0], held, "student"),
        Targets(teacher=teacher.loss.on_shard.predictor),
    )
    student = LogLoss(design, targets, np.zeros(4))
    for _ in range(6):
        student = newton_step(with_ridge(student))
    runs = simplified(student, offers, 1_000, 8).design.grown.antecedents[:, 0].tolist()
    found = {" and ".join(map(str, vocabulary.conditions(run >> 32, run & 0xFFFFFFFF))) for run in runs}
    assert found == {"x > 30 and x <= 33", "x > 10", "other > 20"}
