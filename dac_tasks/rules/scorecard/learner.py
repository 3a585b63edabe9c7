"""A scorecard in the making, and the moves that improve it. Each move returns a new learner."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.antecedents import Rules
from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.families import Families
from dac_tasks.rules.scorecard.points.objective import LogLoss, Objective, Targets
from dac_tasks.rules.scorecard.points.prior import Prior
from dac_tasks.rules.scorecard.points.solver import ITERATIONS, newton_step
from dac_tasks.rules.scorecard.search.admission import admit
from dac_tasks.rules.scorecard.search.candidates import ScoreTest, propose
from dac_tasks.rules.scorecard.search.parents import choose_parents

# Tuned on held-out parts of the public tables' training rows.
CANDIDATES_PER_RULE = 4  # that a round may admit
GROWTH, ROWS_PER_NEW_RULE = 0.4, 400  # a round may add this share of the grown rules, or one for so many rows
FLOOR_ROWS, CAUTIOUS_ROWS, CAUTIOUS_SHARE = 10, 60, 0.15  # see `_variance_floor`
FIRST_STRENGTH, LEAST_STRENGTH = 0.3, 0.05  # of the threshold: a rule enters with one, leaves below the other
VALUES_RELAXATION, LASSO_RELAXATION = 0.55, 0.3
CONCAVITY_STEP, LASSO_TIGHTENING = 0.3, 1.4  # tuned on synthetic tables with planted rules


class Limits(NamedTuple):
    columns: int  # in a rule
    conditions: int  # in a rule
    values: int  # listed; the same again for combinations
    grown: int


@dataclass(frozen=True)
class Learner:
    loss: LogLoss
    prior: Prior
    limits: Limits
    admitted: float = 0.0  # in its last round, as a share of the quota

    @classmethod
    def blank(cls, table: Table, limits: Limits, held_out: tuple[float, float]) -> "Learner":
        """With no rules: the bases give the class rates."""
        counts = table.smoothed_class_rows
        bases = np.log(counts[1:] / counts[0] if len(counts) == 2 else counts / counts.sum())
        none = Families([], len(bases), limits.columns)
        design = Design.of(table, len(bases), none.rules, none.rules, f"without {held_out[0]:.2f}")
        return cls(LogLoss(design, Targets(held_out), bases), Prior(bases, none), limits)

    @functools.cached_property
    def objective(self) -> Objective:
        return Objective(self.loss, self.prior.penalty())

    @property
    def design(self) -> Design:
        return self.loss.design

    @property
    def rule_count(self) -> int:
        return len(self.loss.points) - self.design.margins

    @property
    def is_full(self) -> bool:
        return len(self.design.grown) >= self.limits.grown

    def stepped(self, iterations: int = ITERATIONS) -> "Learner":
        loss = newton_step(self.objective, iterations)
        return replace(self, loss=loss, prior=self.prior.touching(loss.points[self.design.first_grown :]))

    def revised(self) -> "Learner":
        return replace(self, prior=self.prior.revised(self.objective, self.design.table.seed))

    def with_precisions_of(self, other: "Learner") -> "Learner":
        return replace(self, prior=replace(self.prior, family_precisions=other.prior.family_precisions))

    def with_values_relaxed(self) -> "Learner":
        """The evidence overstates the precision of values that are rare."""
        return replace(self, prior=self.prior.with_values_scaled(VALUES_RELAXATION)).stepped()

    def with_lasso_relaxed(self) -> "Learner":
        """The threshold that keeps chance out also shrinks true rules, most where labels have no noise."""
        return replace(self, prior=replace(self.prior, lasso=self.prior.lasso * LASSO_RELAXATION)).stepped()

    def with_sure_rules_freed(self) -> "Learner":
        """Where a few rules are strong and the rest is chance, the lasso shrinks the wrong ones."""
        lasso, concavity = self.prior.lasso * LASSO_TIGHTENING, self.prior.concavity + CONCAVITY_STEP
        return replace(self, prior=replace(self.prior, lasso=lasso, concavity=concavity)).stepped()

    def with_sure_values_freed(self) -> "Learner":
        """Likewise, one precision for a whole family shrinks its few strong values, and keeps its noise."""
        return replace(self, prior=self.prior.with_spike_and_slab(self.objective)).stepped()

    def on_all_rows(self) -> "Learner":
        return replace(self, loss=LogLoss(self.design, Targets(), self.loss.points))

    def with_families(self, families: Families, design: Design) -> "Learner":
        """`families` start with the present ones, and `design` lists them."""
        split = self.design.first_grown
        points = np.insert(self.loss.points, split, np.zeros(design.first_grown - split))
        design = design.with_grown(self.design.grown).named(self.design.features.name)
        loss = LogLoss(design, self.loss.targets, points)
        return replace(self, loss=loss, prior=self.prior.with_families(families, design.table.evidence))

    def grown(self, threshold: float, turn: int, cautious: bool = False) -> "Learner":
        """Candidates whose z passes the threshold enter, with no points yet; rules that have faded leave."""
        design, prior, split, rows = (
            self.design,
            self.prior,
            self.design.first_grown,
            self.design.table.stored_rows,
        )
        quota = int(
            min(
                max(10 + rows**0.5, rows / ROWS_PER_NEW_RULE, GROWTH * len(design.grown)),
                self.limits.grown / 5,
            )
        )
        test = ScoreTest(threshold, self._variance_floor(cautious))
        parents = choose_parents(self.loss, prior.strengths, turn)
        candidates = propose(self.loss, parents, test, self.limits.conditions, CANDIDATES_PER_RULE * quota)
        new = admit(self.loss, candidates, test, quota)

        rules = Rules.joined([design.grown, new.rules])
        strengths = np.append(
            prior.strengths, np.maximum(new.z_scores - threshold, FIRST_STRENGTH * threshold)
        )
        kept = rules.distinct()
        kept = kept[strengths[kept] > LEAST_STRENGTH * threshold]
        kept = kept[np.argsort(-strengths[kept], kind="stable")[: self.limits.grown]]
        kept = kept[np.lexsort(rules.antecedents[kept].T[::-1])]  # neighbours' lists lie near each other
        points = np.append(self.loss.points[split:], np.zeros(len(new.rules)))[kept]
        return Learner(
            LogLoss(
                design.with_grown(rules[kept]), self.loss.targets, np.append(self.loss.points[:split], points)
            ),
            replace(
                prior,
                lasso=threshold,
                scales=np.append(prior.scales, new.scales)[kept],
                strengths=strengths[kept],
            ),
            self.limits,
            len(new.rules) / quota,
        )

    def _variance_floor(self, cautious: bool) -> float:
        """
        The curvature of a few average rows. Caution adds a share of a typical strong rule's, up to that of
        some more rows: where the rules that hold are broad, narrow ones then need more evidence.
        """
        design, prior = self.design, self.prior
        of_row = float(self.loss.curvatures[: design.margins].mean()) / design.table.evidence
        if not cautious or not len(design.grown):
            return FLOOR_ROWS * of_row
        typical = float(np.median(prior.scales[prior.strengths >= np.median(prior.strengths)])) ** 2
        return FLOOR_ROWS * of_row + min(CAUTIOUS_SHARE * typical, CAUTIOUS_ROWS * of_row)

    def moved(self, start: "Learner", end: "Learner") -> "Learner":
        """With its points changed by `end - start`."""
        return _combined([self, start, end], [1, -1, 1])


def averaged(learners: Sequence[Learner]) -> Learner:
    return learners[0] if len(learners) == 1 else _combined(learners, [1 / len(learners)] * len(learners))


def _combined(learners: Sequence[Learner], weights: Sequence[float]) -> Learner:
    """The weighted sum of the points of learners with the same listed rules, under the last one's prior."""
    last, split = learners[-1], learners[-1].design.first_grown
    rules = Rules.joined([learner.design.grown for learner in learners])
    _, firsts, copies = np.unique(rules.keys(), return_index=True, return_inverse=True)
    shares = [learner.loss.points * weight for learner, weight in zip(learners, weights, strict=True)]
    grown = np.bincount(copies, np.concatenate([points[split:] for points in shares]), len(firsts))
    order = np.lexsort(rules.antecedents[firsts].T[::-1])
    design = last.design.with_grown(rules[firsts[order]]).named("combined")
    points = design.projected(np.append(np.sum([own[:split] for own in shares], axis=0), grown[order]))
    scales = np.concatenate([learner.prior.scales for learner in learners])[firsts[order]]
    prior = replace(last.prior, scales=scales).touching(grown[order])
    return replace(last, loss=LogLoss(design, last.loss.targets, points), prior=prior)
