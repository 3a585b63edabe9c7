"""What differs between two models' rules."""

import heapq
from dataclasses import dataclass
from typing import Any, NamedTuple

from dac_tasks.rules.conditions.alterations import Alteration, paired
from dac_tasks.rules.conditions.kinds import when_listed
from dac_tasks.rules.conditions.spans import spans_of
from dac_tasks.rules.model import Condition, Model, Rule
from dac_tasks.rules.review.importance import by_importance

MOST_MOVES = 8  # a cap, also on each list of a record
SAID_RULES = 3  # a cap on each list in a summary


class Move(NamedTuple):
    rule: Rule
    before: float
    after: float


class Altered(NamedTuple):
    before: Rule
    after: Rule
    how: Alteration


@dataclass(frozen=True)
class Changes:
    added: list[Rule]  # most important first, as is `removed`
    removed: list[Rule]
    kept: int  # with the altered ones
    altered: list[Altered]  # whose sets have gained or lost values; most important first
    figure: str  # what the moves are of: points, or confidence unless both models have points
    moves: list[Move]  # the largest, largest first

    def counts(self) -> dict[str, int]:
        altered = {"altered": len(self.altered)} if self.altered else {}
        return {"gained": len(self.added), "lost": len(self.removed), "kept": self.kept, **altered}

    def record(self) -> dict[str, Any]:
        """The most important of each kind, in words."""

        def named(rule: Rule) -> dict[str, Any]:
            return {"when": when_listed(rule.when), "label": rule.label}

        return {
            "added": list(map(named, self.added[:MOST_MOVES])),
            "removed": list(map(named, self.removed[:MOST_MOVES])),
            "altered": [named(one.after) | {"how": one.how.text()} for one in self.altered[:MOST_MOVES]],
            "moves": [named(rule) | {"before": before, "after": after} for rule, before, after in self.moves],
        }


def change_lines(
    counts: dict[str, int], record: dict[str, Any], flips: float | None, most: int = SAID_RULES
) -> list[str]:
    """From `Changes.counts` and `Changes.record`, with so many rules of each kind."""
    added, removed, altered = counts["gained"], counts["lost"], counts.get("altered", 0)
    kept = counts["kept"] - altered
    said = f"Rules: {added:,} added, {removed:,} removed, {altered:,} altered, {kept:,} kept."
    return [
        said + ("" if flips is None else f" {flips:.2%} of the predictions flip."),
        *(f"  {kind}: {one['when']}" for kind in ("added", "removed") for one in record[kind][:most]),
        *(f"  altered: {one['when']} ({one['how']})" for one in record["altered"][:most]),
        *(
            f"  moved from {one['before']:+.2f} to {one['after']:+.2f}: {one['when']}"
            for one in record["moves"][:most]
        ),
    ]


def compare(earlier: Model, model: Model) -> Changes:
    """A rule is the same rule if it has the same label and conditions, in any order."""
    old, new = _by_identity(earlier), _by_identity(model)
    figure = "points" if earlier.preset == model.preset == "scorecard" else "confidence"
    kept = [(old[identity], rule) for identity, rule in new.items() if identity in old]
    added = [rule for identity, rule in new.items() if identity not in old]
    removed = [rule for identity, rule in old.items() if identity not in new]
    altered = [one for label in model.classes for one in _altered(removed, added, label)]
    earlier_selves, later_selves = {one.before for one in altered}, {one.after: one for one in altered}
    kept += [(one.before, one.after) for one in altered]
    moves = (Move(after, getattr(before, figure), getattr(after, figure)) for before, after in kept)
    real = (move for move in moves if None not in (move.before, move.after) and move.before != move.after)
    return Changes(
        added=[rule for rule in added if rule not in later_selves],
        removed=[rule for rule in removed if rule not in earlier_selves],
        kept=len(kept),
        altered=[later_selves[rule] for rule in added if rule in later_selves],
        figure=figure,
        moves=heapq.nlargest(MOST_MOVES, real, key=lambda move: abs(move.after - move.before)),
    )


def _altered(removed: list[Rule], added: list[Rule], label: str) -> list[Altered]:
    gone, come = (
        [
            (rule, tuple(spans[name] for name in sorted(spans)))
            for rule in rules
            if rule.label == label and (spans := spans_of(rule.when))
        ]
        for rules in (removed, added)
    )
    return [
        Altered(gone[old][0], come[new][0], Alteration(gone[old][1], come[new][1]))
        for old, new in paired([box for _, box in gone], [box for _, box in come])
    ]


def _by_identity(model: Model) -> dict[tuple[frozenset[Condition], str], Rule]:
    return {rule.identity: rule for rule in by_importance(model)}
