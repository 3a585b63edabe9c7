"""The loss near a few rules' points, in those and in the points of some offers: its gradient and Hessian."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.antecedents import Rules
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.points.objective import LogLoss, Objective, Penalty, ShardLoss
from dac_tasks.rules.scorecard.points.solver import newton_step

RIDGE = 0.1  # tuned on the public tables
SAMPLED_ROWS = 300_000  # a cap on the rows that offers are compared on; proposals and points see them all


def with_ridge(loss: LogLoss) -> Objective:
    return Objective(loss, Penalty.ridge(np.full(len(loss.points), RIDGE), np.zeros(len(loss.points))))


class Quadratic(NamedTuple):
    pooled: LogLoss  # its points are the bases', the held rules', and zero for each offer
    held: int  # with the bases
    gradient: np.ndarray
    hessian: np.ndarray

    @classmethod
    def of(cls, student: LogLoss, offers: Rules) -> "Quadratic":
        design = student.design
        pool = Rules.joined([design.grown, offers])
        pool = pool[pool.distinct()]
        points = np.append(student.points, np.zeros(len(pool) - len(design.grown)))
        pooled = LogLoss(design.with_grown(pool), student.targets, points)
        share = min(1.0, SAMPLED_ROWS / design.table.stored_rows)
        sums = design.table.shards.total(functools.partial(_derivatives, pooled.on_shard, share)) / share
        gradient, hessian = sums[-1] + RIDGE * points, sums[:-1] + sums[:-1].T
        hessian[np.diag_indices(len(points))] = np.diagonal(sums) * (1 + 1e-5) + RIDGE
        return cls(pooled, len(student.points), gradient, hessian)

    def refitted(self, kept: np.ndarray) -> LogLoss:
        """The loss of these rules alone, which start with the bases."""
        design, bases, held = self.pooled.design, self.pooled.design.margins, self.held
        # The points whose margins are nearest to the present ones, from which Newton's steps are safe.
        factor = cho_factor(self.hessian[np.ix_(kept, kept)])
        start = cho_solve(factor, self.hessian[kept, :held] @ self.pooled.points[:held])
        design = design.with_grown(design.grown[kept[bases:] - bases])
        student = LogLoss(design, self.pooled.targets, design.projected(start))
        for _ in range(2):
            student = newton_step(with_ridge(student), 3, functools.partial(cho_solve, factor))
        return student


def _derivatives(loss: ShardLoss, share: float, shard: Shard) -> np.ndarray:
    """The Hessian's lower triangle, and the gradient as one more line."""
    terms, matches = loss(shard), loss.features(shard).matches
    sampled = np.flatnonzero(loss.features.encoder(shard).sample_draws < share)
    units = np.eye(len(terms.targets), dtype=np.float32)[:, :, None]
    hessians = np.stack([(terms.hessian_times(unit) * terms.training)[:, sampled] for unit in units])
    gradients = (terms.gradients * terms.training)[:, sampled]
    return _gram(*matches, sampled, len(terms.training), gradients, hessians)


@compiled(nogil=True)
def _gram(
    bounds: np.ndarray,
    rows: np.ndarray,
    margins: np.ndarray,
    sampled: np.ndarray,
    count: int,
    gradients: np.ndarray,
    hessians: np.ndarray,
) -> np.ndarray:
    """Turns the rules' lists of rows into the rows' lists of rules, and adds up the pairs in each."""
    bases, places = len(gradients), np.full(count, -1, np.int32)
    places[sampled] = np.arange(len(sampled))
    ends = np.full(len(sampled) + 1, bases)
    for row in rows:
        ends[places[row]] += 1
    starts = np.cumsum(ends[:-1]) - ends[:-1]
    matched, ends = np.empty(ends[:-1].sum(), np.uint16), starts + bases
    margin_of = np.concatenate((np.arange(bases).astype(np.int32), margins))
    every_row = sampled.astype(np.uint16)
    sums = np.zeros((len(margin_of) + 1, len(margin_of)), np.float32)
    for rule in range(len(margin_of)):
        line, own = np.zeros(rule + 1), margin_of[rule]
        gradient = 0.0
        for row in every_row if rule < bases else rows[bounds[rule - bases, 0] : bounds[rule - bases, 1]]:
            place = places[row]
            if place >= 0:
                end = starts[place] + rule if rule < bases else ends[place]
                matched[end], ends[place] = rule, end + 1
                gradient += gradients[own, place]
                if bases == 1:
                    curvature = np.float64(hessians[0, 0, place])
                    for at in range(np.uint64(starts[place]), np.uint64(end + 1)):
                        line[matched[at]] += curvature
                else:
                    for other in matched[starts[place] : end + 1]:
                        line[other] += hessians[own, margin_of[other], place]
        sums[rule, : rule + 1], sums[-1, rule] = line, gradient
    return sums
