import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_rows import auroc, blank_model, categories, clicks, fit, scores
from scipy.special import expit, softmax
from scipy.stats import chi2_contingency

from dac_tasks.rules.scorecard.fitting import fit_scorecard
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

ROWS, LABELS, _ = clicks(12_000)
NEW_ROWS, NEW_LABELS, TRUTH = clicks(8_000, seed=1)


@pytest.fixture(scope="module")
def model():
    return fit(ROWS, LABELS)


def error(model):
    return np.abs(scores(model, NEW_ROWS)[:, 1] - TRUTH).mean()


def test_scores_are_the_true_probabilities(model):
    assert error(model) < 0.025
    assert model.base[0] == 0
    assert {rule.label for rule in model.rules} == {"1"}


def test_one_plain_conjunction_is_not_spread_over_all_combinations_of_its_columns(model):
    assert sum({one.column for one in rule.when} == {"colour", "age"} for rule in model.rules) < 20


def test_single_conditions_cannot_learn_the_conjunction():
    singles = fit(ROWS, LABELS, max_length=1)
    assert {len(rule.when) for rule in singles.rules} == {1}
    assert error(singles) > 0.06


def test_a_small_budget_finds_the_rules_that_made_the_rows():
    small = fit(ROWS, LABELS, max_rules=6)
    found = {" and ".join(map(str, rule.when)) for rule in small.rules}
    assert found >= {"age > 60", "age is missing", "colour=blue and age <= 30"}
    assert error(small) < 0.025


@pytest.mark.parametrize(("most", "longest"), [(1, 4), (7, 2), (30, 1), (30, 3)])
def test_limits_hold(most, longest):
    limited = fit(ROWS[:3000], LABELS[:3000], max_rules=most, max_length=longest)
    assert 0 < len(limited.rules) <= most
    assert max(len(rule.when) for rule in limited.rules) <= longest


def test_figures_are_those_of_the_training_rows_and_important_rules_come_first(model):
    matches = Scorer(model).matches(ROWS)
    for rule, matched in zip(model.rules, matches, strict=True):
        table = np.histogram2d(matched, LABELS, 2)[0]
        assert rule.support == pytest.approx(LABELS[matched].sum() / len(LABELS), rel=1e-4)
        assert rule.confidence == pytest.approx(LABELS[matched].mean(), rel=1e-4)
        assert rule.chi2 == pytest.approx(chi2_contingency(table, correction=False).statistic, rel=1e-4)
    spreads = np.abs([rule.points for rule in model.rules]) * matches.std(axis=1)
    assert (np.diff(spreads) <= 1e-9).all()
    assert len({frozenset(rule.when) for rule in model.rules}) == len(model.rules)


def test_subsampled_negatives_leave_scores_at_the_real_rate():
    kept = (LABELS == 1) | (np.arange(len(LABELS)) % 4 == 0)
    subsampled = fit(ROWS.filter(kept), LABELS[kept], keep_rates=[0.25, 1.0])
    assert scores(subsampled, NEW_ROWS)[:, 1].mean() == pytest.approx(TRUTH.mean(), rel=0.05)
    first = Scorer(subsampled).matches(ROWS)[0]
    assert subsampled.rules[0].confidence == pytest.approx(LABELS[first].mean(), abs=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_labels_give_a_small_model_that_knows_nothing(seed):
    random = np.random.default_rng(seed)
    shuffled = fit(ROWS[:4000], random.permutation(LABELS[:4000]))
    assert len(shuffled.rules) <= 5
    assert scores(shuffled, NEW_ROWS)[:, 1].std() < 0.05
    assert auroc(shuffled, NEW_ROWS, random.permutation(NEW_LABELS)) == pytest.approx(0.5, abs=0.03)


def test_chunks_and_dictionaries_do_not_matter(model):
    def reordered(column):
        values = column.cast(pa.string()).combine_chunks()
        dictionary = pa.array(["unused", *sorted(set(values.to_pylist()), reverse=True)])
        return pa.DictionaryArray.from_arrays(pa.compute.index_in(values, dictionary), dictionary)

    chunks = [
        pa.table({name: reordered(chunk[name]) if name in ("colour", "shop") else chunk[name]
                  for name in chunk.column_names})
        for chunk in (ROWS[:5], ROWS[5:7000], ROWS[7000:])
    ]  # fmt: skip
    assert fit(pa.concat_tables(chunks), LABELS) == model


def test_pairs_of_rare_values_are_learnt():
    random = np.random.default_rng(0)
    users, items = random.integers(0, 50, (2, 24_000))
    labels = (random.random(len(users)) < expit(random.normal(0, 2, (50, 50))[users, items])).astype(int)
    rows = pa.table({"user": categories(users), "item": categories(items)})
    assert auroc(fit(rows[:20_000], labels[:20_000]), rows[20_000:], labels[20_000:]) > 0.78
    pruned = fit(rows[:20_000], labels[:20_000], max_rules=150)
    assert len(pruned.rules) == 150
    assert auroc(pruned, rows[20_000:], labels[20_000:]) > 0.78


def test_many_rare_rules_are_found_with_most_of_their_points():
    random = np.random.default_rng(0)
    planted = random.random((30, 30)) < 0.05
    shops, items = random.integers(0, 30, (2, 60_000))
    labels = (random.random(60_000) < expit(-1.5 + 2 * planted[shops, items])).astype(int)
    rows = pa.table({"shop": categories(shops), "item": categories(items)})
    scored = scores(fit(rows, labels), rows)[:, 1]
    assert scored[planted[shops, items]].mean() == pytest.approx(expit(0.5), abs=0.03)
    assert scored[~planted[shops, items]].std() < 0.02


def test_three_conditions_are_found_where_no_two_tell():
    random = np.random.default_rng(0)
    bits = random.integers(0, 2, (5, 6000))
    labels = (random.random(6000) < np.where(bits[:3].sum(axis=0) % 2, 0.9, 0.1)).astype(int)
    rows = pa.table({name: categories(line) for name, line in zip("abcde", bits, strict=True)})
    assert auroc(fit(rows[:5000], labels[:5000]), rows[5000:], labels[5000:]) > 0.87


def test_a_narrow_range_within_a_category_is_one_rule_with_two_ends():
    random = np.random.default_rng(0)
    route, minute = random.integers(0, 4, 30_000), random.integers(0, 300, 30_000).astype(float)
    late = (route == 2) & (minute > 120) & (minute <= 131)
    labels = (random.random(30_000) < np.where(late, 0.95, 0.1)).astype(int)
    rows = pa.table({"route": categories(route), "minute": minute})
    (rule,) = fit(rows, labels, max_rules=1).rules
    assert set(map(str, rule.when)) == {"route=2", "minute > 120", "minute <= 131"}
    assert max(len(rule.when) for rule in fit(rows, labels, max_length=2).rules) == 2


def test_a_rare_value_that_is_sure_gets_its_rule_beside_strong_common_ones():
    rare = np.arange(len(LABELS)) < 30
    rows = ROWS.append_column("coupon", categories(np.where(rare, "gold", np.arange(len(LABELS)) % 50)))
    model = fit(rows, np.where(rare, 1, LABELS))
    assert scores(model, rows[:30])[:, 1].mean() > 0.75 > 2 * TRUTH.mean()


def test_each_round_is_shown_and_kept_in_the_model():
    shown = []
    model = fit_scorecard(
        ROWS, LABELS, np.arange(len(LABELS)), [1, 1], blank_model(ROWS), Settings(), shown.append
    )
    np.testing.assert_allclose(model.training["curve"], shown, rtol=1e-4)
    assert [reached.round for reached in shown] == list(range(len(shown)))
    assert min(reached.held_out_loss for reached in shown) < shown[0].held_out_loss


def test_more_classes_are_calibrated_and_share_the_budget():
    random = np.random.default_rng(0)
    kind, size = random.integers(0, 4, 6000), random.integers(0, 10, 6000).astype(float)
    truth = softmax(
        np.column_stack([2.0 * (kind == 0), 1.5 * (size > 4), 2.0 * (kind == 1) * (size <= 2)]), axis=1
    )
    labels = (random.random((6000, 1)) > truth.cumsum(axis=1)).sum(axis=1)
    rows = pa.table({"kind": categories(kind), "size": size})
    assert np.abs(scores(fit(rows, labels, classes=3), rows) - truth).mean() < 0.02
    assert [len(fit(rows, labels, classes=3, max_rules=most).rules) for most in (2, 7)] == [2, 3]


def test_a_class_without_rows_scores_next_to_nothing():
    absent = fit(ROWS[:500], LABELS[:500], classes=3)
    assert scores(absent, NEW_ROWS)[:, 2].max() < 0.01


NUMBERS = st.one_of(st.none(), st.floats(allow_nan=False), st.sampled_from([0.0, 1.0, math.inf, -math.inf]))
ROW = st.tuples(st.sampled_from([None, "a", "b", ""]), NUMBERS, st.integers(0, 2))


@settings(max_examples=40)
@given(
    st.lists(ROW, min_size=1, max_size=12),
    st.sampled_from([1, 12]),
    st.sampled_from([["word"], ["number"], ["word", "number", "empty", "constant"], ["empty", "constant"]]),
    st.sampled_from([2, 3]),
    st.sampled_from([None, 1, 3]),
)
def test_any_small_table_gives_a_usable_model(records, copies, columns, classes, most):
    words, numbers, labels = zip(*records * copies, strict=True)
    table = {
        "word": categories(words),
        "number": pa.array(numbers, pa.float64()),
        "empty": pa.nulls(len(words), pa.float64()),
        "constant": categories(["same"] * len(words)),
    }
    rows, labels = pa.table(table).select(columns), np.array(labels) % classes
    small = fit(rows, labels, classes=classes, max_rules=most)
    assert len(small.rules) <= (most or 1000)
    assert all(math.isfinite(c.value) for rule in small.rules for c in rule.when if c.operator in ("<=", ">"))
    shares = np.bincount(labels, minlength=classes) / len(labels)
    assert scores(small, rows).mean(axis=0) == pytest.approx(shares, abs=0.05 + 1 / (1 + len(labels)))
