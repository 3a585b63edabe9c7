"""Which rules and columns matter most, from the figures that the model carries."""

import itertools
import math
from collections import defaultdict
from typing import Any

from dac_tasks.rules.model import Model, Rule

FIGURES = ("points", "support", "confidence", "chi2")


def reach(rule: Rule) -> float | None:
    """The share of training rows that the rule matches, if its figures tell."""
    if rule.support is None or not rule.confidence:
        return None
    return min(rule.support / rule.confidence, 1.0)


def importances(model: Model) -> list[float]:
    """
    For each rule: in a scorecard, how far on average it moves a row's total from the mean; else chi-squared.

    A rule that a person has added has no figures, and gets the benefit of the doubt.
    """
    if model.preset == "paper":
        highest = max((rule.chi2 for rule in model.rules if rule.chi2), default=1.0)
        return [highest if rule.chi2 is None else rule.chi2 for rule in model.rules]
    scales = _chi2_scales(model)
    found = []
    for rule in model.rules:
        share = reach(rule)
        if share is None and rule.chi2 and rule.label in scales:
            share = rule.chi2 / (rule.chi2 + scales[rule.label])
        share = 0.5 if share is None else share
        found.append(2 * abs(rule.points or 0.0) * share * (1 - share))
    return found


def _chi2_scales(model: Model) -> dict[str, float]:
    """
    For each label, rows x p / (1 - p), p being its share of the training rows.

    A rule that rules a class out has support and confidence 0, which hide its reach; but its chi-squared is
    this scale times the odds of its reach. The label's least confident other rule gives p away, through
    chi2 = rows x reach / (1 - reach) x (p - confidence)^2 / (p x (1 - p)).
    """
    rows = model.training.get("rows")
    if not isinstance(rows, int | float) or not rows > 0:
        return {}
    scales = {rule.label: float(rows) for rule in model.rules}
    for rule in sorted(model.rules, key=lambda rule: -(rule.confidence or 0.0)):
        share, confidence = reach(rule), rule.confidence
        if share and share < 1 and confidence and confidence < 1 and rule.chi2:
            lean = rule.chi2 / rows * (1 - share) / share
            root = math.sqrt(lean * (lean + 4 * confidence * (1 - confidence)))
            p = (2 * confidence + lean + root) / (2 + 2 * lean)
            scales[rule.label] = rows * p / max(1 - p, 1e-9)
    return scales


def by_importance(model: Model) -> list[Rule]:
    """Most important first; equals keep the model's order."""
    ranked = sorted(zip(importances(model), model.rules, strict=True), key=lambda pair: -pair[0])
    return [rule for _, rule in ranked]


def column_importance(model: Model) -> dict[str, float]:
    """Each used column's share, largest first. A rule's importance is split equally among its columns."""
    totals: dict[str, float] = defaultdict(float)
    staircases: dict[tuple[str, str, str], list[tuple[float, float]]] = defaultdict(list)
    for importance, rule in zip(importances(model), model.rules, strict=True):
        (column, operator, _), share = rule.when[0], reach(rule)
        if rule.points and share and len(rule.when) == 1 and operator in ("<=", ">"):
            staircases[column, operator, rule.label].append((share, rule.points))
            continue
        columns = dict.fromkeys(condition.column for condition in rule.when)
        for column in columns:
            totals[column] += importance / len(columns)
    for (column, _, _), steps in staircases.items():
        totals[column] += _staircase_importance(steps)
    whole = sum(totals.values())
    shares = {column: total / whole if whole else 1 / len(totals) for column, total in totals.items()}
    return dict(sorted(shares.items(), key=lambda pair: -pair[1]))


def _staircase_importance(steps: list[tuple[float, float]]) -> float:
    """Of nested ranges, each as reach and points. They count together, as their points partly cancel."""
    reaches, points = zip(*sorted(steps, reverse=True), strict=True)
    shares = [wider - narrower for wider, narrower in itertools.pairwise([1.0, *reaches, 0.0])]
    levels = list(zip(shares, itertools.accumulate(points, initial=0.0), strict=True))
    mean = sum(share * level for share, level in levels)
    return sum(share * abs(level - mean) for share, level in levels)


def rule_record(rule: Rule) -> dict[str, Any]:
    """As `dac rules --json` prints it. Only a scorecard's rule has `points`; an unknown figure is None."""
    record: dict[str, Any] = {"when": [str(condition) for condition in rule.when], "label": rule.label}
    for name in FIGURES:
        if name != "points" or rule.points is not None:
            record[name] = getattr(rule, name)
    return record
