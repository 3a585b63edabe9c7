"""Small made-up runs for the report's tests. Their figures come from the real metrics, on random scores."""

import numpy as np

from dac_tasks.description import Description
from dac_tasks.rules.metrics import mean_with_interval, measure
from dac_tasks.rules.model import Condition, Model, Rule
from dac_tasks.settings import STAGES, Settings


def rule(text, points=None, confidence=0.5, label="yes"):
    when = tuple(Condition(part.split("=")[0], "=", part.split("=")[1]) for part in text.split())
    return Rule(when, label, 0.1, confidence, 10.0, points)


def model_of(rules, preset="scorecard", classes=("no", "yes")):
    kinds = {"<=": "numeric", ">": "numeric"}
    fields = {one.column: kinds.get(one.operator, "categorical") for rule in rules for one in rule.when}
    description = Description("table", fields | {"unused": "numeric", "clicked": "label"})
    return Model(preset, description, classes, classes[-1], (1 / len(classes),) * len(classes), tuple(rules))


def fold_of(number, classes, rows=300):
    random = np.random.default_rng(number)
    scores = random.dirichlet(np.ones(classes), rows)
    labels = (scores + random.random(scores.shape)).argmax(axis=1)
    return measure(scores, labels, classes - 1) | {"fold": number, "rules": 7, "vote_auroc": 0.6}


def day_of(name, **changes):
    checks = [{"check": "row count", "column": None, "success": True, "observed": 450}]
    day = {"name": name, "rows": 450, "quarantined": 0, "reused": False, "checks": checks}
    return day | {"quarantine_examples": [], "folder": f"out/days/{name}"} | changes


def summary_of(model, **changes):
    folds = [fold_of(number, len(model.classes)) for number in range(3)]
    auroc, *interval = mean_with_interval([fold["auroc"] for fold in folds])
    scorecard = model.preset == "scorecard"
    return {
        "run": "day_1-abc",
        "day": "day_1",
        "window": ["day_0", "day_1"],
        "finished": "2026-03-02T04:05:06+00:00",
        "preset": model.preset,
        "settings": Settings(preset=model.preset).to_json(),
        "notes": [],
        "detected": ["separator: comma"],
        "classes": list(model.classes),
        "positive": model.positive,
        "rows": 900,
        "quarantined": 0,
        "training_rows": 800,
        "rules": len(model.rules),
        "auroc": auroc,
        "auroc_interval": interval,
        "log_loss": 0.55 if scorecard else None,
        "vote_auroc": 0.6 if scorecard else None,
        "folds": folds,
        "previous": None,
        "earlier_day": None,
        "published": True,
        "current": True,
        "verdict": "Published as the current model: no min_auroc is set.",
        "model": "out/model.json",
        "report": "out/report.html",
        "days": [day_of("day_0", reused=True), day_of("day_1")],
        "stages": dict.fromkeys(STAGES, 12.0) | {"validate": None, "mine": 75.0},
    } | changes


def point_of(summary):
    point = {name: summary[name] for name in ("day", "auroc", "auroc_interval", "published")}
    return point | {"previous_auroc": (summary["previous"] or {}).get("auroc")}
