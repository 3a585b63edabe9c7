"""
The points that minimise the log loss plus ridge p^2 / 2 of each clause, by L-BFGS (Nocedal 1980). It starts
from the blocks of the Hessian, so with one block the first step is Newton's. A step takes one pass.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dac_tasks.rules.scorecard.data.shards import Shard, Shards
from dac_tasks.rules.scorecard.points.gram import Block
from dac_tasks.rules.scorecard.points.scorecard import Scorecard

MOST_PASSES = 15  # a cap


def solved(
    shards: Shards,
    card: Scorecard,
    ridges: np.ndarray,
    blocks: Sequence[Block],
    precision: float = 0,
    share: float = 0,
    other: np.ndarray | None = None,
) -> Scorecard:
    """Stops once a step promises to gain less than `precision`, or than that `share` of what the first did. It starts from the `other` points if they are better."""
    factors = [
        (block.members, cho_factor(block.curvatures + np.diag(ridges[block.members]), check_finite=False))
        for block in blocks
        if len(block.members)
    ]

    def measured(points: np.ndarray) -> tuple[float, np.ndarray]:
        sums = shards.total(functools.partial(_loss_and_gradients, card.with_points(points)))
        return sums[0] + ridges @ points**2 / 2, sums[1:] - ridges * points

    def direction(gradients: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        if history:
            step, change = history[-1]
            share = step @ gradients / (step @ change)
            rest = direction(gradients - share * change, history[:-1])
            return rest + (share - change @ rest / (step @ change)) * step
        found = np.zeros_like(gradients)
        for members, factor in factors:
            found[members] = cho_solve(factor, gradients[members], check_finite=False)
        return found

    points, history = card.points, list[tuple[np.ndarray, np.ndarray]]()
    objective, gradients = measured(points)
    if other is not None and (tried := measured(other))[0] < objective:
        points, (objective, gradients) = other, tried
    step = direction(gradients, history)
    least = max(2 * precision, share * step @ gradients)
    for _ in range(MOST_PASSES):
        if step @ gradients <= least:
            break
        reached, later = measured(points + step)
        if reached < objective:
            if step @ (gradients - later) > 0:  # as it is but for rounding
                history.append((step, gradients - later))
            points, objective, gradients = points + step, reached, later
            step = direction(gradients, history)
        else:  # to the least of the parabola through both ends
            step = step * max(0.1, step @ gradients / (2 * (reached - objective + step @ gradients)))
    return card.with_points(points)


def _loss_and_gradients(card: Scorecard, shard: Shard) -> np.ndarray:
    fit = card.fit(shard)
    gradients = card.matches(shard).sums(fit.gradients, card.places, card.margins)
    return np.append((fit.training * fit.losses(fit.targets)).sum(dtype=np.float64), gradients)
