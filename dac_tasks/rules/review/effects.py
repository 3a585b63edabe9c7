"""
A scorecard by column. An *effect* is the sum of the rules that test the same columns, so the base and the
effects add up to a row's total. With two classes there is one total, the positive class's log-odds.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dac_tasks.errors import DacError
from dac_tasks.rules.model import Model, Rule
from dac_tasks.rules.review.importance import importances, reaches
from dac_tasks.rules.review.shares import Shares
from dac_tasks.rules.review.spans import DECIMALS, Span, Spans, disjoint, spans_of, spans_record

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

    @functools.cached_property
    def lines(self) -> list[Line]:
        """
        A row is in exactly one line of a column. It is in one line of a pair at most; in none, it gets 0.
        With more columns the lines are the rules, and may overlap.
        """
        if len(self.columns) > 2:
            ranked = sorted(self.terms, key=lambda term: -abs(term.points) * term.reach * (1 - term.reach))
            return [Line(*term) for term in ranked]
        boxes, points = [term.spans for term in self.terms], np.array([[term.points] for term in self.terms])
        found = {spans: own for spans, (own,) in disjoint(boxes, points)}
        if len(self.columns) == 2:
            known = {term.spans: term.reach for term in self.terms}
            return [Line(box, own, known.get(box) or self.shares.of(box)) for box, own in found.items()]
        return self._column_lines({span: own for (span,), own in found.items()})

    def _column_lines(self, points: dict[Span, float]) -> list[Line]:
        missing = Span(self.columns[0], "missing")
        spans = [span for span in points if span != missing]
        if self.shares.is_numeric(missing.column):
            ends = sorted({-math.inf, math.inf, *(end for span in spans for end in span[-2:])})
            spans = [Span(missing.column, "range", "", *pair) for pair in itertools.pairwise(ends)]
        counts = [self.shares.counted(span) for span in (*spans, missing)]
        lines = [
            self._line(span, points.get(span, 0), self.shares.of([span]), own)
            for span, own in zip((*spans, missing), counts, strict=True)
        ]
        if self.shares.is_numeric(missing.column):
            return lines
        other = Span(missing.column, "other")
        rest, named = self.shares.counted(other), [own for own in counts[:-1] if own is not None]
        rest = np.maximum(rest - sum(named), 0) if rest is not None and len(named) == len(spans) else None
        left = max(1 - sum(line.share for line in lines), 0)
        values = sorted(lines[:-1], key=lambda line: -abs(line.points) * line.share * (1 - line.share))
        return [*values, self._line(other, 0, left, rest), lines[-1]]

    def _line(self, span: Span, points: float, share: float, counts: np.ndarray | None) -> Line:
        if counts is None:
            return Line((span,), points, share)
        rows = round(float(counts.sum()), 3)
        rate = float(counts[self.class_position] / counts.sum()) if rows else None
        return Line((span,), points, share, int(rows) if rows.is_integer() else rows, rate)

    @functools.cached_property
    def mean(self) -> float:
        """Over the training rows."""
        if len(self.columns) == 1:
            return math.fsum(line.points * line.share for line in self.lines)
        return math.fsum(term.points * term.reach for term in self.terms)

    @functools.cached_property
    def importance(self) -> float:
        """The mean distance of a row's points from their mean. Where lines overlap, the sum of each one's."""
        if len(self.columns) > 1 and (len(self.columns) > 2 or not 1 < len(self.terms) <= MOST_CUT_TERMS):
            return sum(2 * abs(points) * reach * (1 - reach) for _, points, reach in self.terms)
        elsewhere = max(1 - sum(line.share for line in self.lines), 0)
        return elsewhere * abs(self.mean) + sum(
            line.share * abs(line.points - self.mean) for line in self.lines
        )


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
    """The lines to show, and the others. A number's are all shown, as are `other` and `missing`."""
    if len(effect.columns) == 1:
        if effect.lines[0].spans[0].kind == "range":
            return effect.lines, []
        *values, other, missing = effect.lines
        return [*sorted(values[:most], key=lambda line: -line.points), other, missing], values[most:]
    ranked = sorted(effect.lines, key=lambda line: -abs(line.points) * line.share * (1 - line.share))
    shown = set(ranked[:most])
    return [line for line in effect.lines if line in shown], ranked[most:]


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
