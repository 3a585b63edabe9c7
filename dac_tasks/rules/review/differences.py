"""Compares two scorecards by effect, so that a moved cut shows as the few rows that it moves."""

import functools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.conditions.alterations import Alteration, paired
from dac_tasks.rules.conditions.cutting import DECIMALS, disjoint, has_few_combinations, spelt_out
from dac_tasks.rules.conditions.spans import Spans
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.effects import Effect, Term, bases


class Change(NamedTuple):
    spans: Spans
    before: float
    after: float
    share: float  # of the training rows, estimated

    @property
    def points(self) -> float:
        return round(self.after - self.before, DECIMALS)


@dataclass(frozen=True)
class Difference:
    before: Effect | None
    after: Effect | None
    change: Effect  # after less before; its importance is how far rows move beside a shift of them all

    @property
    def status(self) -> str:
        return "changed" if self.before and self.after else "added" if self.after else "removed"

    @property
    def _sides(self) -> list[list[Term]]:
        return [effect.terms if effect else [] for effect in (self.before, self.after)]

    @functools.cached_property
    def alterations(self) -> list[Alteration]:
        """The rules whose sets have gained or lost values."""
        old, new = (dict.fromkeys(term.spans for term in terms) for terms in self._sides)
        gone, come = [box for box in old if box not in new], [box for box in new if box not in old]
        return [Alteration(gone[before], come[after]) for before, after in paired(gone, come)]

    @functools.cached_property
    def changes(self) -> list[Change]:
        """Where the points differ."""
        sides = self._sides
        amounts: dict[Spans, list[float]] = {}
        for side, terms in enumerate(sides):
            for term in terms:
                amounts.setdefault(term.spans, [0, 0])[side] = term.points
        found: list = []
        if len(self.change.columns) <= 2 and has_few_combinations(list(amounts)):
            found = disjoint(list(amounts), np.array(list(amounts.values())))
        else:  # rule by rule, but an altered one is cut against its earlier self
            for boxes in self.alterations:
                found += disjoint(boxes, np.array([amounts.pop(box) for box in boxes]))
            found += amounts.items()
        known = {term.spans: term.reach for terms in sides for term in terms if len(term.spans) > 1}
        changes = (
            Change(box, old, new, known.get(box) or self.change.shares.of(box)) for box, (old, new) in found
        )
        return [change for change in changes if change.points]

    def by_value(self) -> list[Change]:
        """The changes with a line for each member of a set, unless those are too many."""
        if not has_few_combinations([change.spans for change in self.changes]):
            return self.changes
        return [
            change if box == change.spans else change._replace(spans=box, share=self.change.shares.of(box))
            for change in self.changes
            for box in spelt_out(change.spans)
        ]

    def largest(self, most: int) -> list[Change]:
        """In their own order."""
        kept = set(sorted(self.changes, key=lambda change: -abs(change.points) * change.share)[:most])
        return [change for change in self.changes if change in kept]


def are_comparable(before: Model, after: Model) -> bool:
    """Whether their totals mean the same."""
    return (
        before.preset == after.preset == "scorecard"
        and set(before.classes) == set(after.classes)
        and (before.positive == after.positive or len(after.classes) > 2)
    )


def typical_totals(model: Model, effects: Sequence[Effect]) -> dict[str, float]:
    """The means over its training rows."""
    totals = bases(model)
    for effect in effects:
        totals[effect.label] += effect.mean
    return totals


def other_changes(before: Model, after: Model) -> list[str]:
    """Those that no effect shows."""
    said = [
        f"{name} was {before.monotone.get(name, 'free')}, and is {after.monotone.get(name, 'free')}."
        for name in before.monotone | after.monotone
        if before.monotone.get(name) != after.monotone.get(name)
    ]
    for key in ("missing", "timezone", "date_orders"):
        old, new = (getattr(model.description, key) for model in (before, after))
        if old != new:
            old, new = (json.dumps(value, ensure_ascii=False) if value else "unset" for value in (old, new))
            said.append(f'Values are read differently: "{key}" was {old}, and is {new}.')
    if before.cutoff != after.cutoff:
        old, new = ("unset" if model.cutoff is None else str(model.cutoff) for model in (before, after))
        said.append(f"The cutoff was {old}, and is {new}.")
    if before.positive != after.positive:
        said.append(f"The score was that of {before.positive}, and is that of {after.positive}.")
    return said


def differences(before: Sequence[Effect], after: Sequence[Effect]) -> list[Difference]:
    """Of the effects that differ, the largest first."""
    old, new = ({_identity(effect): effect for effect in own} for own in (before, after))
    found = []
    for identity, effect in (old | new).items():
        earlier = old.get(identity) and _ordered(old[identity], effect.columns)
        terms = {term.spans: term for term in (effect.terms if identity in new else ())}
        for spans, points, reach in earlier.terms if earlier else ():
            own = terms.get(spans, Term(spans, 0.0, reach))
            terms[spans] = own._replace(points=own.points - points)
        if moved := [term for term in terms.values() if round(term.points, DECIMALS)]:
            change = Effect(effect.columns, effect.label, moved, effect.shares, effect.class_position)
            difference = Difference(earlier, new.get(identity), change)
            if change.importance > 1e-6 or difference.changes:
                found.append(difference)
    return sorted(found, key=lambda difference: -difference.change.importance)


def _identity(effect: Effect) -> tuple:
    """A column that has become numeric, or stopped being so, is another column."""
    return frozenset((name, effect.shares.is_numeric(name)) for name in effect.columns), effect.label


def _ordered(effect: Effect, columns: tuple[str, ...]) -> Effect:
    """The two models' files may have had their columns in other orders."""
    if effect.columns == columns:
        return effect
    order = [effect.columns.index(name) for name in columns]
    terms = [term._replace(spans=tuple(term.spans[at] for at in order)) for term in effect.terms]
    return Effect(columns, effect.label, terms, effect.shares, effect.class_position)
