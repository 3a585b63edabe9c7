"""Synthetic days with known rules, and edits of a model file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd


def day(seed, rows=4_000, plan=1.2, kiosk=0.0, regions=("r1", "r2"), known_regions=8):
    """`plan` and `kiosk` are the points of those rules. The second needs a tablet too."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "plan": random.choice(["monthly", "yearly", "free"], rows),
            "region": random.choice([f"r{n}" for n in range(known_regions)], rows),
            "channel": random.choice(["web", "phone", "shop", "kiosk"], rows),
            "device": random.choice(["tablet", "laptop"], rows),
            "age": random.integers(18, 90, rows),
            "spend": random.gamma(2, 30, rows).round(2),
        }
    )
    totals = (
        -1.5 + plan * (frame.plan == "monthly") + 1.0 * frame.region.isin(regions) + 0.9 * (frame.age > 60)
    )
    totals += -1.0 * (frame.channel == "web") + kiosk * (
        (frame.channel == "kiosk") & (frame.device == "tablet")
    )
    return frame.assign(y=(random.random(rows) < 1 / (1 + np.exp(-totals))).astype(int))


def stored(path):
    return json.loads(Path(path).read_text())


def rule_on(model, *columns):
    (rule,) = (rule for rule in model["rules"] if {one[0] for one in rule["when"]} == {*columns})
    return rule


def conditions(model):
    return sorted(json.dumps(rule["when"]) for rule in model["rules"])


def saved(model, path):
    Path(path).write_text(json.dumps(model))
    return path
