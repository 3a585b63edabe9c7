import csv

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from literal import literal_rules

from dac_tasks.modelling.training import train
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.rules.encoding import encode
from dac_tasks.rules.mining.cap_growth import mine_bag
from dac_tasks.settings import Settings


def mined(rows, labels, settings):
    columns = {
        str(at): encode(pa.chunked_array([values], pa.string()))
        for at, values in enumerate(zip(*rows, strict=True))
    }
    classes = sorted(set(labels))
    rules = mine_bag(columns, np.array([classes.index(label) for label in labels]), classes, settings)
    found = {
        (frozenset((int(c.column), c.value) for c in rule.when), rule.label): rule[2:5] for rule in rules
    }
    assert len(found) == len(rules)
    return found


def test_the_papers_six_rows_give_its_two_rules():
    transactions = ["ABDE", "BCE", "ABDE", "ABCE", "ABCDE", "BCD"]
    rows = [tuple(item if item in transaction else None for item in "ABCDE") for transaction in transactions]
    settings = Settings(preset="paper", min_support=0.3, min_confidence=0.51, min_chi2=0)
    assert mined(rows, list("+-+-+-"), settings) == {
        (frozenset({(0, "A"), (3, "D")}), "+"): (0.5, 1.0, 6.0),
        (frozenset({(2, "C")}), "-"): (0.5, 0.75, 3.0),
    }


def test_the_least_count_is_exact():
    rows, labels = [("a",)] * 7 + [(None,)] * 18, ["1"] * 7 + ["0"] * 18
    assert len(mined(rows, labels, Settings(preset="paper", min_support=0.28))) == 1
    assert not mined(rows, labels, Settings(preset="paper", min_support=0.281))


@hypothesis_settings(max_examples=300)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 120),
    width=st.integers(1, 6),
    classes=st.integers(1, 4),
    settings=st.builds(
        Settings,
        preset=st.just("paper"),
        min_support=st.sampled_from([0.001, 0.02, 0.1, 0.28]),
        min_confidence=st.sampled_from([0, 0.5, 0.8]),
        min_chi2=st.sampled_from([0, 1, 3.841]),
        coverage=st.booleans(),
        max_length=st.sampled_from([None, 1, 2]),
    ),
)
def test_the_miner_equals_a_literal_cap_tree(seed, size, width, classes, settings):
    random = np.random.default_rng(seed)
    codes = random.integers(0, 4, (size, width))
    rows = [tuple([None, "b", "a", "é"][code] for code in row) for row in codes]
    signal = np.where(random.random(size) < 0.7, codes[:, 0] + codes[:, -1] // 2, random.integers(0, 9, size))
    labels = [str(label) for label in signal % classes]
    assert mined(rows, labels, settings) == literal_rules(rows, labels, settings)


def test_more_items_than_sixteen_bits_can_rank():
    values = 70_000
    labels = [str(value % 2) for value in range(values)]
    settings = Settings(preset="paper", min_support=1e-6, min_chi2=0, min_confidence=1)
    found = mined([(f"v{value}",) for value in range(values)], labels, settings)
    assert len(found) == values
    assert found[frozenset({(0, "v69999")}), "1"][:2] == (1 / values, 1.0)


@pytest.mark.parametrize(
    ("name", "source", "support", "label"),
    [
        ("criteo-kaggle-day_0", "criteo-kaggle/day_0.gz", 0.01, None),
        ("criteo-kaggle-day_0", "criteo-kaggle/day_0.gz", 0.002, None),
        ("criteo-terabyte-day_0", "criteo-terabyte/day_0.gz", 0.002, None),
        ("breast-cancer", "tables/breast-cancer.data", 0.01, 0),
        ("car", "tables/car.data", 0.01, 6),
        ("house-votes", "tables/house-votes.data", 0.01, 0),
        ("mushroom", "tables/mushroom.data", 0.01, 0),
    ],
)
def test_the_rules_are_those_of_the_authors_program(shared, name, source, support, label):
    path = shared / "data" / source
    reading = {}
    if label is not None:
        width = path.read_text().split("\n")[0].count(",") + 1
        reading = {"label": label, "categorical": [at for at in range(width) if at != label]}
    settings = Settings(preset="paper", bags=1, negative_ratio=0, min_support=support, **reading)
    table = read_labelled([path], settings)
    model = train(table.rows, table.description, settings, name)

    with (shared / "expected" / f"{name}.minsup-{support}.tsv").open() as file:
        lines = list(csv.reader(file, delimiter="\t"))[1:]
    if "terabyte" in name:
        # That program leaves rows with no kept item out of the root's counts, and so misses this rule.
        lines.append(["C13=bf78d0d4 C18=a1eb1511", "0", 0.023276145, 0.990697674, 6.299249])
    expected = {(frozenset(when.split()), label): [*map(float, figures)] for when, label, *figures in lines}
    found = {(frozenset(map(str, rule.when)), rule.label): rule[2:5] for rule in model.rules}
    assert found.keys() == expected.keys()
    for key, figures in found.items():
        assert figures == pytest.approx(expected[key], abs=5.1e-7, rel=0)
