"""The rules that match a row, and the arithmetic that leads from them to its scores."""

import math
import statistics
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.rules.model import Model, Rule
from dac_tasks.rules.review.importance import rule_record
from dac_tasks.rules.scoring import Scorer, rule_weight

ROWS_AT_A_TIME = 64
_VOTES: dict[str, Callable[[list[float]], float]] = {"max": max, "min": min, "mean": statistics.fmean}


def explanations(scorer: Scorer, rows: pa.Table, most: int | None = None) -> Iterator[dict[str, Any]]:
    """
    For each row: its score, the steps for each class, and the matching rules, weightiest first. A set names
    at most so many values.
    """
    model = scorer.model
    for start in range(0, rows.num_rows, ROWS_AT_A_TIME):
        few = rows.slice(start, min(ROWS_AT_A_TIME, rows.num_rows - start))
        for scores, matches in zip(scorer.scores(few), scorer.matches(few).T, strict=True):
            fired = [model.rules[position] for position in np.flatnonzero(matches)]
            fired.sort(key=lambda rule: -abs(rule_weight(model, rule)))
            yield _explanation(model, fired, scores, most)


def _explanation(model: Model, fired: list[Rule], scores: np.ndarray, most: int | None) -> dict[str, Any]:
    weights: dict[str, list[float]] = {label: [] for label in model.classes}
    for rule in fired:
        weights[rule.label].append(rule_weight(model, rule))
    records = [rule_record(rule, most) for rule in fired]
    if model.preset == "scorecard":
        steps = _totals(model, weights)
    else:
        steps = _votes(model, weights)
        for record, rule in zip(records, fired, strict=True):
            record["measure"] = rule_weight(model, rule)
    return {
        "score": float(scores[model.classes.index(model.positive)]),
        "prediction": model.classes[model.predictions(scores[None])[0]],
        "classes": {
            label: step | {"score": score}
            for label, step, score in zip(model.classes, steps, scores.tolist(), strict=True)
        },
        "rules": records,
    }


def _totals(model: Model, weights: dict[str, list[float]]) -> list[dict[str, Any]]:
    return [
        {"base": base, "points": math.fsum(points), "total": math.fsum([base, *points])}
        for base, points in zip(model.base, weights.values(), strict=True)
    ]


def _votes(model: Model, weights: dict[str, list[float]]) -> list[dict[str, Any]]:
    """Each class's `vote`, and where it is `from`: its rules, the remainder of the others, or the base."""
    votes = {label: _VOTES[model.vote](measures) for label, measures in weights.items() if measures}
    silent = len(weights) - len(votes)
    if not votes or not (silent or any(votes.values())):
        return [{"vote": base, "from": "base"} for base in model.base]
    remainder = math.prod(1 - vote for vote in votes.values()) / max(silent, 1)
    return [
        {"vote": votes.get(label, remainder), "from": "rules" if label in votes else "remainder"}
        for label in model.classes
    ]
