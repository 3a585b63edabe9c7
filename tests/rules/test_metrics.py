import functools

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from dac_tasks.rules import metrics
from dac_tasks.rules.evidence.ranking import Ranking


@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([2, 5, 10**6]), st.booleans())
def test_figures_equal_scikit_learns_ties_included(seed, classes, levels, is_weighted):
    random = np.random.default_rng(seed)
    labels = np.append(np.arange(classes), random.integers(0, classes, 300))
    scores = random.integers(1, levels + 1, (len(labels), classes)).astype(float)
    scores /= scores.sum(axis=1, keepdims=True)
    weights = random.uniform(0.1, 9, len(labels)) if is_weighted else None
    found, weighted = metrics.measure(scores, labels, 1, weights), {"sample_weight": weights}
    own, hits, flagged = scores[:, 1], labels == 1, scores.argmax(axis=1) == 1
    auroc = reference.roc_auc_score(labels, own if classes == 2 else scores, multi_class="ovr", **weighted)
    false, true, thresholds = reference.roc_curve(hits, own, drop_intermediate=False, **weighted)
    expected = {
        "auroc": auroc,
        "gini": 2 * auroc - 1,
        "ks": np.abs(true - false).max(),
        "average_precision": reference.average_precision_score(hits, own, **weighted),
        "log_loss": reference.log_loss(labels, scores, **weighted),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-11)
    assert found["decisions"]["recall"] == pytest.approx(reference.recall_score(hits, flagged, **weighted))
    on_curve = np.isin(thresholds, [np.inf, *found["thresholds"][1:]])
    np.testing.assert_allclose(found["roc"], np.column_stack([false, true])[on_curve], atol=1e-5)
    for band in found["bands"][::4]:
        both = reference.precision_recall_fscore_support(
            hits, own >= band["from"], average="binary", **weighted
        )
        assert (band["precision"], band["recall"]) == pytest.approx(both[:2])
        assert band["lift"] == pytest.approx(band["rate"] / np.average(hits, weights=weights))


@given(st.integers(0, 10**6))
def test_auroc_is_exact_from_parts(seed):
    random = np.random.default_rng(seed)
    scores, positive = random.integers(0, 30, 400) / 30, random.random(400) < 0.3
    parts = [Ranking.of(scores[start::3], positive[start::3]) for start in range(3)]
    merged = functools.reduce(Ranking.merged, parts)
    assert merged.auroc == pytest.approx(reference.roc_auc_score(positive, scores), abs=1e-12)


def test_too_many_scores_are_rounded_alike_in_any_order_also_near_one():
    random = np.random.default_rng(0)
    positive = random.random(40_000) < 0.3
    scores = 1 / (1 + np.exp(-15 - positive - random.normal(size=len(positive))))
    parts = [Ranking.of(scores[start::8], positive[start::8]) for start in range(8)]
    first, second = (functools.reduce(lambda a, b: a.merged(b, 2_000), own) for own in (parts, parts[::-1]))
    assert 1_000 < len(first.scores) <= 2_000 and np.array_equal(first[:3], second[:3])
    assert first.auroc == pytest.approx(reference.roc_auc_score(positive, scores), abs=1e-5)


def test_one_class_has_no_auroc():
    found = metrics.measure(np.array([[0.4, 0.6], [0.7, 0.3]]), np.array([0, 0]), 1)
    assert [found[name] for name in ("auroc", "gini", "ks", "average_precision")] == [None] * 4


def test_the_interval_of_an_experiments_folds_is_students():
    values = [0.66, 0.68, 0.67, 0.71, 0.65]
    expected = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert metrics.mean_with_interval(values) == pytest.approx((0.674, expected.low, expected.high))
