"""How an exported module scores one row, as `rules/scoring.py` and `rules/review/reasons.py` do many."""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dac_tasks.export.python.readers import Marks
from dac_tasks.reading.names import loose
from dac_tasks.rules.conditions.spans import number_text
from dac_tasks.rules.profile.spellings import fold

Row = Mapping[str, Any]


class Range(NamedTuple):
    column: str
    above: float | None = None
    at_most: float | None = None

    def holds(self, value: Any) -> bool:
        if value is None:
            return False
        return (self.above is None or value > self.above) and (self.at_most is None or value <= self.at_most)


class OneOf(NamedTuple):
    column: str
    values: Set[str | None]  # None is a missing value

    def holds(self, value: Any) -> bool:
        return value in self.values


class NoneOf(OneOf):
    def holds(self, value: Any) -> bool:
        return value not in self.values


class When:
    """A rule: the conditions that a row must meet, and what it then brings to a class."""

    def __init__(self, *conditions: Range | OneOf, label: str, weight: float) -> None:
        self.conditions, self.label, self.weight = conditions, label, weight

    def matches(self, values: Row) -> bool:
        return all(condition.holds(values[condition.column]) for condition in self.conditions)


@dataclass(kw_only=True)
class Predictor:
    rules: list[When]
    base: dict[str, float]  # by class
    positive: str
    columns: dict[str, Any]  # how each is read from a row
    cutoff: float | None = None
    marks: Marks = None
    optional: tuple[str, ...] = ()  # fields that a row may lack
    # In these columns a value may differ from a rule's in letter case, Unicode form or spaces. Each has the
    # values that must be written exactly, and other words for some.
    respelt: dict[str, tuple[list[str], dict[str, str]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        named: dict[str, set[str]] = {name: set() for name in self.respelt}
        for condition in (one for rule in self.rules for one in rule.conditions):
            if condition.column in named and isinstance(condition, OneOf):
                named[condition.column].update(filter(None, condition.values))
        self._spellings = {
            name: {fold(value): value for value in named[name].difference(exact)} | aliases
            for name, (exact, aliases) in self.respelt.items()
        }

    def score(self, row: Row) -> float:
        """Of the positive class."""
        return self.scores(row)[self.positive]

    def scores(self, row: Row) -> dict[str, float]:
        """Of each class. They add up to one."""
        shares = self._shares(self._respelt(self._read(row)))
        return {label: share / sum(shares.values()) for label, share in shares.items()}

    def prediction(self, row: Row) -> str:
        """The class, as text."""
        return self.predicted(self.scores(row))

    def predicted(self, scores: dict[str, float]) -> str:
        if self.cutoff is None:
            return max(scores, key=scores.__getitem__)
        is_flagged = scores[self.positive] >= self.cutoff
        return next(label for label in scores if (label == self.positive) == is_flagged)

    def _shares(self, values: Row) -> dict[str, float]:
        raise NotImplementedError

    def _read(self, row: Row) -> dict[str, Any]:
        values = {}
        for name, reader in self.columns.items():
            keys = [reader.field] if reader.field in row else _keys_like(reader.field, row)
            if len(keys) != 1 and reader.field not in self.optional:
                raise ValueError(f"The row lacks {reader.field}. Give it, as None if its value is missing.")
            value = row[keys[0]] if len(keys) == 1 else None
            try:
                values[name] = reader.read(value, self.marks)
            except ValueError as error:
                raise ValueError(f"{reader.field} is {value!r}, which {error}.") from None
        return values

    def _respelt(self, values: Row) -> Row:
        own = {
            name: known.get(fold(values[name] or ""), values[name]) for name, known in self._spellings.items()
        }
        return {**values, **own}


def _keys_like(name: str, row: Row) -> list[str]:
    return [key for key in row if loose(str(key)) == loose(name)]


@dataclass(kw_only=True)
class PointsSum(Predictor):
    """A class's total is its base plus the weights of its matching rules. The scores are their softmax."""

    scale: tuple[float, float] | None = None  # points = offset + factor x log-odds
    # For reasons: the slope of the log-odds in each class's total; for each column, minus its mean
    # contribution and a remark; and for each rule, the shares of the training rows that meet its conditions.
    slopes: dict[str, float]
    typical: dict[str, tuple[float, str]]
    shares: list[list[float]]

    def points(self, row: Row) -> int:
        """On the model's scale."""
        if self.scale is None:
            raise ValueError("This model has no scale. Export it with --scale.")
        totals = self._totals(self._respelt(self._read(row)))
        return round(self.scale[0] + self.scale[1] * (totals.pop(self.positive) - totals.popitem()[1]))

    def reasons(self, row: Row, count: int = 3) -> list[str]:
        """The columns that raise the score most above the typical row's, strongest first."""
        values = self._read(row)
        amounts = self._contributions(self._respelt(values))
        said = []
        for name in sorted(amounts, key=lambda name: -round(amounts[name], 10))[:count]:
            if amounts[name] > 1e-9:
                text = number_text(value) if isinstance(value := values[name], float) else value
                said.append(
                    f"{name} is missing" if text is None else f"{name} is {text}{self.typical[name][1]}"
                )
        return said

    def _totals(self, values: Row) -> dict[str, float]:
        totals = dict(self.base)
        for rule in self.rules:
            if rule.matches(values):
                totals[rule.label] += rule.weight
        return totals

    def _shares(self, values: Row) -> dict[str, float]:
        totals = self._totals(values)
        return {label: math.exp(total - max(totals.values())) for label, total in totals.items()}

    def _contributions(self, values: Row) -> dict[str, float]:
        """A column gets what its condition changes with the others at their means, and shares the rest."""
        amounts = {name: constant for name, (constant, _) in self.typical.items()}
        for rule, shares in zip(self.rules, self.shares, strict=True):
            points = self.slopes[rule.label] * rule.weight
            met = [condition.holds(values[condition.column]) for condition in rule.conditions]
            own = [
                points * is_met * math.prod(shares[:at] + shares[at + 1 :]) for at, is_met in enumerate(met)
            ]
            for condition, part in zip(rule.conditions, own, strict=True):
                amounts[condition.column] += part + (points * all(met) - sum(own)) / len(met)
        return amounts


@dataclass(kw_only=True)
class Vote(Predictor):
    """The vote of Venturini, Baralis and Garza (2017). A row that no rule matches gets the base."""

    vote: str  # max, min or mean

    def _shares(self, values: Row) -> dict[str, float]:
        cast: dict[str, list[float]] = {}
        for rule in self.rules:
            if rule.matches(values):
                cast.setdefault(rule.label, []).append(rule.weight)
        votes = {
            label: {"max": max(own), "min": min(own), "mean": sum(own) / len(own)}[self.vote]
            for label, own in cast.items()
        }
        rest = math.prod(1 - vote for vote in votes.values()) / max(len(self.base) - len(votes), 1)
        shares = {label: votes.get(label, rest) for label in self.base}
        return shares if votes and sum(shares.values()) else self.base
