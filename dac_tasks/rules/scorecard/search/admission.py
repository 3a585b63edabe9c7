"""
Tests candidates on all training rows. Near copies of one rule would all pass alone, so each is tested on the
gradient that is left once the stronger ones have taken their steps: G_j + sum over i < j of H_ij step_i.
That is a triangular system, and Jacobi's iteration solves it well enough in a few passes.
"""

import functools
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.antecedents import Rules
from dac_tasks.rules.scorecard.data.matches import Plan, plan
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.points.objective import LogLoss, ShardLoss
from dac_tasks.rules.scorecard.search.candidates import Candidates, ScoreTest

PASSES = 4  # even, as the odd ones err towards admitting
LENGTH_COST = 0.15  # of the threshold, for each condition beyond two; tuned on the public tables


class Admitted(NamedTuple):
    rules: Rules
    scales: np.ndarray  # the inverse standard errors of their points
    z_scores: np.ndarray


def admit(loss: LogLoss, candidates: Candidates, test: ScoreTest, most: int) -> Admitted:
    table, threshold, floor = loss.design.table, test.threshold, test.variance_floor
    planned = table.shards.share(plan(candidates.rules, table))

    def sums(steps: np.ndarray) -> np.ndarray:
        return table.shards.total(functools.partial(_sums, loss.on_shard, planned, steps.astype(np.float32)))

    gradients, curvatures = sums(np.zeros(len(candidates.rules)))
    scales = np.sqrt(curvatures * candidates.free_shares + floor)
    scales *= 1 + LENGTH_COST * (candidates.rules.lengths(table.vocabulary) - 2)
    gradients *= gradients * candidates.rules.signs(table.vocabulary) <= 0  # else its step is not allowed
    signs, left = np.sign(gradients), np.abs(gradients)
    for _ in range(PASSES - 1):
        steps = -signs * left / (curvatures + floor) * (left > threshold * scales)
        left = np.clip(signs * sums(steps)[0], 0, np.abs(gradients))
    passed = np.flatnonzero(left > threshold * scales)[:most]
    return Admitted(candidates.rules[passed], scales[passed], (left / scales)[passed])


def _sums(loss: ShardLoss, planned: Shared[Plan], steps: np.ndarray, shard: Shard) -> np.ndarray:
    terms = loss(shard)
    matches = shard.cached(
        "candidates", planned.key, lambda: planned.value.matches(loss.features.encoder(shard).cells)
    )
    return _sweep(*matches, terms.gradients * terms.training, terms.curvatures * terms.training, steps)


@compiled(nogil=True, fastmath=True)
def _sweep(
    bounds: np.ndarray,
    rows: np.ndarray,
    margins: np.ndarray,
    gradients: np.ndarray,
    curvatures: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """Each rule's gradient and curvature, with the steps of those before it taken. Changes `gradients`."""
    sums = np.zeros((2, len(bounds)), np.float32)
    for rule in range(len(bounds)):
        margin, gradient, curvature = np.uint32(margins[rule]), np.float32(0), np.float32(0)
        for at in range(np.uint64(bounds[rule, 0]), np.uint64(bounds[rule, 1])):
            row = rows[at]
            gradient, curvature = gradient + gradients[margin, row], curvature + curvatures[margin, row]
            gradients[margin, row] += steps[rule] * curvatures[margin, row]
        sums[0, rule], sums[1, rule] = gradient, curvature
    return sums
