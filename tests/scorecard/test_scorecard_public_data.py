"""Real tables. But for Criteo's, the floors are on validation rows cut from the training rows."""

import dataclasses
import functools
import itertools
from collections import defaultdict

import numpy as np
import pytest
from made_up_rows import categories

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.modelling.training import train
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.rules.encoding import class_codes
from dac_tasks.rules.metrics import measure
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

pytestmark = pytest.mark.xdist_group("public data")  # the tests share their models

PAIRS_OF_IDS = "The goal, which 0.2.0 met: rules of 20 rows cannot hold what lies in pairs of rare ids."
SOURCES = {
    "Amazon": (["tables/amazon-access.csv"], {"label": "ACTION", "categorical": "1,2,3,4,5,6,7,8,9"}),
    "adult": (["tables/adult.data"], {"label": "14"}),
    "bank": (["tables/bank-full.csv"], {"label": "y"}),
    "tic-tac-toe": (["tables/tic-tac-toe.data"], {"label": "9"}),
    "car": (["tables/car.data"], {"label": "6"}),
}


@functools.cache
def split(shared, name):
    paths, columns = SOURCES.get(name, ([f"suite/{name}.parquet"], {"label": "y"}))
    table = read_labelled([shared / "data" / path for path in paths], Settings(**columns))
    rows = table.rows.filter(np.arange(table.rows.num_rows) % 5 != 4)
    held_out = np.arange(rows.num_rows) % 5 == 2
    return table.description, rows.filter(~held_out), rows.filter(held_out)


@functools.cache
def fitted(shared, name, max_rules=None):
    description, rows, _ = split(shared, name)
    return train(rows, description, Settings(max_rules=max_rules), name)


@pytest.mark.parametrize(
    ("name", "floor", "most_rules"),
    [
        pytest.param("Amazon", 0.875, 1_000, marks=pytest.mark.xfail(strict=True, reason=PAIRS_OF_IDS)),
        ("Amazon", 0.845, 1_000),
        ("adult", 0.92, 200),
        ("bank", 0.93, 300),
        ("tic-tac-toe", 0.999, 100),
        ("car", 0.995, 350),
        ("bank_churn", 0.862, 80),
        ("credit_card_default", 0.762, 200),
        ("online_shoppers", 0.925, 80),
    ],
)
def test_defaults_are_accurate_and_short(shared, name, floor, most_rules):
    (description, _, held_out), model = split(shared, name), fitted(shared, name)
    labels = class_codes(held_out[description.label], model.classes)
    assert (
        measure(Scorer(model).scores(held_out), labels, model.classes.index(model.positive))["auroc"] >= floor
    )
    assert len(model.rules) <= most_rules


def test_the_default_model_of_criteo_is_accurate_and_short(shared, criteo_scorecard):
    model = load_model(criteo_scorecard)
    rows = read_labelled([shared / "data/criteo-kaggle/day_5.gz"], Settings()).rows
    labels = class_codes(rows[model.description.label], model.classes)
    assert measure(Scorer(model).scores(rows), labels, model.classes.index(model.positive))["auroc"] >= 0.774
    assert len(model.rules) <= 2_000


@pytest.mark.parametrize("name", ["adult", "bank", "bank_churn", "credit_card_default", "online_shoppers"])
def test_the_rules_pass_a_review(shared, name):
    model, rows = fitted(shared, name), split(shared, name)[1]

    def matches(antecedents):
        rules = tuple(model.rules[0]._replace(when=when) for when in antecedents)
        return Scorer(dataclasses.replace(model, rules=rules)).matches(rows).astype(np.float32)

    met = matches([rule.when for rule in model.rules])
    sizes, both = met.sum(axis=1), met @ met.T
    assert sizes.min() >= 20
    # Rules that cancel, or that repeat each other, have nearly the same rows.
    assert np.tril(both / (sizes + sizes[:, None] - both), -1).max() <= 0.81
    # Nor is a rule another's opposite, as on both values of a column that has two.
    assert not ((both == 0) & (sizes + sizes[:, None] == rows.num_rows)).any()
    groups = defaultdict(list)
    for rule, size in zip(model.rules, sizes, strict=True):
        if len(rule.when) > 1:
            assert (
                size
                <= 0.95 * matches(itertools.combinations(rule.when, len(rule.when) - 1)).sum(axis=1).min()
            )
        elif rule.when[0].column in model.description.named("categorical"):
            groups[rule.when[0].column].append(rule.when)
    assert groups and all(matches(own).sum(axis=0).max() == 1 for own in groups.values())


@pytest.mark.parametrize("name", ["bank_churn", "credit_card_default", "online_shoppers"])
def test_columns_of_noise_beside_real_ones_get_no_rules(shared, name):
    (description, rows, _), random = split(shared, name), np.random.default_rng(0)
    noise = {"dust": ("numeric", random.random(rows.num_rows))}
    for size in (5, 300):
        noise[f"id{size}"] = "categorical", categories(random.integers(0, size, rows.num_rows))
    for column, (_, values) in noise.items():
        rows = rows.append_column(column, [values])
    fields = description.fields | {column: kind for column, (kind, _) in noise.items()}
    model = train(rows, dataclasses.replace(description, fields=fields), Settings(), name)
    assert len(model.rules) > 5 and not noise.keys() & model.columns


def test_the_order_of_rows_and_columns_changes_no_rule(shared):
    description, rows, _ = split(shared, "bank")
    shuffled = rows.take(np.random.default_rng(0).permutation(rows.num_rows)).select(rows.column_names[::-1])
    reversed_columns = dataclasses.replace(description, fields=dict(reversed(description.fields.items())))
    model = train(shuffled, reversed_columns, Settings(max_rules=30), "bank")
    assert len(model.rules) == 30 and model.rules == fitted(shared, "bank", 30).rules
