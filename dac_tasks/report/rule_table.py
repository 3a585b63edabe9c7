"""The rules as the page's script reads them: compact, since there can be 50,000."""

from typing import Any

from dac_tasks.rules.conditions.kinds import LISTED_VALUES
from dac_tasks.rules.model import Condition, Model
from dac_tasks.rules.review.effects import added_points
from dac_tasks.rules.review.importance import by_importance


def rule_table(model: Model) -> dict[str, Any]:
    """Most important first. A rule is [places in `conditions`, label, points, support, confidence, chi2]."""
    places: dict[Condition, int] = {}
    rules = [
        [
            [places.setdefault(condition, len(places)) for condition in rule.when],
            rule.label,
            *map(
                _rounded,
                (
                    added_points(model, rule)[1] if model.scale else rule.points,
                    rule.support,
                    rule.confidence,
                    rule.chi2,
                ),
            ),
        ]
        for rule in by_importance(model)
    ]
    return {"conditions": list(map(_texts, places)), "rules": rules}


def _texts(condition: Condition) -> list[str]:
    """Its column and its text; then the whole text, if that one is shortened."""
    return [condition.column, *dict.fromkeys([condition.text(LISTED_VALUES), str(condition)])]


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
