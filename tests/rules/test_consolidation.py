import pytest
from hypothesis import given
from hypothesis import strategies as st

from dac_tasks.rules.mining.consolidation import consolidate
from dac_tasks.rules.model import Condition, Rule

A, B = Condition("x", "=", "a"), Condition("y", "=", "b")
shares = st.floats(0.001, 1)
rules = st.builds(
    Rule,
    st.sampled_from([(A,), (B,), (A, B), (B, A)]),
    st.sampled_from("01"),
    shares,
    shares,
    st.floats(0, 99),
)


@pytest.mark.parametrize(
    ("merge", "figures"), [("max", (0.5, 0.8, 9)), ("min", (0.2, 0.6, 4)), ("product", (0.6, 0.92, 9))]
)
def test_the_same_set_and_label_become_one_rule(merge, figures):
    found = [Rule((A, B), "1", 0.2, 0.8, 9), Rule((B, A), "1", 0.5, 0.6, 4), Rule((A, B), "0", 0.1, 0.7, 1)]
    merged, other = consolidate(found, merge)
    assert merged[2:5] == pytest.approx(figures)
    assert other == found[2]


@given(st.lists(rules, max_size=30), st.sampled_from(["max", "min", "product"]), st.randoms())
def test_order_does_not_matter(found, merge, random):
    assert consolidate(random.sample(found, len(found)), merge) == consolidate(found, merge)
