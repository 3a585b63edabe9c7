"""
Chooses a few rules whose scores come closest to those of the full scorecard, its teacher (Hinton et al.
2015). A teacher's probabilities are a far less noisy target than the labels, so the choice can be greedy
without fitting noise. Each round adds rules beyond the budget, and then drops those that the others can best
stand in for (Zhang 2011).
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from dac_tasks.rules.scorecard.budget.quadratic import RIDGE, Quadratic, with_ridge
from dac_tasks.rules.scorecard.budget.simplifying import LARGEST_SIMPLIFIED, simplified
from dac_tasks.rules.scorecard.data.antecedents import Rules
from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.points.objective import LogLoss, Targets
from dac_tasks.rules.scorecard.points.solver import newton_step
from dac_tasks.rules.scorecard.search.candidates import ScoreTest, propose
from dac_tasks.rules.scorecard.search.parents import parents_among

# Tuned on the public tables.
SHARES_OF_BUDGET = (0.1, 0.25, 0.5, 0.75, 1, 1, 1, 1, 1, 1)  # the rules kept after each round
OVERSHOOT, LEAST_OVERSHOOT = 0.3, 30
OFFERS = 300  # at least, from each source in each round
LEAST_Z = 0.1  # low, as a teacher's probabilities have no noise
LEAST_GAIN = 0.02  # in log loss, summed over the rows


def selected(teacher: LogLoss, budget: int, longest: int) -> LogLoss:
    design, targets = teacher.design, Targets(teacher=teacher.on_shard.predictor)
    none = design.grown[:0]
    blank = Design.of(design.table, design.margins, none, none, "student")
    student = _fitted(LogLoss(blank, targets, np.zeros(design.margins)), 4)
    chance, best = student.value, student
    for turn, share in enumerate(SHARES_OF_BUDGET):
        offers = _offers(teacher, student, max(OFFERS, budget // 3), longest, turn)
        student = _exchanged(student, offers, int(np.ceil(budget * share)))
        best = min(student, best, key=lambda loss: loss.value)  # a round may misjudge a long move
    student = best
    if budget <= LARGEST_SIMPLIFIED:
        student = simplified(student, offers, chance - student.value, longest)
    return _fitted(student, 2)


def _fitted(student: LogLoss, steps: int) -> LogLoss:
    for _ in range(steps):
        student = newton_step(with_ridge(student))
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
    pooled, held, gradient, hessian = quadratic = Quadratic.of(student, offers)
    bases, signs, points = pooled.design.margins, pooled.design.signs, pooled.points
    count = size + bases - held + max(LEAST_OVERSHOOT, int(OVERSHOOT * size))
    chosen = np.append(np.arange(held), _forward(hessian, gradient, signs, held, count))
    inverse = cho_solve(cho_factor(hessian[np.ix_(chosen, chosen)]), np.eye(len(chosen)))
    best = points[chosen] - inverse @ gradient[chosen]
    surplus = len(chosen) - bases - size
    dropped = _eliminated(inverse[bases:, bases:], best[bases:], signs[chosen[bases:]], surplus, adding=False)
    return quadratic.refitted(np.delete(chosen, dropped + bases))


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
