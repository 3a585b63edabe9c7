import numpy as np
import pyarrow as pa
import pytest
from made_up_rows import categories, clicks, learner_of, table_of
from scipy.special import expit


def test_a_familys_precision_is_that_of_the_effects_that_made_the_rows():
    random = np.random.default_rng(0)
    values, spreads = random.integers(0, 300, (3, 40_000)), np.array([1.0, 0.3, 0.0])
    odds = sum(random.normal(0, spread, 300)[line] for spread, line in zip(spreads, values, strict=True))
    rows = pa.table({name: categories(line) for name, line in zip("abc", values, strict=True)})
    learner = learner_of(table_of(rows, (random.random(40_000) < expit(odds)).astype(int))).stepped()
    for _ in range(8):
        learner = learner.revised().stepped()
    assert learner.prior.family_precisions**-0.5 == pytest.approx(spreads, rel=0.15, abs=0.08)


def test_the_parabolas_lead_to_the_lassos_optimum():
    learner = learner_of(table_of(*clicks(5_000)[:2])).stepped().grown(2.0, 0)
    for _ in range(60):
        learner = learner.stepped()
    prior, gradient = learner.prior, learner.loss.gradient[learner.design.first_grown :]
    z_scores, active = np.abs(gradient) / prior.scales, prior.strengths > 0.5
    # Karush, Kuhn and Tucker: a rule with points is pulled by exactly the threshold, and no rule by more.
    assert active.any() and z_scores[active] == pytest.approx(2.0, rel=0.05)
    assert z_scores.max() < 2.1


def test_freeing_unshrinks_the_sure_rules():
    learner = learner_of(table_of(*clicks(5_000)[:2])).stepped().grown(2.0, 0).stepped()
    learner = learner.with_sure_rules_freed()
    for _ in range(60):
        learner = learner.stepped()
    prior, gradient = learner.prior, learner.loss.gradient[learner.design.first_grown :]
    # At the optimum a rule is pulled by the derivative of lasso arctan(c s) / c.
    slopes, sure = prior.lasso / (1 + (prior.concavity * prior.strengths) ** 2), prior.strengths > 3
    assert sure.any() and (slopes[sure] < 2.0).all()
    assert (np.abs(gradient) / prior.scales)[sure] == pytest.approx(slopes[sure], abs=0.05)
