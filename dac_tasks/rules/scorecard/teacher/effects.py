"""
An effect for every value of each *factor*: a categorical column, or a cross of two.

A factor's effects lie around a trend in the logarithm of their rows, as common values differ from rare ones.
They are taken for a mixture of normals, whose weights the rows choose by EM (Stephens 2017). Each is drawn to
the trend by the ridge that gives its posterior mean, so a factor of noise gets next to no effects. A step
finds each factor's change alone, and takes less of those that overlap with others.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_line
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.scorecard import Sample
from dac_tasks.rules.scorecard.teacher.factors import Factors

SPREADS = np.array([0.0, *(0.05 * 2.0 ** np.arange(7))])  # a cap: the normals' deviations, in log-odds
OVERRELAXATION = 4  # tuned on validation rows, as EM's steps are short
EM_STEPS, EM_VALUES, MOVED_FACTORS = 30, 5_000, 200  # caps on time


class EffectStep(NamedTuple):
    factors: Factors
    changes: Shared[np.ndarray]  # (margins, slots)

    def add(self, shard: Shard, totals: np.ndarray) -> None:
        for line, changes in zip(totals, self.changes.value, strict=True):
            for slots in self.factors.slots(shard):
                line += changes.take(slots)


class Effects:
    def __init__(self, table: Table, factors: Factors) -> None:
        self._table = table
        self._points = np.zeros((table.margins, 0), np.float32)
        self.widen(factors)

    def widen(self, factors: Factors) -> None:
        """`factors` start with the present ones."""
        self._factors = factors
        self._points = np.pad(self._points, ((0, 0), (0, factors.starts[-1] - self._points.shape[1])))

    def step(self, sample: Sample, softening: float) -> EffectStep:
        shards, factors = self._table.shards, self._factors
        sums = shards.total(
            functools.partial(_slot_sums, sample, factors, shards.share(np.exp(-self._points)))
        )
        changes = np.zeros_like(self._points)
        sizes = np.zeros((len(changes), len(factors.pairs)))
        for number, (start, end) in enumerate(itertools.pairwise(factors.starts)):
            slots = slice(start, end)
            changes[:, slots] = self._changes(
                sums[:, slots], self._points[:, slots], factors.rows.value[slots], softening
            )
            sizes[:, number] = (changes[:, slots] ** 2 * sums[:, slots, 1]).sum(axis=1)
        moved = np.sort(np.argsort(-sizes.sum(axis=0), kind="stable")[:MOVED_FACTORS])
        products = shards.total(functools.partial(_products, sample, factors, moved, shards.share(changes)))
        shares = np.zeros_like(sizes)
        for margin, own in enumerate(products):
            # Changes that overlap would overshoot together.
            shares[margin, moved] = np.diag(own) / np.maximum(np.abs(own).sum(axis=1), 1e-12)
        shares *= 1 if len(changes) == 1 else 1 - 1 / len(changes)  # as the classes overlap (Friedman 2001)
        changes = changes * np.repeat(shares, np.diff(factors.starts), axis=1).astype(np.float32)
        self._points = self._points + changes
        return EffectStep(factors, shards.share(changes))

    def _changes(
        self, sums: np.ndarray, points: np.ndarray, rows: np.ndarray, softening: float
    ) -> np.ndarray:
        """
        Of one factor. A value's effects on several classes go together, as on the steps of a rating. So they
        are shrunk along their principal axes, once each class's noise has been made the same.
        """
        gradients, curvatures, alone, variances = np.moveaxis(sums, 2, 0)
        scales = np.sqrt(curvatures.mean() / np.maximum(curvatures.mean(axis=1), 1e-9) + 1e-9)[:, None]
        standard = scales * alone / np.sqrt(scales**2 * variances + 1)
        axes = np.linalg.eigh(standard @ standard.T)[1].T
        gradients, alone, points = (
            axes @ (scales * gradients),
            axes @ (scales * alone),
            axes @ (points / scales),
        )
        curvatures, variances = (axes**2 @ (scales**2 * line) for line in (curvatures, variances))
        for at, own in enumerate(points):
            trend = _trend(np.log(rows), gradients[at] + curvatures[at] * own, curvatures[at])
            ridges = softening * _ridges(alone[at] - variances[at] * trend, variances[at])
            points[at] = (gradients[at] - ridges * (own - trend)) / (curvatures[at] + ridges)
        return scales * (axes.T @ points)


def _trend(sizes: np.ndarray, pulls: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """By weighted least squares, shrunk by its own error (James and Stein 1961)."""
    shares = 1 / (1 + curvatures * SPREADS[4] ** 2)  # so that no common value outweighs the rest
    sizes = sizes - sizes @ (shares * curvatures) / max(shares @ curvatures, 1e-12)
    pull, weight = (shares * sizes) @ pulls, (shares * sizes**2) @ curvatures
    return sizes * pull / (weight + 1) * max(0.0, 1 - 4 * weight / max(pull**2, 1e-12))


def _ridges(gradients: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """With which each value's G / (V + ridge) is its effect's posterior mean."""
    noise = 1 + SPREADS[:, None] ** 2 * variances
    log_ratios = (gradients * SPREADS[:, None]) ** 2 / noise / 2 - np.log(noise) / 2
    likelihoods = np.exp(log_ratios - log_ratios.max(axis=0))
    mixture = _mixture(likelihoods.T[:: 1 + len(gradients) // EM_VALUES].copy())
    spread = (mixture * SPREADS**2) @ (likelihoods / noise) / (mixture @ likelihoods)
    return np.maximum(1 / np.maximum(spread, 1e-9) - variances, SPREADS[-1] ** -2)


@compiled(nogil=True, fastmath=True)
def _mixture(likelihoods: np.ndarray) -> np.ndarray:
    mixture = np.full(len(SPREADS), 1 / len(SPREADS))
    for _ in range(EM_STEPS):
        ratios = np.zeros(len(SPREADS))
        for value in range(len(likelihoods)):
            whole = 0.0
            for at in range(len(SPREADS)):
                whole += mixture[at] * likelihoods[value, at]
            for at in range(len(SPREADS)):
                ratios[at] += likelihoods[value, at] / whole / len(likelihoods)
        mixture *= len(likelihoods) * np.where(np.abs(ratios - 1) < 0.1, ratios**OVERRELAXATION, ratios)
        mixture += 1e-6
        mixture[0] += 1  # one value's worth for no effect, which settles a column of few values
        mixture /= mixture.sum()
    return mixture


def _slot_sums(sample: Sample, factors: Factors, odds: Shared[np.ndarray], shard: Shard) -> np.ndarray:
    fit = sample.fit(shard)
    return _summed(factors.slots(shard), fit.scores, fit.targets, fit.training, odds.value)


@compiled(nogil=True, error_model="numpy")
def _summed(
    slots: np.ndarray, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray, odds: np.ndarray
) -> np.ndarray:
    """Each slot's G and V; and both again as they would be without its own effect, which `odds` undo."""
    sums = np.zeros((*odds.shape, 4))
    for margin in range(len(scores)):
        for line in slots:
            for row, slot in enumerate(line):
                score, target, weight = np.float64(scores[margin, row]), targets[margin, row], weights[row]
                raised = score * odds[margin, slot]
                alone = _amounts(raised / (raised + (1 - score)), target, weight)
                add_line(sums, margin * odds.shape[1] + slot, _amounts(score, target, weight) + alone)
    return sums


@compiled(inline="always")
def _amounts(score: float, target: float, weight: float) -> tuple[float, float]:
    return weight * (target - score), weight * ((target - score) ** 2 + 2 * score * (1 - score)) * (1 / 3)


def _products(
    sample: Sample, factors: Factors, moved: np.ndarray, changes: Shared[np.ndarray], shard: Shard
) -> np.ndarray:
    """For each margin, the curvature between each two factors' changes."""
    slots, curvatures = factors.slots(shard)[moved], sample.fit(shard).curvatures
    lines = (
        own.take(slots) * np.sqrt(weights) for own, weights in zip(changes.value, curvatures, strict=True)
    )
    return np.stack([line @ line.T for line in lines])
