"""What held-out rows say of a scorecard as a whole. Each function takes a loss for each held-out fold."""

import functools
from collections.abc import Sequence

import numpy as np

from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.points.objective import LogLoss, ShardLoss

SHRINKAGE = 2.0  # on z^2; derived: where there is no bias, five shifts in six are then zero


def beats_chance(losses: Sequence[LogLoss]) -> bool:
    """Whether their loss is two standard errors below what the class rates alone give."""
    table = losses[0].design.table
    chance = -np.log(table.smoothed_class_rows / table.smoothed_class_rows.sum())
    terms = (functools.partial(_gain_moments, loss.on_shard, chance) for loss in losses)
    rows, total, squares = np.sum([table.shards.total(term) for term in terms], axis=0)
    return bool(total > 2 * max(squares - total**2 / max(rows, 1), 0) ** 0.5)


def base_shifts(losses: Sequence[LogLoss]) -> np.ndarray:
    """
    Narrow rules match the rows that chose them more often than new rows, which biases new rows' scores. This
    is Newton's step on each base, -G / H, times max(0, 1 - SHRINKAGE H / G^2) (James and Stein 1961).
    """
    shards = losses[0].design.table.shards
    terms = (functools.partial(_base_derivatives, loss.on_shard) for loss in losses)
    gradients, curvatures = np.sum([shards.total(term) for term in terms], axis=0)
    kept = np.maximum(1 - SHRINKAGE * curvatures / np.maximum(gradients**2, 1e-12), 0)
    return -gradients / (curvatures + 1) * kept  # one more row's worth, for labels that have no noise


def _gain_moments(loss: ShardLoss, chance: np.ndarray, shard: Shard) -> np.ndarray:
    terms = loss(shard)
    gains = (chance[loss.features.encoder(shard).labels] - terms.losses)[~terms.training]
    return np.array([len(gains), gains.sum(), (gains**2).sum()])


def _base_derivatives(loss: ShardLoss, shard: Shard) -> np.ndarray:
    terms = loss(shard)
    return np.stack([terms.gradients, terms.curvatures])[:, :, ~terms.training].sum(axis=2, dtype=np.float64)
