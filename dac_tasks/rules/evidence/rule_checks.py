"""
Each rule on new rows. With y the label and q the score of the rule's class, one Newton step moves some rows'
log-odds by sum(y - q) / sum(q (1 - q)). A rule's *shift* is its own rows' step less that of the others.
"""

from typing import Any

import numpy as np

from dac_tasks.rules.evidence.intervals import z_among
from dac_tasks.rules.metrics import Outcomes
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.importance import importances, reaches, rule_record
from dac_tasks.rules.scoring import Scorer

LEAST_SHIFT, LEAST_SHIFT_SHARE = 0.2, 0.5  # caps: in log-odds, and of the points; less is no news
LEAST_ROWS = 30  # a cap: with fewer, nothing is said of a rule's points
LINES = 6  # of amounts for each class; see `add`


class RuleChecks:
    def __init__(self, scorer: Scorer) -> None:
        self._scorer, model = scorer, scorer.model
        self._classes, places = np.unique(
            np.array([model.classes.index(rule.label) for rule in model.rules], int), return_inverse=True
        )
        self._lines = (LINES * places[:, None] + np.arange(LINES)).astype(np.int32)
        self._own, self._all = np.zeros(self._lines.shape), np.zeros(LINES * len(self._classes))

    def add(self, cells: np.ndarray, outcomes: Outcomes) -> None:
        ones, amounts = np.ones(len(outcomes.labels)), []
        weights, squares, parts = (
            ones if line is None else line
            for line in (outcomes.weights, outcomes.variance_weights, outcomes.parts)
        )
        for label in self._classes:
            hits, scores = outcomes.labels == label, outcomes.scores[:, label]
            curvatures, residuals = scores * (1 - scores), hits - scores
            variances = squares * (residuals**2 + curvatures) / 2  # neither is safe alone where y is rare
            amounts += [parts, weights, weights * hits, weights * residuals, weights * curvatures, variances]
        if amounts:
            self._own += self._scorer.rule_sums(cells, stacked := np.array(amounts), self._lines)
            self._all += stacked.sum(axis=1)

    def records(self) -> list[dict[str, Any]]:
        """The most important rule first."""
        model, every = self._scorer.model, self._all[self._lines]
        sides = np.array([self._own.T, (every - self._own).T])
        seen, rows, hits, residuals, curvatures, variances = sides.swapaxes(0, 1)
        curvatures = np.maximum(curvatures, 1e-100)
        shifts = np.subtract(*(residuals / curvatures))
        errors = np.sqrt((np.abs(variances) / curvatures**2).sum(axis=0))
        z, shares, records = z_among(len(model.rules)), reaches(model), []
        for at in np.argsort(-np.array(importances(model)), kind="stable").tolist():
            rule, own = model.rules[at], float(rows[0, at])
            is_told = model.preset == "scorecard" and seen[:, at].min() >= LEAST_ROWS
            records.append(
                {name: value for name, value in rule_record(rule).items() if name in ("when", "label")}
                | {
                    "number": at + 1,
                    "points": rule.points,
                    "training_rows": _training_rows(model, shares[at]),
                    "training_share": shares[at],
                    "training_rate": rule.confidence,
                    "rows": round(own),
                    "share": own / float(every[at, 1]),
                    "rate": float(hits[0, at]) / own if own else None,
                    "shift": round(float(shifts[at]), 4) if is_told else None,
                    "verdict": _verdict(rule.points or 0.0, shifts[at], z * errors[at]) if is_told else None,
                }
            )
        return records


def _training_rows(model: Model, share: float | None) -> int | None:
    """Of all rows, before any subsample, where the model's counts tell."""
    counted = next(iter(model.counts.values()), None)
    return None if share is None or counted is None else round(share * float(np.sum(counted.rows)))


def _verdict(points: float, shift: float, chance: float) -> str:
    if abs(shift) <= max(chance, LEAST_SHIFT, LEAST_SHIFT_SHARE * abs(points)):
        return "holds"
    if points * shift >= 0:
        return "stronger"
    return "reversed" if abs(shift) - abs(points) > chance else "weaker"
