"""The rules as the page's script reads them: compact, since there can be 50,000."""

from typing import Any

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
    return {"conditions": [[condition.column, str(condition)] for condition in places], "rules": rules}


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
