"""Which rules matter most, from the figures that the model carries."""

import math
from typing import Any

from dac_tasks.rules.model import Model, Rule

FIGURES = ("points", "support", "confidence", "chi2")
DECISIONS = ("pinned", "note")


def reach(rule: Rule) -> float | None:
    """The share of training rows that the rule matches, if its figures tell."""
    if rule.support == rule.chi2 == 0:  # a kept rule that no training row has matched
        return 0.0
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
    shares = (0.5 if share is None else share for share in reaches(model))
    return [2 * abs(rule.points or 0.0) * r * (1 - r) for rule, r in zip(model.rules, shares, strict=True)]


def reaches(model: Model) -> list[float | None]:
    """Each rule's `reach`, also where only its chi-squared tells."""
    scales, found = _chi2_scales(model), []
    for rule in model.rules:
        share = reach(rule)
        if share is None and rule.chi2 and rule.label in scales:
            share = rule.chi2 / (rule.chi2 + scales[rule.label])
        found.append(share)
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


def rule_record(rule: Rule, most: int | None = None) -> dict[str, Any]:
    """As `dac rules --json` prints it. Only a scorecard's rule has `points`; an unknown figure is None."""
    record: dict[str, Any] = {"when": [condition.text(most) for condition in rule.when], "label": rule.label}
    for name in FIGURES:
        if name != "points" or rule.points is not None:
            record[name] = getattr(rule, name)
    return record | {name: own for name in DECISIONS if (own := getattr(rule, name))}


def decisions_in(model: Model) -> list[str]:
    """Those of the `DECISIONS` that a listing needs a column for."""
    return [name for name in DECISIONS if any(getattr(rule, name) for rule in model.rules)]


def remark(pinned: bool | str, note: str | None) -> str:
    """What a person has decided of a rule, in words; empty if nothing."""
    pin = "pinned with its points" if pinned == "points" else "pinned" if pinned else ""
    return ": ".join(filter(None, [pin, note]))


def remarks(model: Model) -> list[tuple[Rule, str]]:
    return [(rule, said) for rule in model.rules if (said := remark(rule.pinned, rule.note))]
