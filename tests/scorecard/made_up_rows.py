"""Synthetic tables with known odds, and the few steps that every scorecard test takes."""

import numpy as np
import pyarrow as pa
from scipy.special import expit

from dac_tasks.description import Description
from dac_tasks.rules.consolidation import voting_model
from dac_tasks.rules.metrics import measure
from dac_tasks.rules.scorecard.fitting import fit_scorecard
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings


def categories(values):
    return pa.array(
        [None if value is None else str(value) for value in values], pa.string()
    ).dictionary_encode()


def clicks(count, seed=0):
    """Rows, labels and true probabilities: a value, a range, a gap, and a value with a range."""
    random = np.random.default_rng(seed)
    colour, shop = random.choice(["red", "green", "blue"], count), random.integers(0, 20, count)
    age, unknown = random.integers(0, 100, count).astype(float), random.random(count) < 0.1
    known_age = np.where(unknown, np.nan, age)
    odds = (
        -1.5 + (colour == "red") + (known_age > 60) - unknown + 2.5 * ((colour == "blue") & (known_age <= 30))
    )
    columns = {
        "colour": categories(colour),
        "shop": categories(shop),
        "age": pa.array(age, mask=unknown),
        "noise": random.normal(size=count),
    }
    return pa.table(columns), (random.random(count) < expit(odds)).astype(np.int32), expit(odds)


def candidates(rows, classes=2, rules=()):
    kinds = {field.name: "numeric" if field.type == pa.float64() else "categorical" for field in rows.schema}
    names = [str(label) for label in range(classes)]
    description = Description("table", {**kinds, "label": "label"})
    return voting_model(rules, description, names, "1", [1] * classes, Settings())


def fit(rows, labels, classes=2, rules=(), keep_rates=None, **settings):
    mined, rates = candidates(rows, classes, rules), keep_rates or [1.0] * classes
    return fit_scorecard(rows, np.asarray(labels), np.arange(len(labels)), rates, mined, Settings(**settings))


def scores(model, rows):
    return Scorer(model).scores(rows)


def auroc(model, rows, labels):
    return measure(scores(model, rows), labels, 1)["auroc"]
