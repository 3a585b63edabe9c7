"""What held-out rows say of a scorecard."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from dac_tasks.rules.scorecard.data.shards import Shard, Shards
from dac_tasks.rules.scorecard.points.scorecard import Fit

BATCHES = 128  # a cap; a standard error is then known to a sixteenth
SCORE_BINS, WIDEST_ODDS = 8_192, 16.0  # caps: log-odds within 0.004 of each other may count as a tie


class HeldOut(NamedTuple):
    auroc: float
    divergence: float  # Kullback and Leibler's, from the sample's targets
    batch_losses: np.ndarray  # summed in random batches of whole units
    batch_weights: np.ndarray

    @property
    def loss(self) -> float:
        return float(self.batch_losses.sum() / max(self.batch_weights.sum(), 1e-300))

    def is_worse(self, other: "HeldOut", errors: float) -> bool:
        """By so many standard errors of the difference in loss on the same rows (Wolter 2007)."""
        differences = self.batch_losses - other.batch_losses
        spread = np.linalg.norm(differences - (self.loss - other.loss) * self.batch_weights)
        return bool(differences.sum() > errors * spread)


def held_out(shards: Shards, fits: Sequence[Callable[[Shard], Fit]]) -> HeldOut:
    """Of a scorecard for each fold. The AUROC is the mean over folds and margins."""
    sums = np.array([shards.total(functools.partial(_sums, fit)) for fit in fits])
    missed, sums = sums[:, 0].sum(), sums[:, 1:]
    losses, weights = sums[:, : 2 * BATCHES].sum(axis=0).reshape(2, -1)
    others, own = sums[:, 2 * BATCHES :].reshape(-1, 2, SCORE_BINS).swapaxes(0, 1)
    wins, pairs = (
        (own * (others.cumsum(axis=1) - others / 2)).sum(axis=1),
        own.sum(axis=1) * others.sum(axis=1),
    )
    areas = wins[pairs > 0] / pairs[pairs > 0]
    return HeldOut(
        float(areas.mean()) if len(areas) else 0.5,
        float(missed / max(weights.sum(), 1e-300)),
        losses,
        weights,
    )


def _sums(fit_of: Callable[[Shard], Fit], shard: Shard) -> np.ndarray:
    fit = fit_of(shard)
    held = np.flatnonzero(fit.held_out > 0)
    own = fit.losses(fit.rows.indicators(len(fit.totals)))
    weights, scores = fit.held_out[held], np.clip(fit.scores[:, held].astype(np.float64), 1e-12, 1 - 1e-12)
    # The draw's last digits, since its first say which rows are held out.
    batches = (fit.rows.held_out_draws[held].astype(np.float64) * 2**20).astype(np.int64) % BATCHES
    losses = np.bincount(batches, weights * own[held], BATCHES), np.bincount(batches, weights, BATCHES)
    if fit.rows.parts is not None:  # a row that stands for many independent ones lies evenly on all batches
        parted = fit.rows.parts[held] > BATCHES
        for line, amounts in zip(losses, (weights * own[held], weights), strict=True):
            line += amounts[parted].sum() / BATCHES - np.bincount(batches[parted], amounts[parted], BATCHES)
    targets = fit.targets[:, held].astype(np.float64)
    entropies = entr(targets).sum(axis=0) + (entr(1 - targets[0]) if len(targets) == 1 else 0)
    divergence = weights @ (fit.losses(fit.targets)[held] - entropies)
    bins = np.clip((np.log(scores / (1 - scores)) / WIDEST_ODDS + 1) * SCORE_BINS / 2, 0, SCORE_BINS - 1)
    margins = np.arange(len(scores))[:, None]
    lines = 2 * margins + (fit.rows.labels[held] == margins + (len(scores) == 1))
    places = lines * SCORE_BINS + bins.astype(np.int64)
    counts = np.bincount(places.ravel(), np.tile(weights, len(scores)), 2 * len(scores) * SCORE_BINS)
    return np.concatenate([[divergence], *losses, counts])
