"""
Clauses with points, and what they make of each row: its scores q, its residuals g = y - q for the targets y,
and its curvatures v. The log loss's own curvature is h = q (1 - q). We take v = (g^2 + y (1 - y) + 2 h) / 3,
which has the same mean. With it a rule's gain G^2 / 2V is right to the third order, so that a few rows of a
rare class are not taken for a discovery (Delyon 2009).
"""

import functools
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.matches import Matches, Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoded, Encoder, Fold, Table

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
        return Fit(rows, totals, *scores_of(totals), targets, *self._weights(shard, rows))

    def _weights(self, shard: Shard, rows: Encoded) -> tuple[np.ndarray, np.ndarray]:
        """In training, and held out."""

        def found() -> tuple[np.ndarray, np.ndarray]:
            shares, blend_share = rows.held_out(self.fold), self.encoder.blend_share
            weights = (rows.weights + rows.blends) / (1 + blend_share) if self.targets else rows.weights
            return np.float32(self.trust) * weights * (1 - shares), rows.weights * shares

        key = (
            self.encoder.vocabulary.key,
            self.fold,
            self.trust,
            bool(self.targets and self.encoder.blend_share),
        )
        return shard.cached(f"weights {self.fold[1]}", str(key), found)


@dataclass(frozen=True)
class Scorecard:
    """As tasks get it. Each shard keeps the matches of its design, and its rows' last sums of points."""

    sample: Sample
    design: Shared[Packed]
    margins: np.ndarray
    points: np.ndarray
    key: str = field(default_factory=lambda: uuid.uuid4().hex)  # of the design and the points

    @classmethod
    def of(cls, table: Table, sample: Sample, clauses: Clauses, points: np.ndarray) -> "Scorecard":
        return cls(sample, table.shards.share(Packed.of(clauses)), clauses.margins, points)

    def with_points(self, points: np.ndarray) -> "Scorecard":
        return Scorecard(self.sample, self.design, self.margins, points)

    def matches(self, shard: Shard) -> Matches:
        def found() -> Matches:
            rows = self.sample.encoder(shard)
            return self.design.value.matches(rows.cells, np.ones(len(rows.labels), bool))

        return shard.cached(f"matches {self.sample.fold[1]}", self.design.key, found)

    def add(self, shard: Shard, totals: np.ndarray) -> None:
        def summed() -> np.ndarray:
            return self.matches(shard).points(self.margins, self.points, *totals.shape)

        totals += shard.cached(f"points {self.sample.fold[1]}", self.key, summed)[:, : totals.shape[1]]

    def fit(self, shard: Shard) -> Fit:
        return self.sample.fit(shard, functools.partial(self.add, shard))


def scores_of(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The softmax, and the logarithm of its divisor. Of two classes, the first has a total of 0."""
    highest = totals.max(axis=0, initial=0.0 if len(totals) == 1 else -np.inf)
    scores = np.exp(totals - highest)
    whole = scores.sum(axis=0) + (np.exp(-highest) if len(totals) == 1 else 0)
    return scores / whole, np.log(whole) + highest
