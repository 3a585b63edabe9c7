"""
Clauses with points, and what they make of each row: its scores q, its residuals g = y - q for the targets y,
and its curvatures v. The log loss's own curvature is h = q (1 - q). We take v = (g^2 + y (1 - y) + 2 h) / 3,
which has the same mean. With it a rule's gain G^2 / 2V is right to the third order, so that a few rows of a
rare class are not taken for a discovery (Delyon 2009).
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.matches import Matches, Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoded, Encoder, Fold, Table
from dac_tasks.rules.scorecard.data.terms import Clause

Lines = Callable[[Shard], np.ndarray]  # for each margin, a number for each of the shard's rows


class Fit(NamedTuple):
    """Of a shard's rows. The arrays of two dimensions have a line for each margin."""

    rows: Encoded
    totals: np.ndarray
    scores: np.ndarray
    log_sums: np.ndarray  # of the exponentials of the classes' totals
    targets: np.ndarray
    training: np.ndarray  # weights
    held_out: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        return self.targets - self.scores

    @property
    def gradients(self) -> np.ndarray:
        return self.training * self.residuals

    @property
    def curvatures(self) -> np.ndarray:
        scores, targets = self.scores, self.targets
        return self.training * (self.residuals**2 + targets * (1 - targets) + 2 * scores * (1 - scores)) / 3

    def losses(self, targets: np.ndarray) -> np.ndarray:
        return self.log_sums - (targets * self.totals).sum(axis=0)


@dataclass(frozen=True)
class Sample:
    """The rows that a scorecard learns from, and what it is to predict of them."""

    encoder: Encoder
    rate_totals: np.ndarray
    fold: Fold
    trust: float = 1.0  # a factor on every weight; below 1 where a unit's rows say much the same
    targets: Lines | None = None  # scores that stand in for the labels
    earlier: Lines | None = None  # totals that the points add to, in place of the class rates'

    def fit(self, shard: Shard, add: Callable[[np.ndarray], None] | None = None) -> Fit:
        """`add` adds points to the totals."""
        rows = self.encoder(shard)
        start = self.earlier(shard) if self.earlier else self.rate_totals[:, None]
        totals = np.broadcast_to(start, (len(start), len(rows.labels))).astype(np.float32, order="C")
        if add:
            add(totals)
        targets = self.targets(shard) if self.targets else rows.indicators(len(totals))
        shares = rows.held_out(self.fold)
        weights = (
            (rows.weights + rows.blends) / (1 + self.encoder.blend_share) if self.targets else rows.weights
        )
        training = np.float32(self.trust) * weights * (1 - shares)
        return Fit(rows, totals, *scores_of(totals), targets, training, rows.weights * shares)


@dataclass(frozen=True)
class Scorecard:
    """As tasks get it. Each shard keeps the matches of its design."""

    sample: Sample
    design: Shared[Packed]
    margins: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, table: Table, sample: Sample, clauses: Sequence[Clause], points: np.ndarray) -> "Scorecard":
        design = table.shards.share(Packed.of([clause.when for clause in clauses], table.terms))
        return cls(sample, design, np.array([clause.margin for clause in clauses], np.int64), points)

    def with_points(self, points: np.ndarray) -> "Scorecard":
        return dataclasses.replace(self, points=points)

    def matches(self, shard: Shard) -> Matches:
        def found() -> Matches:
            rows = self.sample.encoder(shard)
            return self.design.value.matches(rows.cells, np.ones(len(rows.labels), bool))

        return shard.cached(f"matches {self.sample.fold[1]}", self.design.key, found)

    def add(self, shard: Shard, totals: np.ndarray) -> None:
        self.matches(shard).add(totals, self.margins, self.points)

    def fit(self, shard: Shard) -> Fit:
        return self.sample.fit(shard, functools.partial(self.add, shard))


def scores_of(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The softmax, and the logarithm of its divisor. Of two classes, the first has a total of 0."""
    highest = totals.max(axis=0, initial=0.0 if len(totals) == 1 else -np.inf)
    scores = np.exp(totals - highest)
    whole = scores.sum(axis=0) + (np.exp(-highest) if len(totals) == 1 else 0)
    return scores / whole, np.log(whole) + highest
