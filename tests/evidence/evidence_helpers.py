"""Synthetic loans, and scored rows whose true AUROC is known."""

import numpy as np
import pandas as pd
from scipy.special import expit

from dac_tasks.artifacts.model_file import save_model
from dac_tasks.description import Description
from dac_tasks.rules.metrics import Outcomes
from dac_tasks.rules.model import Condition, Model, Rule

FIELDS = {"plan": "categorical", "debt": "numeric", "region": "ignored", "day": "ignored", "y": "label"}
TRUE_MODEL = Model(
    "scorecard",
    Description("table", FIELDS),
    ("0", "1"),
    "1",
    (0.0, -2.0),
    (
        Rule((Condition("plan", "=", "a"),), "1", 0.16, 0.48, 900.0, 1.5),
        Rule((Condition("debt", ">", 50.0),), "1", 0.18, 0.36, 400.0, 1.0),
    ),
)


def loans(rows=6_000, seed=0, plan_points=1.5):
    """Of one year, in no order. `plan_points` may be a function of the frame."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "plan": random.choice(list("abc"), rows),
            "debt": random.integers(1, 101, rows),
            "region": random.choice(["north", "south", "west"], rows),
            "day": pd.Timestamp("2025-01-01") + pd.to_timedelta(random.integers(0, 365, rows), "D"),
        }
    )
    points = plan_points(frame) if callable(plan_points) else plan_points
    odds = -2 + points * (frame["plan"] == "a") + (frame["debt"] > 50)
    return frame.assign(y=(random.random(rows) < expit(odds)).astype(int))


def fading(frame):
    return np.where(frame["day"] >= "2025-10-01", 0.0, 1.5)


def as_csv(frame, folder, name="rows.csv"):
    frame.to_csv(folder / name, index=False)
    return folder / name


def as_file(model, folder, name="model.json"):
    save_model(model, folder / name)
    return folder / name


def outcomes_of(odds, labels, **ties):
    scores = np.column_stack([expit(-odds), expit(odds)])
    return Outcomes(scores, 1, labels, scores.argmax(axis=1), **ties)
