"""Seeded simulations in which the truth is known."""

import numpy as np
import pytest
from evidence_helpers import outcomes_of
from scipy.stats import norm

from dac_tasks.rules.evidence.intervals import gain_interval
from dac_tasks.rules.evidence.passes import LocalPasses, measured

TRUTH, WEAKER = norm.cdf(1 / 2**0.5), norm.cdf(1 / (2 * 1.25) ** 0.5)  # of a shift by 1, with more noise


def plain(random, rows=600, rate=0.3):
    labels = (random.random(rows) < rate).astype(int)
    return labels + random.normal(size=rows), labels, {}


def rare(random):
    return plain(random, 1_500, 0.02)


def grouped(random):
    """A unit's rows share their label and most of their noise."""
    units = np.repeat(np.arange(100), random.integers(1, 12, 100))
    labels = (random.random(100) < 0.4).astype(int)[units]
    noise = 0.8**0.5 * random.normal(size=100)[units] + 0.2**0.5 * random.normal(size=len(units))
    return labels + noise, labels, {"units": units}


def sampling_weights(random):
    odds, labels, _ = plain(random)
    return odds, labels, {"weights": 1_000 * random.lognormal(0, 0.7, len(labels))}


def changing(random):
    """The signal is stronger at some times than at others. On average it gives about the same AUROC."""
    odds, labels, _ = plain(random, 800)
    blocks = np.arange(800) // 100
    return odds + 0.3 * labels * random.uniform(-(3**0.5), 3**0.5, 8)[blocks], labels, {"blocks": blocks}


@pytest.mark.parametrize("draw", [plain, rare, grouped, sampling_weights, changing])
def test_intervals_cover_the_truth_19_times_in_20(draw):
    random, covered, trials = np.random.default_rng(0), np.zeros(2), 1_500
    for _ in range(trials):
        odds, labels, ties = draw(random)
        noisier = odds + 0.5 * random.normal(size=len(odds))
        scored = {"own": outcomes_of(odds, labels, **ties), "other": outcomes_of(noisier, labels, **ties)}
        found, gains = measured(LocalPasses([scored].__iter__), [("own", "other")])
        (low, high), gain = found["own"].figures["auroc_interval"], gains["own", "other"]
        least, most = gain_interval(gain.auroc, gain.auroc_error)
        covered += [low < TRUTH < high, least < TRUTH - WEAKER < most]
    assert all(0.92 <= share <= 0.98 for share in covered / trials), covered / trials


def error_of(*parts):
    return measured(LocalPasses(lambda: ({"own": part} for part in parts)))[0]["own"].auroc_error


def test_the_error_is_delongs_however_the_rows_are_parted_or_counted():
    odds, labels, _ = plain(np.random.default_rng(1))
    odds = np.round(odds)
    wins = (np.sign(odds[labels == 1, None] - odds[labels == 0]) + 1) / 2
    expected = np.sqrt(wins.mean(axis=1).var() / len(wins) + wins.mean(axis=0).var() / wins.shape[1])
    whole = outcomes_of(odds, labels)
    assert error_of(whole) == pytest.approx(expected)
    assert error_of(whole.taken(np.arange(100)), whole.taken(np.arange(100, 600))) == pytest.approx(expected)
    (own_odds, own_labels), counts = np.unique([odds, labels], axis=1, return_counts=True)
    counted = outcomes_of(own_odds, own_labels.astype(int), weights=counts * 1.0, parts=counts * 1.0)
    assert error_of(counted) == pytest.approx(expected)


def test_one_unit_gives_no_certainty():
    odds, labels, _ = plain(np.random.default_rng(2))
    scored = {"own": outcomes_of(odds, labels, units=np.zeros(len(odds), int))}
    assert measured(LocalPasses([scored].__iter__))[0]["own"].figures["auroc_interval"] == [0, 1]


def test_a_few_rows_without_fault_give_no_certainty():
    scored = {"own": outcomes_of(np.arange(5.0), np.array([0, 0, 0, 1, 1]))}
    low, high = measured(LocalPasses([scored].__iter__))[0]["own"].figures["auroc_interval"]
    assert (low**2, high) == pytest.approx((0.025, 1), abs=1e-6)
