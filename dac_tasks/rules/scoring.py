"""Scores rows with a model: the scorecard's sum of points, or the paper's vote."""

import functools
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.matching.cells import Cells
from dac_tasks.rules.matching.matcher import MAX, MIN, SUM, Matcher, add_cell_points
from dac_tasks.rules.model import Model, Rule
from dac_tasks.rules.profile.notices import Notices
from dac_tasks.rules.profile.spellings import Spellings


def rule_weight(model: Model, rule: Rule) -> float:
    """What a matching rule brings to its class: its points, or its measure in the vote."""
    if model.preset == "scorecard":
        return rule.points or 0.0
    return (rule.confidence or 0.0) if model.measure == "confidence" else 1 - (rule.support or 0.0)


def softmax(totals: np.ndarray) -> np.ndarray:
    """A scorecard's scores, a line for each row, from its totals, a line for each class."""
    shares = np.exp(totals - totals.max(axis=0))
    return (shares / shares.sum(axis=0)).T


class Scorer:
    """Build one for a model and keep it: it holds the rules as flat arrays."""

    def __init__(self, model: Model) -> None:
        self.model = model
        conditions = dict.fromkeys(condition for rule in model.rules for condition in rule.when)
        self._spans = {condition: Span.of(condition) for condition in conditions}
        self.cells = Cells(self._spans.values(), model.description.named("numeric"))
        self.spellings = Spellings.by_column(model)
        self.notices = Notices(model, self.spellings)
        position = {label: at for at, label in enumerate(model.classes)}
        matched = []
        # A scorecard's one-condition rules, which are most of it, add up to a single look-up per column.
        self._cell_points: dict[int, np.ndarray] = {}
        for rule in model.rules:
            if model.preset == "scorecard" and len(rule.when) == 1:
                own = self.cells.cover(self._spans[rule.when[0]]).selection()
                if position[rule.label] not in self._cell_points:
                    self._cell_points[position[rule.label]] = np.zeros(self.cells.starts[-1])
                self._cell_points[position[rule.label]][own] += rule_weight(model, rule)
            else:
                matched.append(rule)
        self._matcher = self._matcher_of(matched)
        self._targets = np.array([position[rule.label] for rule in matched], np.int32).reshape(-1, 1)
        self._weights = np.array([rule_weight(model, rule) for rule in matched], np.float64)

    def scores(self, rows: pa.Table) -> np.ndarray:
        """A line for each row and a column for each of the model's classes; a line sums to one."""
        return self.scores_of(self.cells_of(rows))

    def scores_of(self, cells: np.ndarray) -> np.ndarray:
        if self.model.preset == "scorecard":
            return softmax(self.totals(cells))
        shares = self._vote(cells)
        return (shares / shares.sum(axis=0)).T

    def matches(self, rows: pa.Table) -> np.ndarray:
        """Whether each rule (a line) matches each row (a column): for a few rows at a time."""
        return self._every_rule.table(self.cells_of(rows))

    def rule_sums(self, cells: np.ndarray, amounts: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For each rule, the sums over its rows of its `lines` of the amounts."""
        return self._every_rule.sums(cells, amounts, lines)

    def cells_of(self, rows: pa.Table) -> np.ndarray:
        return self.cells.of(rows, self._respelt)

    def _respelt(self, name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
        return self.spellings[name].respelt(column) if name in self.spellings else column

    @functools.cached_property
    def _every_rule(self) -> Matcher:
        return self._matcher_of(self.model.rules)

    def _matcher_of(self, rules: Sequence[Rule]) -> Matcher:
        return Matcher(self.cells, [[self._spans[condition] for condition in rule.when] for rule in rules])

    def _combined(self, cells: np.ndarray, weights: np.ndarray, how: int, start: float) -> np.ndarray:
        totals = np.full((len(self.model.classes), cells.shape[1]), start, np.float64)
        self._matcher.combine(cells, self._targets, weights, how, totals)
        return totals

    def totals(self, cells: np.ndarray) -> np.ndarray:
        """Of a scorecard: a line for each class."""
        totals = self._combined(cells, self._weights, SUM, 0.0) + np.array(self.model.base)[:, None]
        for target, points in self._cell_points.items():
            add_cell_points(cells, points, totals[target])
        return totals

    def _vote(self, cells: np.ndarray) -> np.ndarray:
        if self.model.vote == "mean":
            voters = self._combined(cells, np.ones_like(self._weights), SUM, 0.0)
            voted = voters > 0
            votes = self._combined(cells, self._weights, SUM, 0.0) / np.maximum(voters, 1)
        else:
            how, start = (MAX, -np.inf) if self.model.vote == "max" else (MIN, np.inf)
            votes = self._combined(cells, self._weights, how, start)
            voted = np.isfinite(votes)
            votes[~voted] = 0.0
        remainder = (1 - votes).prod(axis=0) / np.maximum((~voted).sum(axis=0), 1)
        shares = np.where(voted, votes, remainder)
        undecided = ~voted.any(axis=0) | (shares.sum(axis=0) == 0)
        shares[:, undecided] = np.array(self.model.base)[:, None]
        return shares
