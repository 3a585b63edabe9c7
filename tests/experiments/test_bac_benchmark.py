import itertools

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.paper import bac
from dac_tasks.rules.encoding import Coded

pytest.importorskip("fim", reason="pyfim is an optional package of the benchmarks")


def random_bag(rows, columns):
    random = np.random.default_rng(0)
    coded = {f"c{at}": Coded(random.integers(-1, 2, rows), pa.array(["a", "b"])) for at in range(columns)}
    return bac.Bag(coded, random.integers(0, 2, rows), ("no", "yes"))


def test_every_frequent_rule_is_mined_and_each_kept_one_covers_a_new_row():
    bag = random_bag(101, 4)
    codes = np.column_stack([column.codes for column in bag.columns.values()])
    frequent = 0
    for when in itertools.product((None, 0, 1), repeat=4):
        tests = [codes[:, at] == code for at, code in enumerate(when) if code is not None]
        if tests:
            counts = np.bincount(bag.labels[np.all(tests, axis=0)], minlength=2)
            frequent += np.count_nonzero((counts >= 3) & (2 * counts >= counts.sum()))
    mined = bac.mine_then_prune(bag, 0.025)
    assert mined.found == frequent > len(mined.kept) > 0

    uncovered = np.ones(101, bool)
    for rule in mined.kept:
        matched = np.all(
            [bag.columns[name].codes == "ab".index(value) for name, _, value in rule.when], axis=0
        )
        correct = matched & (bag.labels == bag.classes.index(rule.label))
        assert (rule.support, rule.confidence) == pytest.approx(
            (correct.mean(), correct.sum() / matched.sum())
        )
        assert (correct & uncovered).any()
        uncovered &= ~matched


def test_a_run_is_ended_at_the_memory_cap():
    ended = bac.run_capped(bac.mine_then_prune, random_bag(100, 18), 0.01, megabytes=20, seconds=60)
    assert ended.startswith("over 20 MB")
