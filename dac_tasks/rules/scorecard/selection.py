"""
Chooses a few rules whose scores come closest to those of the full scorecard. Its probabilities are a far
less noisy target than the labels, so the choice can be greedy without fitting noise.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import expit

from dac_tasks.rules.scorecard.design import Conjunctions, Design, Rows, row_sets
from dac_tasks.rules.scorecard.draft import Card
from dac_tasks.rules.scorecard.growth import RIGIDITY, Grower
from dac_tasks.rules.scorecard.learner import STEP_SIZES, Learner, derivatives, log_losses
from dac_tasks.rules.scorecard.rowsets import overlaps, padded
from dac_tasks.rules.scorecard.vocabulary import first_of_each, tidied

SHARES_OF_BUDGET = (0.1, 0.25, 0.5, 0.75, 1, 1, 1, 1, 1, 1)  # the rules kept after each round
OVERSHOOT, LEAST_OVERSHOOT = 0.3, 30
CANDIDATES = 300  # from each source, in each round
PENALTY = 0.1
LEAST_GAIN = 0.02  # in log loss, summed over the rows
LATER_PENALTY = 2.0  # holds the points near these when they are refined on labels


def select(rows: Rows, grower: Grower, teacher: Learner, budget: int, seed: int) -> Card:
    """Each round adds rules beyond the budget, and then drops those that the others can best stand in for."""
    student = _Student(rows, teacher)
    taught = teacher.card().terms
    for turn, share in enumerate(SHARES_OF_BUDGET):
        size = int(np.ceil(budget * share))
        most = max(CANDIDATES, budget // 3)
        gradients, curvatures = derivatives(student.totals, student.targets)
        offers = [
            _steepest(teacher.design, taught, gradients, curvatures, most),
            _steepest(
                Design(rows.count, [grower.part(grower.singles)]),
                grower.singles,
                gradients,
                curvatures,
                most // 3,
            ),
        ]
        if taught.shape[1] > 1:
            shorter = _shortened(student.terms)
            rules = np.concatenate([student.terms, shorter])
            parents = grower.parents(
                rules[first_of_each(rules)], np.ones(len(first_of_each(rules))), seed, turn
            )
            rigidity = RIGIDITY if turn % 2 else 1.0
            offers.append(
                grower.simplified(grower.children(parents, gradients, curvatures, rigidity, 0, 2 * most))
            )
            offers.append(np.roll(shorter, -turn * most, axis=0)[:most])
        student.exchange(np.concatenate(offers), size)
    base, points = float(student.weights[0]), student.weights[1:]
    return Card(
        student.terms, base, points, np.full(len(points), LATER_PENALTY), points, np.zeros(len(points))
    )


def _steepest(
    design: Design, terms: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray, most: int
) -> np.ndarray:
    weights = design.sums(curvatures)
    gains = design.sums(gradients) ** 2 / (np.abs(weights * (1 - weights / curvatures.sum())) + PENALTY)
    return terms[np.argsort(-gains, kind="stable")[:most]]


def _shortened(terms: np.ndarray) -> np.ndarray:
    """Each conjunction without each of its conditions."""
    width = terms.shape[1]
    shorter = np.where(np.eye(width, dtype=bool), -1, terms[:, None, :])[terms >= 0]
    return tidied(shorter[(shorter >= 0).any(axis=1)])


class _Student:
    """Its weights are the base and then the points: the base is a rule with no conditions."""

    def __init__(self, rows: Rows, teacher: Learner) -> None:
        self._rows, self.targets = rows, expit(teacher.totals)
        mean = float(np.clip(self.targets.mean(), 1e-6, 1 - 1e-6))
        self.terms, self.weights = teacher.grown.terms[:0], np.array([np.log(mean / (1 - mean))])
        self.totals = np.full(rows.count, self.weights[0], np.float32)

    def exchange(self, offers: np.ndarray, size: int) -> None:
        # Of offers that are equally good, the first is taken: let that be a short one.
        offers = offers[np.argsort((offers >= 0).sum(axis=1), kind="stable")]
        pool = np.concatenate([np.full((1, offers.shape[1]), -1, np.int32), self.terms, offers])
        pool, held = pool[first_of_each(pool)], len(self.weights)
        # In order of score, a word's 64 rows have nearly one curvature, so the Hessian is a count of bits.
        order = np.argsort(self.totals, kind="stable")
        sets, lines = row_sets(self._rows.vocabulary, self._rows.cells.take(order, axis=1), pool)
        targets = self.targets[order]
        gradients, curvatures = derivatives(self.totals[order], targets)
        hessian = _hessian(sets, lines, curvatures)
        downhill = -Conjunctions(sets, lines).sums(padded(gradients))
        downhill[:held] -= PENALTY * self.weights

        added = _forward(
            hessian, downhill, held, size + 1 - held + max(LEAST_OVERSHOOT, int(OVERSHOOT * size))
        )
        chosen = np.append(np.arange(held), added)
        start = np.append(self.weights, np.zeros(len(added)))
        inverse = cho_solve(cho_factor(hessian[np.ix_(chosen, chosen)]), np.eye(len(chosen)))
        weights = _fitted(Design(len(order), [Conjunctions(sets, lines[chosen])]), inverse, start, targets, 1)
        dropped, weights = _pivot(inverse[1:, 1:], weights[1:], len(chosen) - 1 - size, largest=False)
        kept = np.delete(chosen, dropped + 1)

        inverse = cho_solve(cho_factor(hessian[np.ix_(kept, kept)]), np.eye(len(kept)))
        design = Design(len(order), [Conjunctions(sets, lines[kept])])
        weights = np.append(0.0, np.delete(weights, dropped))
        weights[0] = ((self.totals[order] - design.totals(weights)) * curvatures).sum() / curvatures.sum()
        self.terms, self.weights = pool[kept[1:]], _fitted(design, inverse, weights, targets, 3)
        self.totals[order] = design.totals(self.weights)


def _hessian(sets: np.ndarray, lines: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """The first of `lines` is the base's."""
    by_word = padded(curvatures).reshape(-1, 64)
    weights = by_word.sum(axis=1, dtype=np.float64) / (by_word > 0).sum(axis=1)
    hessian = overlaps(sets, lines, weights)
    hessian[0, 0] -= weights[-1] * (by_word.size - len(curvatures))  # the last word's spare bits
    return hessian + PENALTY * np.eye(len(lines))


def _fitted(
    design: Design, inverse: np.ndarray, weights: np.ndarray, targets: np.ndarray, steps: int
) -> np.ndarray:
    def loss(weights: np.ndarray, totals: np.ndarray) -> float:
        return log_losses(totals, targets).sum(dtype=np.float64) + PENALTY * (weights**2).sum() / 2

    totals = design.totals(weights)
    for _ in range(steps):
        move = -inverse @ (design.sums(expit(totals) - targets) + PENALTY * weights)
        change, before = design.totals(move), loss(weights, totals)
        size = next((s for s in STEP_SIZES if loss(weights + s * move, totals + s * change) < before), 0.0)
        weights, totals = weights + size * move, totals + size * change
    return weights


def _forward(hessian: np.ndarray, downhill: np.ndarray, held: int, count: int) -> np.ndarray:
    """The rules after the first `held` that lower the loss most, when all points are fitted again."""
    root = np.linalg.cholesky(hessian[:held, :held])
    shared = solve_triangular(root, hessian[:held, held:], lower=True)
    left = downhill[held:] - shared.T @ solve_triangular(root, downhill[:held], lower=True)
    return held + _pivot(hessian[held:, held:] - shared.T @ shared, left, count, largest=True)[0]


def _pivot(
    matrix: np.ndarray, vector: np.ndarray, count: int, largest: bool
) -> tuple[np.ndarray, np.ndarray]:
    """
    Eliminates variables one by one, by `vector**2 / diagonal`. On a Hessian and gradient that is the gain of
    adding a rule; on an inverse Hessian and points, the loss of dropping one. Returns them, and the vector.
    """
    count = max(0, min(count, len(vector)))
    factors, diagonal = np.zeros((count, len(vector))), matrix.diagonal().copy()
    taken: list[int] = []
    # Equal rules would otherwise be told apart by rounding, which differs between machines.
    preference = 1 - 1e-6 * np.arange(len(vector))
    for step in range(count):
        worth = vector**2 / np.maximum(diagonal, 1e-12) / 2 * preference
        worth[taken] = -np.inf if largest else np.inf
        pick = int(worth.argmax() if largest else worth.argmin())
        if largest and worth[pick] < LEAST_GAIN:
            break
        factors[step] = (matrix[pick] - factors[:step, pick] @ factors[:step]) / diagonal[pick] ** 0.5
        vector = vector - factors[step] * vector[pick] / diagonal[pick] ** 0.5
        diagonal -= factors[step] ** 2
        taken.append(pick)
    return np.array(taken, np.int64), vector
