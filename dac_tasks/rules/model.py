"""Rules, and the model that holds them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from dac_tasks.description import Description
from dac_tasks.rules.conditions.kinds import Condition, when_listed
from dac_tasks.rules.conditions.spans import spans_of

if TYPE_CHECKING:
    import numpy as np

COMMON_VALUES = 64  # a cap on a profile's size
RARELY_NEW = 0.02  # a cap: where more rows are expected to hold a new value, values come and go


class Rule(NamedTuple):
    """The figures are None only on a scorecard rule that a person has added."""

    when: tuple[Condition, ...]
    label: str
    support: float | None = None
    confidence: float | None = None
    chi2: float | None = None
    points: float | None = None
    pinned: bool | Literal["points"] = False  # later fits keep the rule, or the rule and its points
    note: str | None = None

    @property
    def identity(self) -> tuple[frozenset[Condition], str]:
        """Equal for the same rule, whatever its figures and the order of its conditions."""
        return frozenset(self.when), self.label


class Barred(NamedTuple):
    """What a person keeps out of later fits. A date stands for all its parts."""

    columns: tuple[str, ...] = ()  # from every rule
    conjunctions: tuple[str, ...] = ()  # columns that a rule may test only alone
    pairs: tuple[tuple[str, str], ...] = ()  # of columns that no rule may test together
    rules: tuple[Rule, ...] = ()  # that may not come back; only `when`, `label` and `note` are kept

    def lines(self) -> list[str]:
        said = [f"Barred from all rules: {', '.join(self.columns)}."] * bool(self.columns)
        said += [f"Barred from conjunctions: {', '.join(self.conjunctions)}."] * bool(self.conjunctions)
        said += [f"Barred together: {first} and {second}." for first, second in self.pairs]
        return said + [
            f"Barred rule: {when_listed(one.when)}{f' [{one.note}]' * bool(one.note)}." for one in self.rules
        ]

    def objection(self, rule: Rule, description: Description) -> str | None:
        """Why the rule is barred, if it is."""
        columns = {condition.column for condition in rule.when}
        names = columns.union(description.fields_of(columns))
        for name in self.columns:
            if name in names:
                return f"the column {name} is barred"
        for name in self.conjunctions if len(columns) > 1 else ():
            if name in names:
                return f"the column {name} is barred from conjunctions"
        for first, second in self.pairs if len(columns) > 1 else ():
            if first in names and second in names:
                return f"the pair of {first} and {second} is barred"
        if any(spans_of(rule.when) == spans_of(other.when) for other in self.rules):
            return "it is among the barred rules"
        return None


NOTHING_BARRED = Barred()


class ColumnProfile(NamedTuple):
    """A feature in the training rows. Shares but `missing` are of the rows that have a value."""

    missing: float = 0.0
    common: Mapping[str, float] = {}  # the commonest categories; all, of a column that has few
    novel: float = 0.0  # the share of new rows that can be expected to hold a value that is new
    apart: tuple[str, ...] = ()  # values with no rule, which only case or form tells from one that has
    edges: tuple[float, ...] = ()  # the deciles of a number
    shares: tuple[float, ...] = ()  # up to each edge, and above the last
    magnitudes: tuple[float, ...] = ()  # the percentiles 1, 50 and 99 of the absolute values other than 0

    @property
    def lists_all(self) -> bool:
        """Whether `common` holds every value, and new ones are not to be expected."""
        is_whole = sum(self.common.values()) > 1 - (len(self.common) + 1) * 5e-6  # shares have five decimals
        return is_whole and len(self.common) < COMMON_VALUES and self.novel < RARELY_NEW


class ColumnCounts(NamedTuple):
    """
    A feature's training rows by cell. A number's cells lie up to each of its cuts, and above the last; a
    category's are its values, and all others. The last cell is that of a missing value.
    """

    values: tuple[Any, ...]  # rising cuts, or categories
    rows: tuple[tuple[float, ...], ...]  # a line for each class


class Scale(NamedTuple):
    """Credit scoring's points, which rise as the positive class grows less likely (Siddiqi 2006)."""

    score: float  # the points of a row with these odds
    odds: float  # against the positive class
    doubling: float  # the points that double the odds

    @property
    def factor(self) -> float:
        """points = offset + factor x the positive class's log-odds."""
        return -self.doubling / math.log(2)

    @property
    def offset(self) -> float:
        return self.score + self.factor * math.log(self.odds)


class Size(NamedTuple):
    """How much there is to read."""

    rules: int
    conditions: int
    values: int  # that sets name, counted in each set anew

    def __str__(self) -> str:
        rules, conditions, values = (
            f"{count:,} {noun.removesuffix('s') if count == 1 else noun}"
            for noun, count in self._asdict().items()
        )
        if self.values:
            return f"{rules} with {conditions} and {values} in sets"
        return f"{rules} with {conditions}" if self.rules else rules


@dataclass(frozen=True)
class Model:
    """
    In a scorecard, a class's total is its `base` plus the points of its matching rules, and the scores
    are the softmax of the totals. With two classes every fitted rule carries the positive label, so that
    class's total is the log-odds. In a `paper` model, `base` holds the scores of a row that no rule matches.
    """

    preset: str
    description: Description
    classes: tuple[str, ...]
    positive: str
    base: tuple[float, ...]
    rules: tuple[Rule, ...]
    vote: str = "max"
    measure: str = "confidence"
    training: dict[str, Any] = field(default_factory=dict)  # for the reader only: rows and settings
    profile: dict[str, ColumnProfile] = field(default_factory=dict)
    counts: dict[str, ColumnCounts] = field(default_factory=dict)
    monotone: dict[str, str] = field(default_factory=dict)  # by column: increasing or decreasing
    scale: Scale | None = None  # on which the base and all points are whole; never stored
    barred: Barred = NOTHING_BARRED
    cutoff: float | None = None  # of two classes: the score from which the positive one is predicted

    def predictions(self, scores: "np.ndarray") -> "np.ndarray":
        """Each row's position among the classes."""
        if self.cutoff is None:
            return scores.argmax(axis=1)
        positive = self.classes.index(self.positive)
        return ((scores[:, positive] >= self.cutoff) == bool(positive)).astype(int)

    @property
    def columns(self) -> list[str]:
        """The features that scoring needs."""
        used = {condition.column for rule in self.rules for condition in rule.when}
        return [name for name in self.description.features if name in used]

    @property
    def size(self) -> Size:
        conditions = [condition for rule in self.rules for condition in rule.when]
        return Size(len(self.rules), len(conditions), sum(len(one.members) for one in conditions))


def chi_squared(rows: float, matched: float, labelled: float, both: float) -> float:
    """Of the 2x2 table of antecedent and consequent, with no continuity correction."""
    margins = matched * (rows - matched) * labelled * (rows - labelled)
    return rows * (rows * both - matched * labelled) ** 2 / margins if margins else 0.0
