import numpy as np
import pytest
from made_up_rows import clicks, learner_of, literal_matrix, table_of
from sklearn.metrics import log_loss

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.points.objective import Objective

ROWS, LABELS, _ = clicks(1_500)
STEP = 0.01


@pytest.fixture(scope="module", params=[2, 3])
def case(request):
    """Labels, and an objective with listed and grown rules and held-out rows, away from its optimum."""
    labels = LABELS + (request.param == 3) * (np.arange(len(LABELS)) % 3 == 0)
    objective = learner_of(table_of(ROWS, labels, request.param), (0.0, 0.2)).grown(2.0, 0).objective
    assert len(objective.loss.design.grown)
    return labels, moved(objective, np.random.default_rng(0).normal(0, 0.1, len(objective.loss.points)))


def moved(objective, move):
    return Objective(objective.loss.at(objective.loss.points + move), objective.penalty)


def directions(objective):
    return np.random.default_rng(1).normal(0, 0.3, (3, len(objective.loss.points)))


def test_the_loss_is_scikit_learns(case):
    labels, (loss, _) = case
    rules, classes = loss.design.rules, labels.max() + 1
    by_class = np.eye(classes)[rules.margins + (classes == 2)] * loss.points[:, None]
    powers = np.exp(literal_matrix(rules, loss.design.table, ROWS).T @ by_class)
    shares, held = powers / powers.sum(axis=1, keepdims=True), uniform(np.arange(1_500), 0, "held out") < 0.2
    assert loss.value == pytest.approx(log_loss(labels[~held], shares[~held], normalize=False), rel=1e-5)
    expected = [log_loss(labels[held], shares[held], normalize=False), held.sum()]
    assert loss.held_out == pytest.approx(expected, rel=1e-5)


def test_the_gradient_is_the_finite_difference_of_the_value(case):
    _, objective = case
    for move in directions(objective):
        difference = moved(objective, STEP * move).value - moved(objective, -STEP * move).value
        assert objective.gradient @ move == pytest.approx(difference / (2 * STEP), rel=2e-3, abs=0.05)


def test_the_hessian_is_the_finite_difference_of_the_gradient(case):
    _, objective = case
    for move in directions(objective):
        difference = moved(objective, STEP * move).gradient - moved(objective, -STEP * move).gradient
        np.testing.assert_allclose(
            objective.hessian_times(move), difference / (2 * STEP), rtol=2e-3, atol=0.05
        )


def test_the_curvatures_are_the_hessians_diagonal(case):
    _, (loss, _) = case
    for at in range(0, len(loss.points), 17):
        column = loss.hessian_times(1.0 * (np.arange(len(loss.points)) == at))
        assert loss.curvatures[at] == pytest.approx(column[at], rel=1e-3)


def test_the_penalty_is_that_of_the_best_slopes(case):
    _, (loss, penalty) = case
    offsets, trends = loss.points - penalty.centres, penalty.trends.toarray().T
    system = np.vstack([trends * penalty.precisions[:, None] ** 0.5, np.diag(penalty.slope_precisions**0.5)])
    wanted = np.append(offsets * penalty.precisions**0.5, np.zeros(trends.shape[1]))
    assert penalty.value(loss.points) == pytest.approx(np.linalg.lstsq(system, wanted)[1][0] / 2)
