"""
A scorecard by column. An *effect* is the sum of the rules that test the same columns, so the base and the
effects add up to a row's total. With two classes there is one total, the positive class's log-odds.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dac_tasks.errors import DacError
from dac_tasks.rules.conditions.cutting import (
    DECIMALS,
    disjoint,
    has_few_combinations,
    partition,
    spelt_out,
    spelt_with_others,
    united,
)
from dac_tasks.rules.conditions.spans import Span, Spans, spans_of, spans_record
from dac_tasks.rules.model import Model, Rule
from dac_tasks.rules.review.importance import importances, reaches
from dac_tasks.rules.review.shares import Shares

UNSEEN = (
    "A value that training never saw counts as any other value: it meets only the conditions that say "
    "what a column is not."
)
AGAINST = (
    "The points run against these rows' own rate. They are what the column adds to the other rules, "
    "which more than explain that rate."
)
MOST_CUT_TERMS = 200  # a cap on time: a pair with more rules is weighed rule by rule


class Term(NamedTuple):
    """A rule, as part of a total."""

    spans: Spans
    points: float
    reach: float


class Line(NamedTuple):
    spans: Spans
    points: float
    share: float  # of the training rows; an estimate where `rows` is None
    rows: float | None = None
    rate: float | None = None  # of the effect's class among them

    def record(self) -> dict[str, Any]:
        return spans_record(self.spans) | {"points": self.points, "rows": self.rows, "rate": self.rate}


@dataclass(frozen=True)
class Effect:
    columns: tuple[str, ...]
    label: str
    terms: list[Term]
    shares: Shares
    class_position: int

    @property
    def name(self) -> str:
        return " × ".join(self.columns)

    @property
    def is_categorical(self) -> bool:
        """Of one column of categories."""
        return len(self.columns) == 1 and not self.shares.is_numeric(self.columns[0])

    @functools.cached_property
    def is_disjoint(self) -> bool:
        """Otherwise its groups are the rules, which may overlap."""
        return len(self.columns) <= 2 and has_few_combinations([term.spans for term in self.terms])

    @functools.cached_property
    def groups(self) -> list[Line]:
        """
        The lines for people, in which values that share points stand together. A row is in exactly one of a
        column's. It is in one of a disjoint pair's at most; in none, it gets 0.
        """
        if self.is_categorical:
            return self._category_groups()
        if not self.is_disjoint:
            return sorted((Line(*term) for term in self.terms), key=_weakness)
        boxes, points = [term.spans for term in self.terms], np.array([[term.points] for term in self.terms])
        found = {spans: own for spans, (own,) in disjoint(boxes, points)}
        if len(self.columns) == 2:
            known = {term.spans: term.reach for term in self.terms}
            return [Line(box, own, known.get(box) or self.shares.of(box)) for box, own in found.items()]
        parted = partition([Span.missing(self.columns[0]), *(span for (span,) in found)], is_numeric=True)
        return [self._line(span, found.get((span,), 0)) for span, _ in parted]

    @functools.cached_property
    def lines(self) -> list[Line]:
        """The lines for programs: one for each value, but where a conjunction's sets make too many."""
        boxes = [group.spans for group in self.groups]
        if self.is_categorical:
            *groups, other, missing = self.groups
            values = (self._line(span, one.points) for one in groups for (span,) in spelt_out(one.spans))
            return [*sorted(values, key=_weakness), other, missing]
        if not any(span.is_set for box in boxes for span in box) or not has_few_combinations(boxes):
            return self.groups
        spelt = spelt_with_others([(group.spans, group.points) for group in self.groups])
        shares = {span: self.shares.of([span]) for span in {span for box, _ in spelt for span in box}}
        return [Line(box, points, math.prod(map(shares.__getitem__, box))) for box, points in spelt]

    def _category_groups(self) -> list[Line]:
        """The strongest first; then any other value, and missing."""
        *named, (other, rest), (missing, absent) = (
            (span, round(math.fsum(self.terms[at].points for at in places), DECIMALS))
            for span, places in partition([term.spans[0] for term in self.terms], is_numeric=False)
        )
        alike: dict[float, list[Span]] = defaultdict(list)
        for span, points in named:
            alike[points].append(span)
        other = united([other, *alike.pop(rest, ())])
        groups = sorted((self._line(united(spans), points) for points, spans in alike.items()), key=_weakness)
        return [*groups, self._line(other, rest), self._line(missing, absent)]

    def _line(self, span: Span, points: float) -> Line:
        share, counts = self.shares.of([span]), self.shares.counted(span)
        points = round(points) if self.shares.is_scaled else points or 0
        if counts is None:
            return Line((span,), points, share)
        rows = round(float(counts.sum()), 3)
        rate = float(counts[self.class_position] / counts.sum()) if rows else None
        return Line((span,), points, share, int(rows) if rows.is_integer() else rows, rate)

    @functools.cached_property
    def mean(self) -> float:
        """Over the training rows."""
        if len(self.columns) == 1:
            return math.fsum(line.points * line.share for line in self.groups)
        return math.fsum(term.points * term.reach for term in self.terms)

    @functools.cached_property
    def importance(self) -> float:
        """The mean distance of a row's points from their mean. Where lines overlap, the sum of each one's."""
        if len(self.columns) > 1 and not (1 < len(self.terms) <= MOST_CUT_TERMS and self.is_disjoint):
            return sum(2 * abs(points) * reach * (1 - reach) for _, points, reach in self.terms)
        elsewhere = max(1 - sum(line.share for line in self.groups), 0)
        return elsewhere * abs(self.mean) + sum(
            line.share * abs(line.points - self.mean) for line in self.groups
        )

    def runs_against(self, line: Line) -> bool:
        """
        Whether a column's line raises the score though its rows' own rate is below that of all rows, or the
        reverse. Where 0 lies is arbitrary, so its points must lie on that side of the effect's mean too.
        """
        if (
            line.rate is None
            or (usual := self.shares.class_rate(self.columns[0], self.class_position)) is None
        ):
            return False
        gap = round(line.rate - usual, DECIMALS) * (-1 if self.shares.is_scaled else 1)
        return line.points * gap < 0 and round(line.points - self.mean, DECIMALS) * gap < 0


def _weakness(line: Line) -> float:
    return -abs(line.points) * line.share * (1 - line.share)


def check_scorecard(model: Model, name: object, wanted: str) -> None:
    if model.preset != "scorecard":
        raise DacError(
            f"{name} is of the paper preset, whose rules vote and have no points to add up, so it has no "
            f"{wanted}. Train with --preset scorecard, or read its rules with `dac rules`."
        )


def bases(model: Model) -> dict[str, float]:
    """Of each total, on the model's scale."""
    by_class = dict(zip(model.classes, model.base, strict=True))
    if len(by_class) > 2:
        return by_class
    log_odds = by_class.pop(model.positive) - by_class.popitem()[1]
    scale = model.scale
    return {
        model.positive: round(scale.offset + scale.factor * log_odds) if scale else round(log_odds, DECIMALS)
    }


def added_points(model: Model, rule: Rule) -> tuple[str, float]:
    """The total that a rule adds to, and how much, on the model's scale."""
    points = rule.points or 0.0
    if len(model.classes) > 2:
        return rule.label, points
    points = points if rule.label == model.positive else -points
    return model.positive, round(model.scale.factor * points) if model.scale else points


def effects_of(model: Model) -> list[Effect]:
    """Most important first."""
    shares, place = Shares(model), {name: at for at, name in enumerate(model.description.kinds)}
    grouped: dict[tuple[tuple[str, ...], str], dict[Spans, Term]] = defaultdict(dict)
    for rule, reach in zip(model.rules, reaches(model), strict=True):
        if found := spans_of(rule.when):
            columns = tuple(sorted(found, key=place.__getitem__))
            spans, (label, points) = tuple(found[name] for name in columns), added_points(model, rule)
            terms = grouped[columns, label]
            points += terms[spans].points if spans in terms else 0
            terms[spans] = Term(spans, points, shares.of(spans) if reach is None else reach)
    effects = [
        Effect(columns, label, list(terms.values()), shares, model.classes.index(label))
        for (columns, label), terms in grouped.items()
    ]
    return sorted(effects, key=lambda effect: -effect.importance)


def column_importance(model: Model, effects: Sequence[Effect] | None = None) -> dict[str, float]:
    """Each used column's share, largest first. That of an effect, or of a vote's rule, is split equally."""
    if model.preset == "scorecard":
        parts = [(one.columns, one.importance) for one in (effects_of(model) if effects is None else effects)]
    else:
        tested = (tuple(dict.fromkeys(condition.column for condition in rule.when)) for rule in model.rules)
        parts = list(zip(tested, importances(model), strict=True))
    totals: dict[str, float] = defaultdict(float)
    for columns, importance in parts:
        for column in columns:
            totals[column] += importance / len(columns)
    whole = sum(totals.values())
    shares = {column: total / whole if whole else 1 / len(totals) for column, total in totals.items()}
    return dict(sorted(shares.items(), key=lambda pair: -pair[1]))


def strongest(effect: Effect, most: int) -> tuple[list[Line], list[Line]]:
    """The groups to show, and the others. A number's are all shown, as are `other` and `missing`."""
    if len(effect.columns) == 1:
        if not effect.is_categorical:
            return effect.groups, []
        *values, other, missing = effect.groups
        return [*sorted(values[:most], key=lambda line: -line.points), other, missing], values[most:]
    ranked = sorted(effect.groups, key=_weakness)
    shown = set(ranked[:most])
    return [line for line in effect.groups if line in shown], ranked[most:]


def pooled(lines: Sequence[Line]) -> Line:
    """Disjoint lines as one, with their mean points."""
    share = sum(line.share for line in lines)
    mean = Line((), sum(line.points * line.share for line in lines) / (share or 1), share)
    if any(line.rows is None for line in lines):
        return mean
    rows = sum(line.rows or 0 for line in lines)
    return mean._replace(
        rows=rows, rate=sum((line.rows or 0) * (line.rate or 0) for line in lines) / (rows or 1)
    )
