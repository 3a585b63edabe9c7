"""
The points that minimise the log loss plus ridge (p - centre)^2 / 2 of each clause, by L-BFGS (Nocedal 1980).
It starts from the blocks of the Hessian, so with one block the first step is Newton's. A step takes one pass.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dac_tasks.rules.scorecard.data.shards import Shard, Shards
from dac_tasks.rules.scorecard.points.gram import Block
from dac_tasks.rules.scorecard.points.scorecard import Scorecard

MOST_PASSES = 15  # a cap
LEAST_SHARE = 0.02  # a cap on time: of the gain so far, what a further step must promise


def solved(
    shards: Shards,
    card: Scorecard,
    ridges: np.ndarray,
    blocks: Sequence[Block],
    precision: float,
    guess: np.ndarray | None = None,
    centres: np.ndarray | float = 0.0,
) -> Scorecard:
    """Stops once a step promises less than `precision`. It starts from the `guess` if that is better."""
    factors = [
        (block.members, cho_factor(block.curvatures + np.diag(ridges[block.members]), check_finite=False))
        for block in blocks
        if len(block.members)
    ]

    def measured(points: np.ndarray) -> tuple[float, np.ndarray]:
        sums = shards.total(functools.partial(_loss_and_gradients, card.with_points(points)))
        return sums[0] + ridges @ (points - centres) ** 2 / 2, sums[1:] - ridges * (points - centres)

    def by_blocks(gradients: np.ndarray) -> np.ndarray:
        found = np.zeros_like(gradients)
        for members, factor in factors:
            found[members] = cho_solve(factor, gradients[members], check_finite=False)
        return found

    def direction(gradients: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        if not history:
            return scale * by_blocks(gradients)
        step, change = history[-1]
        share = step @ gradients / (step @ change)
        rest = direction(gradients - share * change, history[:-1])
        return rest + (share - change @ rest / (step @ change)) * step

    starts = [card.points] if guess is None else [card.points, guess]
    (objective, gradients), points = min(((measured(one), one) for one in starts), key=lambda one: one[0][0])
    first, scale, history = objective, 1.0, list[tuple[np.ndarray, np.ndarray]]()
    step = direction(gradients, history)
    for _ in range(MOST_PASSES if step @ gradients > 2 * precision else 0):
        reached, later = measured(points + step)
        if not reached < objective:  # so to the least of the parabola through both ends
            step = step * max(0.02, step @ gradients / (2 * (reached - objective + step @ gradients)))
            if step @ gradients < LEAST_SHARE * precision:
                break
            continue
        if step @ (change := gradients - later) > 0:  # as it is but for rounding
            history.append((step, change))
            scale = min(1.0, step @ change / (change @ by_blocks(change)))  # as blocks overlap
        points, objective, gradients = points + step, reached, later
        step = direction(gradients, history)
        if step @ gradients < 2 * max(precision, LEAST_SHARE * (first - objective) * (guess is None)):
            break
    return card.with_points(points)


def _loss_and_gradients(card: Scorecard, shard: Shard) -> np.ndarray:
    fit = card.fit(shard)
    gradients = card.matches(shard).sums(fit.gradients, card.margins)
    return np.append((fit.training * fit.losses(fit.targets)).sum(dtype=np.float64), gradients)
