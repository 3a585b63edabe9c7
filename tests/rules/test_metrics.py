import statistics

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import log_loss, roc_auc_score

from dac_tasks.rules import metrics


@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([2, 5, 10**6]))
def test_figures_equal_scikit_learns_ties_included(seed, classes, levels):
    random = np.random.default_rng(seed)
    labels = np.append(np.arange(classes), random.integers(0, classes, 300))
    scores = random.integers(1, levels + 1, (len(labels), classes)).astype(float)
    scores /= scores.sum(axis=1, keepdims=True)
    found = metrics.measure(scores, labels, 1)
    expected = roc_auc_score(labels, scores[:, 1] if classes == 2 else scores, multi_class="ovr")
    assert found["auroc"] == pytest.approx(expected, abs=1e-12)
    assert found["log_loss"] == pytest.approx(log_loss(labels, scores))
    assert (found["roc"][0], found["roc"][-1]) == ([0, 0], [1, 1])
    assert sum(part["rows"] * part["rate"] for part in found["calibration"]) == pytest.approx(
        sum(labels == 1)
    )


@given(st.integers(0, 10**6))
def test_auroc_is_exact_from_parts_and_ranges(seed):
    random = np.random.default_rng(seed)
    scores, positive = random.integers(0, 30, 400) / 30, random.random(400) < 0.3
    part = random.integers(0, 3, 400)
    stretches = []
    for low, high in ((0, 0.2), (0.2, 0.5), (0.5, 1)):
        masks = [(part == number) & (scores >= low) & (scores < high) for number in range(3)]
        stretches.append(metrics.shrink(metrics.merge([metrics.rank(scores[m], positive[m]) for m in masks])))
    assert metrics.area(stretches) == pytest.approx(roc_auc_score(positive, scores), abs=1e-12)


def test_one_class_has_no_auroc():
    assert metrics.measure(np.array([[0.4, 0.6], [0.7, 0.3]]), np.array([0, 0]), 1)["auroc"] is None


def test_the_interval_is_students():
    values = [0.66, 0.68, 0.67, 0.71, 0.65]
    expected = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert metrics.mean_with_interval(values) == pytest.approx((0.674, expected.low, expected.high))


def test_the_interval_of_one_folds_rows_covers_the_true_auroc_19_times_in_20():
    random, labels, covered = np.random.default_rng(0), (np.arange(2_000) < 200).astype(int), 0
    truth = statistics.NormalDist().cdf(1 / 2**0.5)
    for _ in range(500):
        scores = 1 / (1 + np.exp(-labels - random.normal(size=len(labels))))
        _, low, high = metrics.auroc_with_interval(
            metrics.measure(np.column_stack([1 - scores, scores]), labels, 1)
        )
        covered += low < truth < high
    assert 0.92 < covered / 500 < 0.98
