"""
Brings the points of given rules up to date.

A fitted model already holds what its own rows had to say, and to fit their labels again would count them
twice. So a seen row's target is the model's old score, and an unseen row's is its label. That is a Kalman
filter, in which each new day moves the points by its share of the window. Three steps follow:

- The move is shrunk by 1 - k f^2 / 2G (James and Stein 1961), for k points, their gain G and a share f of
  unseen rows. Where only chance drives it, the old model then counts as much as the whole window.
- If the unseen rows alone ask for more than chance would, the points go a little further their way.
- A rule that those rows clearly contradict *jumps* most of the way to what they say alone.
"""

import dataclasses
import functools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause
from dac_tasks.rules.scorecard.keeping.start import Kept
from dac_tasks.rules.scorecard.points.gram import Overlaps, first_block, overlaps
from dac_tasks.rules.scorecard.points.scorecard import Fit, Sample, Scorecard
from dac_tasks.rules.scorecard.points.solver import solved
from dac_tasks.rules.scorecard.student.growing import Draft
from dac_tasks.rules.scorecard.student.objective import BASE_RIDGE, Objective
from dac_tasks.rules.scorecard.student.selection import Pool, selected

Points = dict[Clause, float]

# Tuned on moving windows of five logs.
RULE_RIDGE, VALUE_RIDGE = (
    1.0,
    4.0,
)  # on labels that may have been seen: of a rule, and of a set's further values
DAILY_RIDGE = 10.0  # on unseen labels
FURTHER = 0.05  # the most of the way to the unseen rows' own points
JUMP_GAIN = 6.0  # beyond the logarithm of the count of rules, which chance gives the best of them
JUMP = 0.75  # of the way to their own points
LEAST_JUMP = 0.8  # in log-odds: a smaller move may be a passing one, as the weather makes

RARE_ROWS = 200  # derived: with more, chance moves a value's effect by less than about 0.2
FIRM = 1e15  # derived: a ridge that no table outweighs
PRECISION, MOST_SOLVES = 0.003, 6  # caps on time; the first is in the loss


@dataclass(frozen=True)
class Side(Sample):
    """Of its rows, only those that the starting model has not seen, or only the others."""

    is_unseen: bool = True

    @classmethod
    def of(cls, sample: Sample, is_unseen: bool) -> "Side":
        return cls(sample.encoder, sample.rate_totals, sample.fold, sample.trust, is_unseen=is_unseen)

    def fit(self, shard: Shard, add: Callable[[np.ndarray], None] | None = None) -> Fit:
        fit = super().fit(shard, add)
        return fit._replace(training=fit.training * (fit.rows.unseen == self.is_unseen))


class Updated(NamedTuple):
    points: Points
    jumped: Collection[Clause] = ()


@dataclass(frozen=True)
class Updater:
    table: Table
    kept: Kept
    objective: Objective
    unseen: float | None  # their share of the rows, if it is known
    is_fitted: bool

    def updated(self, old: Points, sample: Sample) -> Updated:
        if self.is_fitted and self.unseen == 0:
            return Updated(old)
        if not self.is_fitted or self.unseen is None:
            return Updated(self.on_labels(old, sample))
        alone = Side.of(sample, is_unseen=True)
        sample = dataclasses.replace(sample, targets=functools.partial(_targets, self.card(old, sample)))
        points = self._towards(old, sample, self.unseen**2, 1.0)
        points = self._towards(points, alone, 1.0, FURTHER)
        points = self._fitted(points, sample, free=())[0]  # so that the mean score holds steady
        if jumped := self._contradicted(points, alone):
            points = _between(points, self._fitted(points, alone, free=jumped)[0], JUMP)
        return Updated(points, jumped)

    def on_labels(self, old: Points, sample: Sample) -> Points:
        """A set's rare values may have been chosen for these very labels, so each holds its points back."""
        is_rare, terms = self.table.cell_rows < RARE_ROWS, self.table.terms
        values = np.array(
            [
                sum(is_rare[terms.named(term)[0]].sum() for term in one.when if terms.set_size(term))
                for one in old
            ]
        )
        return self._fitted(old, sample, RULE_RIDGE + VALUE_RIDGE * values)[0]

    def explained(self, points: Points, sample: Sample) -> Sample:
        """
        In which the residuals hold only what no rule explains. The seen and the unseen rows each get points
        of their own, or a rule could gain merely by telling the two apart, as one on the month does.
        Barred rules and pinned points are fitted too, so that no rule gains by undoing a person's decision.
        """
        if not (self.unseen or self.kept.barred or any(map(self.kept.has_pinned_points, points))):
            return sample
        barred = (Clause(margin, when) for when in self.kept.barred for margin in range(self.table.margins))
        points = points | {one: 0.0 for one in barred if one not in points}
        sides = [Side.of(sample, is_unseen) for is_unseen in (False, True)] if self.unseen else [sample]
        card, unpinned = (
            self.card(points, sample),
            dataclasses.replace(self, kept=self.kept._replace(rules={})),
        )
        own = [np.array([*unpinned._fitted(points, side)[0].values()]) - card.points for side in sides]
        totals = functools.partial(_totals, card.with_points(own[0]), card.with_points(own[-1]))
        return dataclasses.replace(sample, earlier=totals)

    def draft(self, points: Points) -> Draft:
        return Draft(Clauses.of(self.table.terms, points), np.array(list(points.values())))

    def card(self, points: Points, sample: Sample) -> Scorecard:
        return Scorecard.of(self.table, sample, *self.draft(points))

    def overlaps(self, card: Scorecard, clauses: Sequence[Clause]) -> Overlaps:
        anchors = np.arange(len(clauses)) * (np.arange(len(clauses)) >= self.table.margins)
        return overlaps(
            self.table, card.fit, Clauses.of(self.table.terms, clauses), anchors, first_block(self.table)
        )

    def _towards(self, old: Points, sample: Sample, chance: float, most: float) -> Points:
        """Part of the way to the sample's own points, of which each gains `chance` / 2 by chance alone."""
        own, gain = self._fitted(old, sample, DAILY_RIDGE)
        return _between(old, own, float(np.clip(1 - chance * len(old) / max(2 * gain, 1e-9), 0, most)))

    def _fitted(
        self,
        old: Points,
        sample: Sample,
        ridge: np.ndarray | float = RULE_RIDGE,
        free: Collection[Clause] | None = None,
    ) -> tuple[Points, float]:
        """The points of the bases and the `free` rules, with a ridge towards the old ones; and their gain."""
        clauses, card = list(old), self.card(old, sample)
        signs, centres, gain = self.objective.signs(self.draft(old).clauses), card.points, 0.0
        ridges = np.where(self._are_free(old, free), ridge, FIRM)
        ridges[: self.table.margins] = BASE_RIDGE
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

    def _are_free(self, points: Points, free: Collection[Clause] | None = None) -> np.ndarray:
        wanted = points if free is None else free
        return np.array([one in wanted and not self.kept.has_pinned_points(one) for one in points])

    def _contradicted(self, points: Points, sample: Sample) -> set[Clause]:
        """The fewest rules whose jumps explain the sample's residuals."""
        clauses, jumped, cost = list(points), set(), np.log(len(points)) + JUMP_GAIN
        gradients, _, blocks = self.overlaps(self.card(points, sample), clauses)
        is_rule, is_free = np.arange(len(clauses)) >= self.table.margins, self._are_free(points)
        ridges = np.where(is_rule, RULE_RIDGE, BASE_RIDGE)
        for own, curvatures, _ in blocks:
            rules, no_clashes = is_rule[own], np.zeros(curvatures.shape, bool)
            pool = Pool(~rules, cost * rules, np.zeros(len(own)), rules & is_free[own], rules, no_clashes)
            moves = selected(curvatures + np.diag(ridges[own]), gradients[own], pool, [], len(own))
            jumped |= {clauses[place] for place in own[rules & (np.abs(moves) > LEAST_JUMP)]}
        return jumped


def _between(old: Points, new: Points, share: float) -> Points:
    return {clause: old[clause] + share * (new[clause] - old[clause]) for clause in old}


def _totals(seen: Scorecard, unseen: Scorecard, shard: Shard) -> np.ndarray:
    def found() -> np.ndarray:
        fit = seen.fit(shard)
        return np.where(np.asarray(fit.rows.unseen, bool), unseen.fit(shard).totals, fit.totals)

    return shard.cached("sides", seen.design.key, found)


def _targets(old: Scorecard, shard: Shard) -> np.ndarray:
    def found() -> np.ndarray:
        fit = old.fit(shard)
        return np.where(np.asarray(fit.rows.unseen), fit.targets, fit.scores)

    return shard.cached("old scores", old.design.key, found)
