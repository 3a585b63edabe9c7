"""
Gradient boosting (Friedman 2001), by two kinds of step: the factors' effects move, or some trees are grown.
Both start with caution and lose it round by round, so what the rows show clearly comes first.
"""

import dataclasses
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Fold, Table
from dac_tasks.rules.scorecard.points.scorecard import Sample
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.teacher.effects import Effects
from dac_tasks.rules.scorecard.teacher.factors import Factors
from dac_tasks.rules.scorecard.teacher.forests import Binning, forests
from dac_tasks.rules.scorecard.tuning import Tuning

SETTLING_ROUNDS = 3  # tuned on validation rows: before crosses, which would stand in for unfitted columns

Step = Callable[[Shard, np.ndarray], None]  # adds points to the totals of a shard's rows


@dataclass(frozen=True)
class Boosted:
    """The totals after some steps. A shard keeps the last two, and works lost ones out again."""

    sample: Sample
    steps: tuple[tuple[str, Step], ...] = ()  # each with a key

    def then(self, step: Step) -> "Boosted":
        return Boosted(self.sample, (*self.steps, (uuid.uuid4().hex, step)))

    @property
    def continued(self) -> Sample:
        """For the next step to learn from."""
        return dataclasses.replace(self.sample, earlier=self)

    def __call__(self, shard: Shard) -> np.ndarray:
        if not self.steps:
            return self.sample.fit(shard).totals
        key, step = self.steps[-1]

        def found() -> np.ndarray:
            totals = Boosted(self.sample, self.steps[:-1])(shard).copy()
            step(shard, totals)
            return totals

        return shard.cached(f"totals {self.sample.fold[1]} {len(self.steps) % 2}", key, found)


class Teacher:
    """A model for each fold, all boosted in step."""

    def __init__(
        self, table: Table, folds: Sequence[Fold], trust: float, tuning: Tuning, progress: Progress
    ) -> None:
        self._table, self._tuning, self._timing = table, tuning, progress.timing
        self._binning, factors = Binning.of(table), Factors.of(table)
        self._effects = [Effects(table, factors) for _ in folds]
        self.models = [Boosted(Sample(table.encoder, table.rate_totals, fold, trust)) for fold in folds]

    def widen(self, crosses: np.ndarray) -> None:
        factors = Factors.of(self._table, crosses)
        for effects in self._effects:
            effects.widen(factors)

    def move_effects(self, turn: int) -> None:
        """Factors that overlap hide part of each other's spread, so the ridges that rows choose are eased."""
        if not self._table.vocabulary.numeric.all():
            with self._timing("effects"):
                softening = self._tuning.caution_fall ** max(turn - SETTLING_ROUNDS + 1, 1)
                pairs = zip(self._effects, self.models, strict=True)
                self.models = [model.then(own.step(model.continued, softening).add) for own, model in pairs]

    def grow_trees(self, turn: int) -> None:
        with self._timing("trees"):
            grown = forests(
                self._table, self._binning, [one.continued for one in self.models], turn, self._tuning
            )
            self.models = [model.then(own.add) for own, model in zip(grown, self.models, strict=True)]

    def boost(self, rounds: int) -> None:
        for turn in range(rounds):
            self.move_effects(turn)
            self.grow_trees(turn)
