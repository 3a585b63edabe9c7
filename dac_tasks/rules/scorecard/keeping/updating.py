"""
Brings the points of given rules up to date.

A fitted model already holds what its own rows had to say, and to fit their labels again would count them
twice. So a seen row's target is the model's old score, and an unseen row's is its label. That is a Kalman
filter, in which each new day moves the points by its share of the window. Two steps follow:

- The move is shrunk by 1 - k f^2 / 2G (James and Stein 1961), for k points, a gain G and a share f of unseen
  rows. Where only chance drives it, the old model then counts as much as the whole window.
- A rule that the unseen rows clearly contradict *jumps* to what they say alone.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause
from dac_tasks.rules.scorecard.keeping.start import Kept
from dac_tasks.rules.scorecard.points.gram import Overlaps, first_block, overlaps
from dac_tasks.rules.scorecard.points.scorecard import Fit, Sample, Scorecard
from dac_tasks.rules.scorecard.points.solver import solved
from dac_tasks.rules.scorecard.student.objective import BASE_RIDGE, Objective
from dac_tasks.rules.scorecard.student.selection import Pool, selected

Points = dict[Clause, float]

RULE_RIDGE, VALUE_RIDGE = (
    1.0,
    4.0,
)  # tuned on validation windows: of a rule, and of each further value of a set
FIRM = 1e15  # derived: a ridge that no table outweighs
PRECISION = 0.003  # a cap on time, in the loss
MOST_SOLVES = 6  # a cap
# Tuned on validation windows. A jump must gain this much beyond the logarithm of the count of rules, which is
# what chance gives the best of them; and this share of all that the model gains on those rows.
JUMP_GAIN, JUMP_SHARE = 6.0, 0.05


@dataclass(frozen=True)
class Unseen(Sample):
    """Of its rows, only those that the starting model has not seen."""

    def fit(self, shard: Shard, add: Callable[[np.ndarray], None] | None = None) -> Fit:
        fit = super().fit(shard, add)
        return fit._replace(training=fit.training * fit.rows.unseen)


class Updated(NamedTuple):
    points: Points
    jumped: frozenset[Clause]


@dataclass(frozen=True)
class Updater:
    table: Table
    kept: Kept
    objective: Objective
    unseen: float | None  # their share of the rows, if it is known
    is_fitted: bool

    def updated(self, old: Points, sample: Sample, model_gain: float) -> Updated:
        """`model_gain` is what the rules gain on all rows."""
        if self.is_fitted and self.unseen is not None:
            sample = dataclasses.replace(sample, targets=functools.partial(_targets, self.card(old, sample)))
        points, gain = self.fitted(old, sample)
        if self.is_fitted and self.unseen:
            share = max(0.0, 1 - len(old) * self.unseen**2 / max(2 * gain, 1e-9))
            shrunk = {clause: old[clause] + share * (points[clause] - old[clause]) for clause in old}
            points = self.fitted(shrunk, sample, free=())[0]
        if not self.unseen:
            return Updated(points, frozenset())
        alone = Unseen(sample.encoder, sample.rate_totals, sample.fold, sample.trust)
        cost = max(np.log(len(old)) + JUMP_GAIN, JUMP_SHARE * self.unseen * model_gain)
        if jumped := self._contradicted(points, alone, cost):
            points = self.fitted(points, alone, free=jumped)[0]
        return Updated(points, frozenset(jumped))

    def fitted(
        self, old: Points, sample: Sample, free: Sequence[Clause] | None = None
    ) -> tuple[Points, float]:
        """The points of the bases and the `free` rules, with a ridge towards the old ones; and their gain."""
        clauses, card, is_free = list(old), self.card(old, sample), self._are_free(old, free)
        signs, centres, gain = np.array([self.objective.sign(one.when) for one in clauses]), card.points, 0.0
        ridges = np.where(is_free, self.ridges(clauses), FIRM)
        for _ in range(MOST_SOLVES):
            if (wrong := card.points * signs < 0).any():  # against a monotone column
                ridges, centres = np.where(wrong, FIRM, ridges), np.where(wrong, 0.0, centres)
                card = card.with_points(np.where(wrong, 0.0, card.points))
            before, (gradients, _, blocks) = card.points, self.overlaps(card, clauses)
            card = solved(self.table.shards, card, ridges, blocks, PRECISION, before, centres)
            card = card.with_points(np.where(ridges == FIRM, centres, card.points))
            step = (gradients - ridges * (before - centres)) @ (card.points - before) / 2
            gain += step
            if (
                step < len(clauses) and (card.points * signs >= 0).all()
            ):  # a longer step may have fallen short
                break
        points = np.where(card.points * signs < 0, 0.0, card.points)
        return dict(zip(clauses, points.tolist(), strict=True)), gain

    def card(self, points: Points, sample: Sample) -> Scorecard:
        return Scorecard.of(self.table, sample, list(points), np.array(list(points.values())))

    def overlaps(self, card: Scorecard, clauses: Sequence[Clause]) -> Overlaps:
        anchors = np.arange(len(clauses)) * (np.arange(len(clauses)) >= self.table.margins)
        return overlaps(self.table, card.fit, clauses, anchors, first_block(self.table))

    def ridges(self, clauses: Sequence[Clause]) -> np.ndarray:
        facts = self.table.terms.facts
        values = np.array([sum(max(facts(term).values - 1, 0) for term in one.when) for one in clauses])
        return np.where([bool(one.when) for one in clauses], RULE_RIDGE + VALUE_RIDGE * values, BASE_RIDGE)

    def _are_free(self, points: Points, free: Sequence[Clause] | None = None) -> np.ndarray:
        wanted = set(points if free is None else free)
        return np.array(
            [not one.when or (one in wanted and not self.kept.has_pinned_points(one)) for one in points]
        )

    def _contradicted(self, points: Points, sample: Sample, cost: float) -> list[Clause]:
        """The fewest rules whose jumps explain the sample's residuals."""
        clauses = list(points)
        gradients, _, blocks = self.overlaps(self.card(points, sample), clauses)
        is_rule, is_free, jumped = np.arange(len(clauses)) >= self.table.margins, self._are_free(points), []
        ridges = np.where(is_rule, RULE_RIDGE, BASE_RIDGE)
        for own, curvatures, _ in blocks:
            none, rules = np.zeros(len(own)), is_rule[own]
            pool = Pool(
                ~rules, cost * rules, none, rules & is_free[own], rules, np.zeros(curvatures.shape, bool)
            )
            selected(curvatures + np.diag(ridges[own]), gradients[own], pool, [], len(own))
            jumped += [clauses[place] for place in own[pool.chosen & rules]]
        return jumped


def _targets(old: Scorecard, shard: Shard) -> np.ndarray:
    def found() -> np.ndarray:
        fit = old.fit(shard)
        return np.where(np.asarray(fit.rows.unseen), fit.targets, fit.scores)

    return shard.cached("old scores", old.design.key, found)
