"""Boosts a teacher for each fold, and one on all rows, for as long as the held-out rows gain by it."""

import dataclasses
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import NO_FOLD, Fold, Table
from dac_tasks.rules.scorecard.data.terms import Clause
from dac_tasks.rules.scorecard.points.held_out import HeldOut, held_out
from dac_tasks.rules.scorecard.points.scorecard import Sample, scores_of
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.teacher.boosting import Teacher, Totals
from dac_tasks.rules.scorecard.teacher.factors import Factors, telling_crosses
from dac_tasks.rules.scorecard.tuning import Tuning

PATIENCE, MOST_ROUNDS = 3, 100  # caps on the rounds that stall, and on all
UNCHECKED_ROUNDS = 10  # a cap, where no rows can be held out
NOISELESS = 0.995  # a cap on the AUROC of labels that are taken to have noise
# Tuned on oversampled public tables, and on synthetic customers: a cut, and the share that it must gain.
TRUST_STEP, TRUST_GAIN = 0.4, 0.03
SLIGHT_SHARE = 0.06  # a cap on time: a teacher that lacks no more of the rows stands in for one on all


@dataclass(frozen=True)
class Lesson:
    """A student's targets: the scores of the teachers' mean totals, and a share of the labels."""

    teachers: Sequence[Totals]
    label_share: float
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, shard: Shard) -> np.ndarray:
        sample = self.teachers[-1].sample

        def mixed() -> np.ndarray:
            scores = scores_of(np.mean([totals(shard) for totals in self.teachers], axis=0))[0]
            labels = sample.encoder(shard).indicators(len(scores))
            return np.clip(scores + np.float32(self.label_share) * (labels - scores), 0, 1)

        return shard.cached(f"targets {sample.fold[1]}", self.key, mixed)


class Taught(NamedTuple):
    folds: list[Sample]  # for a student on each fold
    whole: Sample  # for one on all rows
    sure: list[dict[Clause, float]]  # each fold's sure rules, with their gains
    has_signal: bool


def taught(
    table: Table, folds: Sequence[Fold], least_rows: int, tuning: Tuning, progress: Progress
) -> Taught:
    factors = Factors.of(table)
    trust = _trust(table, folds, factors, least_rows, tuning, progress) if folds and table.has_ties else 1.0
    is_slight = len(folds) == 1 and folds[0][1] - folds[0][0] < SLIGHT_SHARE
    teachers = [
        Teacher(
            table,
            Sample(table.encoder, table.rate_totals, fold, trust),
            factors,
            least_rows,
            tuning,
            progress,
        )
        for fold in [*folds, NO_FOLD][: len(folds) + (not is_slight)]
    ]
    judged = teachers[: len(folds)]
    chance = best = _figures(table, judged) if judged else None
    kept, stalled = [teacher.totals for teacher in teachers], 0
    for turn in range(MOST_ROUNDS if judged else UNCHECKED_ROUNDS):
        if turn == tuning.settling_rounds and judged:
            with progress.timing("crosses"):
                factors = Factors.of(
                    table,
                    telling_crosses(table, [one.sample for one in judged], tuning.crosses),
                )
            for teacher in teachers:
                teacher.widen(factors)
        for teacher in teachers:
            teacher.step()
        if chance and best:
            figures = _figures(table, judged)
            progress.reached(teachers[0].rule_count, figures.loss)
            slight = tuning.stall * (chance.loss - best.loss)
            stalled = 0 if figures.loss < best.loss - slight else stalled + 1
            best = min(best, figures, key=lambda one: one.loss)
        # Of rounds that do about equally well the last is kept, as its strong effects are the most complete.
        if not (turn and best) or figures.loss <= best.loss + PATIENCE * slight:
            kept = [teacher.totals for teacher in teachers]
        if stalled >= PATIENCE and turn > tuning.settling_rounds + 1:
            break

    label_share = _label_share(chance, best, tuning.label_share) if chance and best else 0.0

    def sample(fold: Fold, teachers: Sequence[Totals]) -> Sample:
        return dataclasses.replace(teachers[0].sample, fold=fold, targets=Lesson(teachers, label_share))

    # The teacher of all rows counts as much as the others together.
    whole = sample(NO_FOLD, kept + kept[-1:] * max(len(folds) - 1, 0))
    samples = [sample(fold, [totals]) for fold, totals in zip(folds, kept, strict=False)]
    return Taught(
        samples,
        whole,
        [teacher.sure for teacher in teachers],
        not (chance and best) or chance.is_worse(best, errors=2),
    )


def _label_share(chance: HeldOut, best: HeldOut, most: float) -> float:
    """The less noise the labels have, the better they are as targets themselves."""
    return 1.0 if best.auroc > NOISELESS else min((1 - best.loss / chance.loss) ** 2, most)


def _figures(table: Table, teachers: Sequence[Teacher]) -> HeldOut:
    return held_out(table.shards, [teacher.sample.fit for teacher in teachers])


def _trust(
    table: Table, folds: Sequence[Fold], factors: Factors, least_rows: int, tuning: Tuning, progress: Progress
) -> float:
    """
    Rows of one unit may say little more than one of them, which is the design effect of Kish (1965). So their
    weights are cut for as long as the held-out units are then scored better after a few rounds.
    """

    def figures(trust: float) -> HeldOut:
        samples = (Sample(table.encoder, table.rate_totals, fold, trust) for fold in folds)
        teachers = [Teacher(table, sample, factors, least_rows, tuning, progress) for sample in samples]
        for teacher in teachers * PATIENCE:
            teacher.step()
        return _figures(table, teachers)

    plain = [Sample(table.encoder, table.rate_totals, fold).fit for fold in folds]
    trust, best, chance = 1.0, figures(1.0), held_out(table.shards, plain).loss
    while trust * TRUST_STEP * table.class_weights.sum() > 1:
        warier = figures(trust * TRUST_STEP)
        if best.loss - warier.loss <= TRUST_GAIN * abs(chance - warier.loss):
            break
        trust, best = trust * TRUST_STEP, warier
    return trust
