"""Synthetic tables on which a learner is easily fooled."""

import numpy as np
import pyarrow as pa
import pytest
from made_up_rows import auroc, categories, clicks, fit, scores
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from dac_tasks.rules.scoring import Scorer


def drawn(random, odds):
    return (random.random(len(odds)) < expit(odds)).astype(int)


def frauds(seed, count):
    """About one row in a thousand is positive."""
    random = np.random.default_rng(seed)
    channel, till, amount = (
        random.integers(0, 6, count),
        random.integers(0, 700, count),
        random.normal(size=count),
    )
    odds = -7.5 + 1.4 * (channel == 2) + 0.6 * amount
    rows = pa.table({"channel": categories(channel), "till": categories(till), "amount": amount})
    return rows, drawn(random, odds), expit(odds)


@pytest.mark.parametrize(("seed", "count"), [(0, 25_000), (1, 80_000)])
def test_rare_events_keep_their_rate_and_no_rule_rests_on_one_of_them(seed, count):
    (rows, labels, _), (new, _, truth) = frauds(seed, count), frauds(9, 50_000)
    model = fit(rows, labels)
    scored = scores(model, new)[:, 1]
    assert scored.mean() == pytest.approx(labels.mean(), rel=0.1)
    highest = np.argsort(-scored)[:30]
    assert scored[highest].mean() < 5 * truth[highest].mean()
    positives = Scorer(model).matches(rows) @ labels
    assert all(count > 1 for rule, count in zip(model.rules, positives, strict=True) if rule.points > 0.2)


def test_no_signal_is_recorded():
    rows, labels, _ = clicks(4_000)
    assert fit(rows, labels).training["signal"]
    assert not fit(rows, np.random.default_rng(0).permutation(labels)).training["signal"]


def test_columns_of_noise_get_no_rules():
    random = np.random.default_rng(0)
    noise = {f"id{size}": categories(random.integers(0, size, 20_000)) for size in (8, 60, 500, 4_000)}
    plan, zone = random.integers(0, 4, (2, 20_000))
    rows = pa.table(
        noise | {"plan": categories(plan), "zone": categories(zone), "dust": random.random(20_000)}
    )
    model = fit(rows, drawn(random, 1.2 * (plan == 1) - 0.9 * (zone == 3) - 0.8))
    assert {" and ".join(map(str, rule.when)) for rule in model.rules} == {"plan=1", "zone=3"}


def test_values_that_behave_alike_share_a_rule():
    random = np.random.default_rng(0)
    trade = random.integers(0, 150, 40_000)
    rows, labels = pa.table({"trade": categories(trade)}), drawn(random, 1.1 * (trade % 3 - 1))
    model = fit(rows[:30_000], labels[:30_000])
    best = roc_auc_score(labels[30_000:], trade[30_000:] % 3)
    assert auroc(model, rows[30_000:], labels[30_000:]) > best - 0.01
    groups = [rule.when[0].members for rule in model.rules]
    assert len(groups) == 2 and sum(map(len, groups)) == len(set().union(*groups))


def test_a_set_stands_in_a_conjunction_and_may_hold_missing():
    random = np.random.default_rng(0)
    month, size = random.choice([*"abcdefgh", None], 20_000), random.integers(0, 40, 20_000).astype(float)
    odds = 2.5 * (np.isin(month, ["b", "e", None]) & (size > 20)) - 1.5
    (rule,) = fit(
        pa.table({"month": categories(month), "size": size}), drawn(random, odds), max_rules=1
    ).rules
    assert list(map(tuple, rule.when)) == [("month", "in", ("b", "e", None)), ("size", ">", 20.0)]


def test_the_curve_holds_the_chosen_size_and_a_tolerance_shortens_the_model():
    rows, labels, _ = clicks(6_000)
    models = [fit(rows, labels, tolerance=tolerance) for tolerance in (0, None, 0.08)]
    assert len(models[0].rules) >= len(models[1].rules) > len(models[2].rules) > 0
    best, _, short = (model.training["sizes"][model.training["chosen"]] for model in models)
    assert best["auroc"] - 0.08 <= short["auroc"] < best["auroc"] and len(models[2].rules) <= short["rules"]
    rules = [size["rules"] for size in models[1].training["sizes"]]
    assert rules == sorted(set(rules)) and len(rules) > 3


def test_no_rule_has_fewer_rows_than_asked():
    rows, labels, _ = clicks(6_000)
    assert 0 < Scorer(fit(rows, labels)).matches(rows).sum(axis=1).min() < 1_000
    assert Scorer(fit(rows, labels, min_rows=1_000)).matches(rows).sum(axis=1).min() >= 1_000
