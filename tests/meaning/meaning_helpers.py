"""Synthetic tables with known odds, and the commands that a user would run on them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from dac_tasks.reading.guessing.describe import describe
from dac_tasks.settings import Settings


def labels(random, log_odds):
    return (random.random(len(log_odds)) < expit(np.asarray(log_odds, float))).astype(int)


def plans(random, rows, **columns):
    """A plan that tells of the label `y`, between the given columns and it."""
    plan = random.choice(["basic", "plus", "pro"], rows)
    return pd.DataFrame({**columns, "plan": plan, "y": labels(random, 2.0 * (plan == "pro") - 1)})


def moments(random, rows, first="2026-02-01", days=28):
    return pd.Series(pd.Timestamp(first) + pd.to_timedelta(random.integers(0, days * 86400, rows), unit="s"))


def customers(random, count, months=6):
    """Only `a` tells of the label, which a customer keeps from month to month."""
    own = pd.DataFrame(random.normal(size=(count, 5)).round(2), columns=list("abcde"))
    own = own.assign(customer=[f"c{number}" for number in range(count)], y=labels(random, 0.8 * own["a"]))
    months = own.loc[own.index.repeat(months)].assign(visit=np.tile(list("uvwxyz")[:months], count))
    return months.reset_index(drop=True)


class Desk:
    def __init__(self, dac, folder):
        self.dac, self.folder, self.model = dac, folder, folder / "model.json"

    def saved(self, frame, name="rows.csv"):
        if not isinstance(frame, pd.DataFrame):
            return frame
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        (frame.to_parquet if name.endswith(".parquet") else frame.to_csv)(path, index=False)
        return path

    def described(self, frame, name="rows.csv", **settings):
        return describe([self.saved(frame, name)], Settings(label="y", **settings))

    def fit(self, source, *flags):
        """What it said."""
        done = self.dac("fit", self.saved(source, "training.csv"), "--label=y", "--model", self.model, *flags)
        assert done.status == 0, done.err
        return done.err

    def score(self, source, *flags, name="new.csv"):
        return self.dac("score", self.model, self.saved(source, name), *flags)

    def scores(self, source, *flags, name="new.csv"):
        return self.score(source, *flags, name=name).column()
