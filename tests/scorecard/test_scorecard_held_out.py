import numpy as np
import pytest
from made_up_rows import clicks, learner_of, table_of

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.points.held_out import base_shifts, beats_chance

BLANK = learner_of(table_of(*clicks(20_000)[:2]), (0.0, 0.5))


@pytest.fixture(scope="module")
def loss():
    return BLANK.stepped().stepped().stepped().loss


def test_fitted_points_beat_chance_and_the_class_rates_do_not(loss):
    assert beats_chance([loss]) and not beats_chance([BLANK.loss])


@pytest.mark.parametrize("bias", [-0.4, 0.0, 0.4])
def test_the_base_is_shifted_against_its_bias(loss, bias):
    points = loss.points.copy()
    points[0] += bias
    assert base_shifts([loss.at(points)]) == pytest.approx([-bias], abs=0.08)


def test_held_out_rows_that_are_unlucky_in_their_labels_shift_nothing():
    held_out = uniform(np.arange(20_000), 0, "held out") < 0.2
    labels = np.random.default_rng(1).random(20_000) < np.where(held_out, 0.024, 0.032)
    blank = learner_of(table_of(clicks(20_000)[0], labels.astype(np.int32)), (0.0, 0.2))
    assert base_shifts([blank.stepped().stepped().stepped().loss]) == pytest.approx([0], abs=0.02)
