import numpy as np
import pytest
from made_up_rows import clicks, learner_of, literal_matrix, table_of
from sklearn.linear_model import LogisticRegression

from dac_tasks.rules.scorecard.points.objective import Objective, Penalty
from dac_tasks.rules.scorecard.points.preconditioner import Preconditioner
from dac_tasks.rules.scorecard.points.solver import newton_step

ROWS, LABELS, _ = clicks(3_000)


@pytest.mark.parametrize("classes", [2, 3])
def test_newtons_steps_reach_the_optimum_that_scikit_learn_finds(classes):
    labels = LABELS + (classes == 3) * (np.arange(len(LABELS)) % 3 == 0)
    table = table_of(ROWS, labels, classes)
    loss = learner_of(table).loss
    penalty = Penalty.ridge(np.full(len(loss.points), 5.0), np.zeros(len(loss.points)))
    for _ in range(12):
        # Only the penalty holds the level that several classes share, which takes more iterations to find.
        loss = newton_step(Objective(loss, penalty), 8 if classes == 2 else 60)
    rules = loss.design.rules
    matrix = literal_matrix(rules[rules.margins == 0], table, ROWS).T
    peer = LogisticRegression(C=1 / 5, fit_intercept=False, solver="newton-cg", tol=1e-9).fit(matrix, labels)
    for margin, expected in enumerate(peer.coef_):
        np.testing.assert_allclose(loss.points[rules.margins == margin], expected, atol=3e-3)


def test_a_step_from_absurd_points_lowers_the_objective():
    loss, penalty = learner_of(table_of(ROWS, LABELS)).objective
    start = Objective(loss.at(np.random.default_rng(0).normal(0, 5, len(loss.points))), penalty)
    assert Objective(newton_step(start), penalty).value < start.value


def test_the_preconditioner_is_symmetric_and_far_better_than_the_diagonal():
    objective = learner_of(table_of(ROWS, LABELS)).objective
    units = np.eye(len(objective.loss.points))
    hessian = np.array([objective.hessian_times(unit) for unit in units])
    inverse = np.array([*map(Preconditioner(objective, np.zeros(len(units))), units)])
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-9)

    def condition_number(matrix):
        values = np.linalg.eigvals(matrix).real
        assert values.min() > 0
        return values.max() / values.min()

    assert condition_number(inverse @ hessian) < condition_number(hessian / hessian.diagonal()) / 10
