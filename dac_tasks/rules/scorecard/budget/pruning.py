"""Drops the rules that are worth least, and lets the others make up for them."""

from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.learner import Learner
from dac_tasks.rules.scorecard.points.objective import LogLoss, Objective, Penalty, Targets
from dac_tasks.rules.scorecard.points.solver import newton_step

# Tuned on the public tables.
NEGLIGIBLE = 0.0005  # of the summed worth
KEPT_IN_A_STEP = 0.6
ANCHORING = 0.1  # of a rule's precision, which holds it near its points while it imitates


class Pruned(NamedTuple):
    """A scorecard with each rule once."""

    loss: LogLoss
    precisions: np.ndarray
    recurrence: np.ndarray  # see `Families.recurrence`
    corrections: np.ndarray  # to the points, for rows that were not trained on

    @property
    def points(self) -> np.ndarray:
        return self.loss.points + self.corrections

    @property
    def worth(self) -> np.ndarray:
        """Twice the loss that dropping each rule would cost on as many new rows, with no other changed."""
        bases, curvatures = self.loss.design.margins, self.loss.curvatures
        worth = self.points**2 * curvatures * self.recurrence
        return worth[bases:]

    def only(self, kept: np.ndarray, targets: Targets) -> "Pruned":
        """`kept` counts from the first rule after the bases. The bases take over the dropped rules' mean."""
        design, curvatures = self.loss.design, self.loss.curvatures
        bases, rules = design.margins, design.rules
        kept = np.append(np.arange(bases), np.sort(kept) + bases)
        points = self.loss.points.copy()
        dropped = np.delete(np.arange(len(points)), kept)
        means = np.bincount(rules.margins[dropped], (points * curvatures)[dropped], bases)
        points[:bases] += means / np.maximum(curvatures[:bases], 1e-9)
        listed, grown = (
            rules[part] for part in np.split(kept[bases:], [kept[bases:].searchsorted(design.first_grown)])
        )
        smaller = Design.of(design.table, bases, listed, grown, "pruned")
        return Pruned(LogLoss(smaller, targets, points[kept]), *(line[kept] for line in self[1:]))


def without_negligible(learner: Learner) -> Pruned:
    loss, penalty = learner.loss, learner.objective.penalty
    families, listed = learner.prior.families, learner.prior.listed
    corrections, recurrence = np.zeros(len(loss.points)), np.ones(len(loss.points))
    corrections[listed] = families.by_rule(penalty.slopes(loss.points)) * families.trend_of_new_rows
    recurrence[listed] = families.recurrence
    # A rule may be both listed and grown. Its first copy takes the points of both.
    _, firsts, copies = np.unique(loss.design.rules.keys(), return_index=True, return_inverse=True)
    points = np.bincount(firsts[copies], loss.points, len(loss.points))
    variances = np.bincount(firsts[copies], 1 / penalty.precisions)[firsts[copies]]
    whole = Pruned(LogLoss(loss.design, loss.targets, points), 1 / variances, recurrence, corrections)
    worth = whole.worth
    rising = np.argsort(worth, kind="stable")
    return _imitating(whole, rising[np.cumsum(worth[rising]) > NEGLIGIBLE * worth.sum()], loss)


def pruned(scorecard: Pruned, teacher: LogLoss, budget: int) -> Pruned:
    while len(worth := scorecard.worth) > budget:
        size = max(budget, int(KEPT_IN_A_STEP * len(worth)))
        scorecard = _imitating(scorecard, np.argsort(-worth, kind="stable")[:size], teacher)
    return scorecard


def _imitating(scorecard: Pruned, kept: np.ndarray, teacher: LogLoss) -> Pruned:
    smaller = scorecard.only(kept, Targets(teacher=teacher.on_shard.predictor))
    penalty = Penalty.ridge(ANCHORING * smaller.precisions, smaller.loss.points)
    return smaller._replace(loss=newton_step(Objective(smaller.loss, penalty)))
