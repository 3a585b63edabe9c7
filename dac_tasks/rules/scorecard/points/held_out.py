"""What held-out rows say of a scorecard as a whole. Each function takes a loss for each held-out fold."""

import functools
from collections.abc import Sequence

import numpy as np

from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.points.objective import LogLoss, ShardLoss

SHRINKAGE = 2.0  # on z^2; derived: where there is no bias, five shifts in six are then zero
RANDOM_GROUPS = 1024  # a cap; with 200 or more in use, a variance is known to a tenth


def beats_chance(losses: Sequence[LogLoss]) -> bool:
    """Whether their loss is two standard errors below what the class rates alone give."""
    table = losses[0].design.table
    chance = -np.log(table.smoothed_class_rows / table.smoothed_class_rows.sum())
    terms = (functools.partial(_gain_moments, loss.on_shard, chance) for loss in losses)
    rows, total, squares = np.sum([table.shards.total(term) for term in terms], axis=0)
    return bool(total > 2 * max(squares - total**2 / max(rows, 1), 0) ** 0.5)


def base_shifts(losses: Sequence[LogLoss]) -> np.ndarray:
    """
    Narrow rules match the rows that chose them more often than new rows, which biases new rows' scores q.
    The held-out rows give two uncorrelated estimates of the base's gradient G: the sum of q - y, whose
    variance is H, and that of q - the training rows' class rate, which has none of the labels' noise.
    Weighted by their inverse variances, they have the variance V. The shift is Newton's step, -G / H,
    times max(0, 1 - SHRINKAGE V / G^2) (James and Stein 1961). Where rows are tied, each variance is
    multiplied by its design effect.
    """
    table = losses[0].design.table
    terms = (functools.partial(_base_sums, loss.on_shard) for loss in losses)
    held_out, training = np.sum([table.shards.total(term) for term in terms], axis=0)
    rows, targets, scores, squares, curvatures = held_out
    rates = training[1] / training[0]
    spreads = np.maximum(squares - scores**2 / np.maximum(rows, 1), 1e-9)
    of_scores, of_gradients = np.split(_design_effects(losses), 2)
    spreads, noises = spreads * of_scores, curvatures * of_gradients
    label_weights = spreads / (spreads + noises)
    gradients = scores - label_weights * targets - (1 - label_weights) * rows * rates
    kept = np.maximum(1 - SHRINKAGE * label_weights * noises / np.maximum(gradients**2, 1e-12), 0)
    return -gradients / (curvatures + 1) * kept  # one more row's worth, for labels that have no noise


def _design_effects(losses: Sequence[LogLoss]) -> np.ndarray:
    """
    The variance of the held-out sum of each margin's scores, and then of its gradients, as a multiple of what
    independent rows would give (Kish 1965), from the sums of random groups of whole units (Wolter 2007).
    """
    table = losses[0].design.table
    if not table.has_ties:
        return np.ones(2)
    terms = (functools.partial(_group_moments, loss.on_shard) for loss in losses)
    tied, parted = np.sum([table.shards.total(term) for term in terms], axis=0)
    rows, total, squares = (tied + parted).sum(axis=2)
    means = total / np.maximum(rows, 1e-9)
    by_unit = ((tied[1] - means[:, None] * tied[0]) ** 2).sum(axis=1)
    by_part = (parted[2] - 2 * means[:, None] * parted[1] + means[:, None] ** 2 * parted[0]).sum(axis=1)
    return np.maximum((by_unit + by_part) / np.maximum(squares - means * total, 1e-9), 1)


def _group_moments(loss: ShardLoss, shard: Shard) -> np.ndarray:
    """(whether rows can be parted, power, line of values, random group)"""
    terms, rows = loss(shard), loss.features.encoder(shard)
    assert rows.parts is not None
    # The draw's last digits, since its first say which rows are held out.
    groups = (rows.held_out_draws * RANDOM_GROUPS**2).astype(np.int64) % RANDOM_GROUPS
    places = groups + RANDOM_GROUPS * (rows.parts > 1)
    values = np.concatenate([terms.predictions.probabilities, terms.gradients])
    sums = [
        [np.bincount(places, terms.held_out * line**power, 2 * RANDOM_GROUPS) for line in values]
        for power in range(3)
    ]
    return np.stack(np.split(np.array(sums), 2, axis=2))


def _gain_moments(loss: ShardLoss, chance: np.ndarray, shard: Shard) -> np.ndarray:
    terms = loss(shard)
    gains = chance[loss.features.encoder(shard).labels] - terms.losses
    return np.array([(terms.held_out * gains**power).sum() for power in range(3)])


def _base_sums(loss: ShardLoss, shard: Shard) -> np.ndarray:
    terms = loss(shard)
    scores = terms.predictions.probabilities
    parts = np.stack([np.ones_like(scores), terms.targets, scores, scores**2, terms.curvatures])
    return np.stack(
        [(parts * weights).sum(axis=2, dtype=float) for weights in (terms.held_out, terms.training)]
    )
