"""
What the points minimise. With X the design matrix and p the points, a row's margins are m = X p, and

    objective(p) = sum over training rows of w [ log(sum_k exp m_k) - sum_k y_k m_k ]    the log loss
                 + sum over rules of precision (p - centre - slope trend)^2 / 2          the penalty
                 + sum over families of slope_precision slope^2 / 2

where y marks the row's class, and w is its weight, which also scales its terms below. Two classes have one
margin, the log-odds, and the other is 0. Each family's slope takes its best value, so it is no variable.
`prior.py` sets the precisions. This is penalised multinomial logistic regression (Hastie, Tibshirani and
Friedman 2009, sections 4.4 and 18.3.2): with q = softmax(m), the log loss has the gradient X'(q - y) and
the Hessian X'(diag(q) - qq')X.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dac_tasks.rules.scorecard.data.design import Design, Features
from dac_tasks.rules.scorecard.data.shards import Shard, Shared

LEAST_CURVATURE = 1e-6  # a cap: single precision cannot tell q(1 - q) from zero below this


def dot(left: np.ndarray, right: np.ndarray) -> float:
    # Not BLAS, whose rounding depends on the number of cores: the rules would follow.
    return float(np.einsum("i,i", left, right))


class Predictions(NamedTuple):
    margins: np.ndarray  # (margins, rows)
    probabilities: np.ndarray
    log_partition: np.ndarray  # log(sum_k exp m_k)


def softmax(margins: np.ndarray) -> Predictions:
    binary = len(margins) == 1
    top = np.maximum(margins[0], 0) if binary else margins.max(axis=0)
    powers = np.exp(margins - top)
    partition = powers[0] + np.exp(-top) if binary else powers.sum(axis=0)
    return Predictions(margins, powers / partition, top + np.log(partition))


@dataclass(frozen=True)
class Predictor:
    features: Features
    weights: Shared[np.ndarray]

    def __call__(self, shard: Shard) -> Predictions:
        def predictions() -> Predictions:
            return softmax(self.features(shard).times(self.weights.value))

        return shard.cached(f"predictions {self.features.name}", self.weights.key, predictions)


@dataclass(frozen=True)
class Targets:
    """Which rows are learnt from, and what is learnt: their labels, or another model's probabilities."""

    held_out: tuple[float, float] = (0.0, 0.0)  # the rows whose draws lie in this stretch
    teacher: Predictor | None = None


class RowTerms(NamedTuple):
    predictions: Predictions
    targets: np.ndarray  # (margins, rows)
    training: np.ndarray  # the weight with which each row is learnt from
    held_out: np.ndarray  # the rest of its weight

    @property
    def losses(self) -> np.ndarray:
        return self.predictions.log_partition - (self.targets * self.predictions.margins).sum(axis=0)

    @property
    def gradients(self) -> np.ndarray:
        return self.predictions.probabilities - self.targets

    @property
    def curvatures(self) -> np.ndarray:
        """The diagonal of each row's Hessian."""
        probabilities = self.predictions.probabilities
        return np.maximum(probabilities * (1 - probabilities), LEAST_CURVATURE)

    def hessian_times(self, changes: np.ndarray) -> np.ndarray:
        if len(changes) == 1:
            return self.curvatures * changes
        probabilities = self.predictions.probabilities
        return probabilities * (changes - (probabilities * changes).sum(axis=0))


@dataclass(frozen=True)
class ShardLoss:
    """The log loss as a task sees it."""

    predictor: Predictor
    targets: Targets
    trust: float

    @property
    def features(self) -> Features:
        return self.predictor.features

    def __call__(self, shard: Shard) -> RowTerms:
        rows, (low, high) = self.features.encoder(shard), self.targets.held_out
        if self.targets.teacher:
            targets = self.targets.teacher(shard).probabilities
        else:
            margins = self.features.shape[0]
            classes = np.arange(margins, dtype=np.int32) + (margins == 1)
            targets = (rows.labels == classes[:, None]).astype(np.float32)
        if rows.weights is None:
            held_out = rows.held_out(low, high)
            return RowTerms(self.predictor(shard), targets, 1 - held_out, held_out)
        key, weights = self.features.encoder.vocabulary.key, rows.weights * np.float32(self.trust)
        held_out = shard.cached(f"held out {low} {high}", key, lambda: rows.held_out(low, high))
        return RowTerms(self.predictor(shard), targets, weights * (1 - held_out), weights * held_out)

    def sums(self, shard: Shard) -> np.ndarray:
        terms = self(shard)
        losses = terms.losses
        parts = losses * terms.training, losses * terms.held_out, terms.held_out
        return np.array([part.sum(dtype=np.float64) for part in parts])

    def derivatives(self, of: Features, shard: Shard) -> np.ndarray:
        terms, features = self(shard), of(shard)
        return np.stack(
            [features.sums(part * terms.training) for part in (terms.gradients, terms.curvatures)]
        )

    def hessian_times(self, weights: np.ndarray, shard: Shard) -> np.ndarray:
        terms, features = self(shard), self.features(shard)
        return features.sums(terms.hessian_times(features.times(weights)) * terms.training)


class LogLoss:
    """The log loss at some points. Each sum is one pass over the shards, made when it is first needed."""

    def __init__(self, design: Design, targets: Targets, points: np.ndarray) -> None:
        self.design, self.targets, self.points, self._shards = design, targets, points, design.table.shards
        predictor = Predictor(design.features, self._shards.share(design.weights(points)))
        self.on_shard = ShardLoss(predictor, targets, design.table.trust)

    def at(self, points: np.ndarray) -> "LogLoss":
        return LogLoss(self.design, self.targets, points)

    @functools.cached_property
    def _sums(self) -> np.ndarray:
        return self._shards.total(self.on_shard.sums)

    @functools.cached_property
    def _derivatives(self) -> list[np.ndarray]:
        return self.derivatives_of(self.design)

    def derivatives_of(self, design: Design) -> list[np.ndarray]:
        """The gradient and the Hessian's diagonal in the points of any rules, were they added to these."""
        sums = self._shards.total(functools.partial(self.on_shard.derivatives, design.features))
        return [design.by_rule(line) for line in sums]

    @property
    def value(self) -> float:
        return float(self._sums[0])

    @property
    def held_out(self) -> np.ndarray:
        """The held-out rows' summed loss, and their number."""
        return self._sums[1:]

    @property
    def gradient(self) -> np.ndarray:
        return self._derivatives[0]

    @property
    def curvatures(self) -> np.ndarray:
        """The Hessian's diagonal."""
        return self._derivatives[1]

    def hessian_times(self, move: np.ndarray) -> np.ndarray:
        term = functools.partial(self.on_shard.hessian_times, self.design.weights(move))
        return self.design.by_rule(self._shards.total(term))


@dataclass(frozen=True)
class Penalty:
    precisions: np.ndarray
    centres: np.ndarray
    trends: sparse.csr_array  # (families, points); a rule is in one family at most
    slope_precisions: np.ndarray

    @classmethod
    def ridge(cls, precisions: np.ndarray, centres: np.ndarray) -> "Penalty":
        return cls(precisions, centres, sparse.csr_array((0, len(precisions))), np.zeros(0))

    @functools.cached_property
    def trends_transposed(self) -> sparse.csc_array:
        return self.trends.T

    @functools.cached_property
    def trend_of_rule(self) -> np.ndarray:
        return self.trends_transposed @ np.ones(self.trends.shape[0])

    @functools.cached_property
    def slope_curvatures(self) -> np.ndarray:
        return self.trends @ (self.precisions * self.trend_of_rule) + self.slope_precisions

    def slopes(self, offsets: np.ndarray) -> np.ndarray:
        """The best ones, for points that lie `offsets` from their centres."""
        return self.trends @ (self.precisions * offsets) / self.slope_curvatures

    def departures(self, offsets: np.ndarray) -> np.ndarray:
        return offsets - self.trends_transposed @ self.slopes(offsets)

    def hessian_times(self, move: np.ndarray) -> np.ndarray:
        return self.precisions * self.departures(move)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self.hessian_times(points - self.centres)

    def value(self, points: np.ndarray) -> float:
        return dot(points - self.centres, self.gradient(points)) / 2


class Objective(NamedTuple):
    loss: LogLoss
    penalty: Penalty

    @property
    def value(self) -> float:
        return self.loss.value + self.penalty.value(self.loss.points)

    @property
    def gradient(self) -> np.ndarray:
        return self.loss.gradient + self.penalty.gradient(self.loss.points)

    def hessian_times(self, move: np.ndarray) -> np.ndarray:
        return self.loss.hessian_times(move) + self.penalty.hessian_times(move)
