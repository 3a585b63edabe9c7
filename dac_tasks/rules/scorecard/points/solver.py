"""
The points that minimise the log loss plus ridge (p - centre)^2 / 2 of each clause, by L-BFGS (Nocedal 1980).
It starts from the blocks of the Hessian, so with one block the first step is Newton's. A step takes one pass.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.shards import Shard, Shards
from dac_tasks.rules.scorecard.points.gram import Block
from dac_tasks.rules.scorecard.points.scorecard import Scorecard

MOST_PASSES = 15  # a cap
LEAST_STEP = 0.02  # a cap on how far a step that failed is shortened


def solved(
    shards: Shards,
    card: Scorecard,
    ridges: np.ndarray,
    blocks: Sequence[Block],
    precision: float,
    guess: np.ndarray | None = None,
    centres: np.ndarray | float = 0.0,
    least_share: float = 0.0,
) -> Scorecard:
    """
    Stops once a step promises less than `precision`, or than the `least_share` of the gain so far. It starts
    from the `guess` if that is better.
    """
    members, sizes = (
        np.concatenate([block.members for block in blocks]),
        [len(block.members) for block in blocks],
    )
    lowers = [
        np.linalg.cholesky(block.curvatures + np.diag(ridges[block.members])).ravel() for block in blocks
    ]
    factors = np.concatenate(lowers), np.array(sizes)

    def measured(own: Scorecard) -> tuple[float, np.ndarray]:
        sums, points = shards.total(functools.partial(_loss_and_gradients, own)), own.points
        return sums[0] + ridges @ (points - centres) ** 2 / 2, sums[1:] - ridges * (points - centres)

    def by_blocks(gradients: np.ndarray) -> np.ndarray:
        found = np.zeros_like(gradients)
        found[members] = _substituted(*factors, gradients[members])
        return found

    def direction(gradients: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        if not history:
            return scale * by_blocks(gradients)
        step, change = history[-1]
        share = step @ gradients / (step @ change)
        rest = direction(gradients - share * change, history[:-1])
        return rest + (share - change @ rest / (step @ change)) * step

    starts = [(measured(one), one) for one in ([card] if guess is None else [card, card.with_points(guess)])]
    (objective, gradients), card = min(starts, key=lambda one: one[0][0])
    first, scale, history = objective, 1.0, list[tuple[np.ndarray, np.ndarray]]()
    step = direction(gradients, history)
    for _ in range(MOST_PASSES if step @ gradients > 2 * precision else 0):
        reached, later = measured(moved := card.with_points(card.points + step))
        if not reached < objective:  # so to the least of the parabola through both ends
            step = step * max(LEAST_STEP, step @ gradients / (2 * (reached - objective + step @ gradients)))
            if step @ gradients < LEAST_STEP * precision:
                break
            continue
        if step @ (change := gradients - later) > 0:  # as it is but for rounding
            history.append((step, change))
            scale = min(1.0, step @ change / (change @ by_blocks(change)))  # as blocks overlap
        card, objective, gradients = moved, reached, later
        step = direction(gradients, history)
        if step @ gradients < 2 * max(precision, least_share * (first - objective)):
            break
    return card


@compiled(nogil=True, fastmath=True)
def _substituted(lowers: np.ndarray, sizes: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Solves L L' x = g in place, for the Cholesky factors of blocks of these sizes, end to end."""
    start = first = 0
    for size in sizes:
        own = gradients[start : start + size]
        for row in range(size):
            line, total = lowers[first + row * size :], own[row]
            for at in range(row):
                total -= line[at] * own[at]
            own[row] = total / line[row]
        for row in range(size - 1, -1, -1):
            line = lowers[first + row * size :]
            own[row] = found = own[row] / line[row]
            for at in range(row):
                own[at] -= line[at] * found
        start, first = start + size, first + size * size
    return gradients


def _loss_and_gradients(card: Scorecard, shard: Shard) -> np.ndarray:
    fit = card.fit(shard)
    gradients = card.matches(shard).sums(fit.gradients, card.margins)
    return np.append((fit.training * fit.losses(fit.targets)).sum(dtype=np.float64), gradients)
