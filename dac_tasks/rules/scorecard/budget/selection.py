"""
Chooses a few rules whose scores come closest to those of the full scorecard, its teacher (Hinton et al.
2015). A teacher's probabilities are a far less noisy target than the labels, so the choice can be greedy
without fitting noise. Each round adds rules beyond the budget, and then drops those that the others can best
stand in for (Zhang 2011).
"""

import functools

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.antecedents import Rules
from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.points.objective import LogLoss, Objective, Penalty, ShardLoss, Targets
from dac_tasks.rules.scorecard.points.solver import newton_step
from dac_tasks.rules.scorecard.search.candidates import ScoreTest, propose
from dac_tasks.rules.scorecard.search.parents import parents_among

# Tuned on the public tables.
SHARES_OF_BUDGET = (0.1, 0.25, 0.5, 0.75, 1, 1, 1, 1, 1, 1)  # the rules kept after each round
OVERSHOOT, LEAST_OVERSHOOT = 0.3, 30
OFFERS = 300  # at least, from each source in each round
RIDGE = 0.1
LEAST_Z = 0.1  # low, as a teacher's probabilities have no noise
LEAST_GAIN = 0.02  # in log loss, summed over the rows
SAMPLED_ROWS = 300_000  # a cap on the rows that offers are compared on; proposals and points see them all


def selected(teacher: LogLoss, budget: int, longest: int) -> LogLoss:
    design, targets = teacher.design, Targets(teacher=teacher.on_shard.predictor)
    none = design.grown[:0]
    blank = Design.of(design.table, design.margins, none, none, "student")
    student = _fitted(LogLoss(blank, targets, np.zeros(design.margins)), 4)
    for turn, share in enumerate(SHARES_OF_BUDGET):
        offers = _offers(teacher, student, max(OFFERS, budget // 3), longest, turn)
        student = _exchanged(student, offers, int(np.ceil(budget * share)))
    return _fitted(student, 2)


def _fitted(student: LogLoss, steps: int) -> LogLoss:
    penalty = Penalty.ridge(np.full(len(student.points), RIDGE), np.zeros(len(student.points)))
    for _ in range(steps):
        student = newton_step(Objective(student, penalty))
    return student


def _offers(teacher: LogLoss, student: LogLoss, most: int, longest: int, turn: int) -> Rules:
    """The teacher's rules that the student most lacks, and the student's own, one condition more or fewer."""
    design, bases = teacher.design, teacher.design.margins
    gradient, curvatures = student.derivatives_of(design)
    gradient *= gradient * design.signs <= 0
    spread = np.abs(curvatures * (1 - curvatures / curvatures[design.rules.margins])) + RIDGE
    steepest = design.rules[bases:][np.argsort(-(gradient**2 / spread)[bases:], kind="stable")[:most]]
    # Every other round a child is judged as if its parent could not move, as it may then replace the parent.
    test = ScoreTest(LEAST_Z, RIDGE) if turn % 2 else ScoreTest(LEAST_Z, RIDGE, rigidity=1.0)
    children = propose(student, parents_among(student, turn), test, longest, 2 * most).rules
    shorter = student.design.grown.shortened()[0]
    offers = Rules.joined(
        [steepest, children, shorter[np.roll(np.arange(len(shorter)), -turn * most)[:most]]]
    )
    # Of offers that are equally good the first is taken: let that be a short one.
    return offers[np.argsort(offers.lengths(design.table.vocabulary), kind="stable")]


def _exchanged(student: LogLoss, offers: Rules, size: int) -> LogLoss:
    design, held = student.design, len(student.points)
    pool = Rules.joined([design.grown, offers])
    pool = pool[pool.distinct()]
    points = np.append(student.points, np.zeros(len(pool) - len(design.grown)))
    pooled = LogLoss(design.with_grown(pool), student.targets, points)
    share = min(1.0, SAMPLED_ROWS / design.table.stored_rows)
    sums = design.table.shards.total(functools.partial(_derivatives, pooled.on_shard, share)) / share
    gradient, hessian = sums[-1] + RIDGE * points, sums[:-1] + sums[:-1].T
    hessian[np.diag_indices(len(points))] = np.diagonal(sums) * (1 + 1e-5) + RIDGE

    bases, signs = design.margins, pooled.design.signs
    count = size + bases - held + max(LEAST_OVERSHOOT, int(OVERSHOOT * size))
    chosen = np.append(np.arange(held), _forward(hessian, gradient, signs, held, count))
    inverse = cho_solve(cho_factor(hessian[np.ix_(chosen, chosen)]), np.eye(len(chosen)))
    best = points[chosen] - inverse @ gradient[chosen]
    surplus = len(chosen) - bases - size
    dropped = _eliminated(inverse[bases:, bases:], best[bases:], signs[chosen[bases:]], surplus, adding=False)
    kept = np.delete(chosen, dropped + bases)

    # The points whose margins are nearest to the present ones, from which Newton's steps are safe.
    factor = cho_factor(hessian[np.ix_(kept, kept)])
    start = cho_solve(factor, hessian[kept, :held] @ student.points)
    design = design.with_grown(pool[kept[bases:] - bases])
    student = LogLoss(design, student.targets, design.projected(start))
    penalty = Penalty.ridge(np.full(len(kept), RIDGE), np.zeros(len(kept)))
    for _ in range(2):
        student = newton_step(Objective(student, penalty), 3, functools.partial(cho_solve, factor))
    return student


def _forward(
    hessian: np.ndarray, gradient: np.ndarray, signs: np.ndarray, held: int, count: int
) -> np.ndarray:
    """The rules after the first `held` that lower the loss most, when all points are fitted again."""
    root = np.linalg.cholesky(hessian[:held, :held])
    shared = solve_triangular(root, hessian[:held, held:], lower=True)
    left = gradient[held:] - shared.T @ solve_triangular(root, gradient[:held], lower=True)
    return held + _eliminated(
        hessian[held:, held:] - shared.T @ shared, left, signs[held:], count, adding=True
    )


def _eliminated(
    matrix: np.ndarray, vector: np.ndarray, signs: np.ndarray, count: int, adding: bool
) -> np.ndarray:
    """
    Eliminates variables one by one, by `vector^2 / diagonal / 2`. On a Hessian and gradient that is the gain
    of adding a rule; on an inverse Hessian and points, the loss of dropping one (Hassibi and Stork 1993).
    A rule whose points would have the wrong sign is not added, and is dropped even beyond `count`.
    """
    most = max(0, min(count, len(vector))) if adding or not signs.any() else len(vector)
    factors, diagonal = np.zeros((most, len(vector))), matrix.diagonal().copy()
    taken: list[int] = []
    # Equal rules would otherwise be told apart by rounding, which differs between machines.
    preference = 1 - 1e-6 * np.arange(len(vector))
    for step in range(most):
        worth = vector**2 / np.maximum(diagonal, 1e-12) / 2 * preference
        worth[signs * (-vector if adding else vector) < 0] *= -1
        worth[taken] = -np.inf if adding else np.inf
        pick = int(worth.argmax() if adding else worth.argmin())
        if worth[pick] < LEAST_GAIN if adding else step >= count and worth[pick] >= 0:
            break
        factors[step] = (matrix[pick] - factors[:step, pick] @ factors[:step]) / diagonal[pick] ** 0.5
        vector = vector - factors[step] * vector[pick] / diagonal[pick] ** 0.5
        diagonal -= factors[step] ** 2
        taken.append(pick)
    return np.array(taken, np.int64)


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
