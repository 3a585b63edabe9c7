"""What `dac compare` measures of a model: on one fold, and over all of them."""

import statistics
from typing import Literal, NamedTuple

import numpy as np

from dac_tasks.rules.metrics import mean_with_interval


class Contender(NamedTuple):
    family: Literal["DAC", "scorecard", "forest"]
    variant: str  # what tells it from the others of its family
    columns: int
    depth: int | None = None

    @property
    def name(self) -> str:
        if self.family == "forest":
            return f"{self.variant}, depth {self.depth}"
        return f"{self.family}, {self.variant}"

    @property
    def runs(self) -> str:
        return "on Spark" if self.family == "forest" else "in process"


class Outcome(NamedTuple):
    auroc: float
    training_seconds: float
    scoring_seconds: float
    size: int  # rules, or the nodes of all trees
    buckets: int | None = None


class Result(NamedTuple):
    contender: Contender
    folds: list[Outcome]

    @property
    def auroc(self) -> tuple[float, float, float]:
        """The mean over the folds, and the ends of its 95% interval."""
        return mean_with_interval([outcome.auroc for outcome in self.folds])

    @property
    def seconds(self) -> tuple[float, float]:
        """To train and to score. Medians, because a JVM goes on compiling through its first fold."""
        return (
            statistics.median(outcome.training_seconds for outcome in self.folds),
            statistics.median(outcome.scoring_seconds for outcome in self.folds),
        )

    @property
    def size(self) -> int:
        return round(statistics.fmean(outcome.size for outcome in self.folds))


def plain(number: float) -> str:
    """0.00005, not 5e-05."""
    return np.format_float_positional(number, trim="-")
