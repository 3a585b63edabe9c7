"""Boosts a teacher for each fold, and one on all rows, for as long as the held-out rows gain by it."""

import dataclasses
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import NO_FOLD, Fold, Table
from dac_tasks.rules.scorecard.points.held_out import HeldOut, held_out
from dac_tasks.rules.scorecard.points.scorecard import Sample, scores_of
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.teacher.boosting import SETTLING_ROUNDS, Boosted, Teacher
from dac_tasks.rules.scorecard.teacher.factors import NO_CROSSES, telling_crosses
from dac_tasks.rules.scorecard.tuning import Tuning

PATIENCE, MOST_ROUNDS = 3, 30  # caps on the rounds that stall, and on all
STALL = 0.0015  # tuned on validation rows: the least share of the gain so far that a round must add
UNCHECKED_ROUNDS = 10  # a cap, where no rows can be held out
# Tuned on oversampled public tables, and on synthetic customers: a cut, and the share that it must gain.
TRUST_STEP, TRUST_GAIN = 0.4, 0.03
SLIGHT_SHARE = 0.06  # a cap on time: a teacher that lacks no more of the rows stands in for one on all


@dataclass(frozen=True)
class Lesson:
    """A student's targets: the scores of the teachers' mean totals, and a share of the labels."""

    teachers: Sequence[Boosted]
    label_share: float
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, shard: Shard) -> np.ndarray:
        sample = self.teachers[-1].sample

        def mixed() -> np.ndarray:
            scores = scores_of(np.mean([totals(shard) for totals in self.teachers], axis=0))[0]
            rows = sample.encoder(shard)
            shares = np.float32(self.label_share) * (rows.blends == 0)
            return np.clip(scores + shares * (rows.indicators(len(scores)) - scores), 0, 1)

        return shard.cached(f"targets {sample.fold[1]}", self.key, mixed)


class Taught(NamedTuple):
    folds: list[Sample]  # for a student on each fold
    whole: Sample  # for one on all rows
    crosses: np.ndarray
    figures: HeldOut | None  # None if no rows are held out
    has_signal: bool


def taught(table: Table, folds: Sequence[Fold], tuning: Tuning, progress: Progress) -> Taught:
    if not folds:
        return _unchecked(table, tuning, progress)
    trust = _trust(table, folds, tuning, progress) if table.has_ties else 1.0
    is_slight = len(folds) == 1 and folds[0][1] - folds[0][0] < SLIGHT_SHARE
    teacher = Teacher(table, [*folds, *[NO_FOLD] * (not is_slight)], trust, tuning, progress)
    chance = best = figures = _figures(table, teacher)
    kept, stalled, crosses, is_moving = teacher.models, 0, NO_CROSSES, not table.vocabulary.numeric.all()
    for turn in range(MOST_ROUNDS):
        if turn == SETTLING_ROUNDS:
            with progress.timing("crosses"):
                crosses = telling_crosses(
                    table, [one.continued for one in teacher.models[: len(folds)]], tuning.crosses
                )
                teacher.widen(crosses)
        if is_moving:  # until the held-out rows first lose by it
            before = teacher.models
            teacher.move_effects(turn)
            if turn > SETTLING_ROUNDS and _figures(table, teacher).loss >= figures.loss:
                teacher.models, is_moving = before, False
        teacher.grow_trees(turn)
        figures, slight = _figures(table, teacher), STALL * (chance.loss - best.loss)
        stalled = 0 if figures.loss < best.loss - slight else stalled + 1
        best = min(best, figures, key=lambda one: one.loss)
        # Of rounds that do about equally well the last is kept, as its strong effects are the most complete.
        if not turn or figures.loss <= best.loss + PATIENCE * slight:
            kept = teacher.models
        if stalled >= PATIENCE and turn > SETTLING_ROUNDS + 1:
            break
    # The less noise the labels have, the better they are as targets themselves.
    share = min((1 - best.loss / chance.loss) ** 2, tuning.label_share)
    samples = [_lesson(model.sample.fold, [model], share) for model in kept[: len(folds)]]
    # The model of all rows counts as much as the others together.
    whole = _lesson(NO_FOLD, kept + kept[-1:] * (len(folds) - 1), share)
    return Taught(samples, whole, crosses, best, chance.is_worse(best, errors=2))


def _unchecked(table: Table, tuning: Tuning, progress: Progress) -> Taught:
    teacher = Teacher(table, [NO_FOLD], 1.0, tuning, progress)
    teacher.boost(UNCHECKED_ROUNDS)
    return Taught([], _lesson(NO_FOLD, teacher.models, 0.0), NO_CROSSES, None, True)


def _lesson(fold: Fold, models: Sequence[Boosted], label_share: float) -> Sample:
    return dataclasses.replace(models[0].sample, fold=fold, targets=Lesson(models, label_share))


def _figures(table: Table, teacher: Teacher) -> HeldOut:
    return held_out(table.shards, [one.continued.fit for one in teacher.models if one.sample.fold != NO_FOLD])


def _trust(table: Table, folds: Sequence[Fold], tuning: Tuning, progress: Progress) -> float:
    """
    Rows of one unit may say little more than one of them, which is the design effect of Kish (1965). So their
    weights are cut for as long as the held-out units are then scored better after a few rounds.
    """

    def loss(trust: float, rounds: int) -> float:
        teacher = Teacher(table, folds, trust, tuning, progress)
        teacher.boost(rounds)
        return _figures(table, teacher).loss

    trust, best, chance = 1.0, loss(1.0, PATIENCE), loss(1.0, 0)
    while trust * TRUST_STEP * table.class_weights.sum() > 1:
        warier = loss(trust * TRUST_STEP, PATIENCE)
        if best - warier <= TRUST_GAIN * abs(chance - warier):
            break
        trust, best = trust * TRUST_STEP, warier
    return trust
