"""What differs between two models' rules."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

from dac_tasks.rules.model import Condition, Model, Rule
from dac_tasks.rules.review.importance import by_importance

MOST_MOVES = 8


class Move(NamedTuple):
    rule: Rule
    before: float
    after: float


@dataclass(frozen=True)
class Changes:
    added: list[Rule]  # most important first, as is `removed`
    removed: list[Rule]
    kept: int
    figure: str  # what the moves are of: points, or confidence unless both models have points
    moves: list[Move]  # the largest, largest first

    def counts(self) -> dict[str, int]:
        return {"gained": len(self.added), "lost": len(self.removed), "kept": self.kept}


def compare(earlier: Model, model: Model) -> Changes:
    """A rule is the same rule if it has the same label and conditions, in any order."""
    old, new = _by_identity(earlier), _by_identity(model)
    figure = "points" if earlier.preset == model.preset == "scorecard" else "confidence"
    kept = [(old[identity], rule) for identity, rule in new.items() if identity in old]
    moves = (Move(after, getattr(before, figure), getattr(after, figure)) for before, after in kept)
    real = (move for move in moves if None not in (move.before, move.after) and move.before != move.after)
    return Changes(
        added=[rule for identity, rule in new.items() if identity not in old],
        removed=[rule for identity, rule in old.items() if identity not in new],
        kept=len(kept),
        figure=figure,
        moves=heapq.nlargest(MOST_MOVES, real, key=lambda move: abs(move.after - move.before)),
    )


def _by_identity(model: Model) -> dict[tuple[frozenset[Condition], str], Rule]:
    return {(frozenset(rule.when), rule.label): rule for rule in by_importance(model)}
