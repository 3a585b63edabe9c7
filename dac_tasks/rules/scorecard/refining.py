"""Fits a draft's points to rows that lie in pieces, with SciPy's L-BFGS over the pieces' summed gradients."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize

from dac_tasks.rules.scorecard.draft import Draft, Piece
from dac_tasks.rules.scorecard.scaling import Scaling, nested_ranges

SumOverPieces = Callable[[Callable[[Piece], np.ndarray]], np.ndarray]
Weights = dict[int, np.ndarray]  # for each card, its base and then its points

STEPS = 15
BASE_PENALTY = 0.01  # keeps the base of a class with no rows finite


def refine(draft: Draft, sum_over_pieces: SumOverPieces, steps: int = STEPS) -> Draft:
    """Passes over the rows twice, and then about once for each step."""
    classes = len(draft.counts)
    counts = sum_over_pieces(partial(Piece.counts, classes=classes))
    problem = _Problem(draft, sum_over_pieces)
    # A fixed number of steps: a test of convergence would let the order of a sum decide when to stop.
    options = {"maxiter": steps, "maxfun": steps + 5, "maxcor": 20, "ftol": 0.0, "gtol": 1e-7}
    found = minimize(problem.loss, np.zeros(problem.size), jac=True, method="L-BFGS-B", options=options)
    cards = {
        label: draft.cards[label]._replace(base=float(weights[0]), points=weights[1:])
        for label, weights in problem.weights(found.x).items()
    }
    return dataclasses.replace(draft, cards=cards, counts=counts)


def piece_sums(weights: Weights, classes: int, with_curvatures: bool, piece: Piece) -> np.ndarray:
    """The log loss, then its gradient card by card, then the Hessian's diagonal if that is asked for."""
    totals = np.zeros((classes, len(piece.labels)))
    for label, design in piece.designs.items():
        totals[label] = design.totals(weights[label][1:]) + weights[label][0]
    totals -= totals.max(axis=0)
    shares = np.exp(totals)
    scale = shares.sum(axis=0)
    shares /= scale
    loss = np.log(scale).sum() - np.take_along_axis(totals, piece.labels[None], axis=0).sum()
    values = [(label, shares[label] - (piece.labels == label)) for label in piece.designs]
    if with_curvatures:
        values += [(label, shares[label] * (1 - shares[label])) for label in piece.designs]
    sums = [np.append(rows.sum(), piece.designs[label].sums(rows)) for label, rows in values]
    return np.concatenate([[loss], *sums])


class _Problem:
    """The penalised loss, as a function of well-scaled distances from the draft's points."""

    def __init__(self, draft: Draft, sum_over_pieces: SumOverPieces) -> None:
        self._draft, self._sum_over_pieces = draft, sum_over_pieces
        self._start = {label: np.append(card.base, card.points) for label, card in draft.cards.items()}
        self._ends = np.cumsum([len(weights) for weights in self._start.values()])
        self.size = int(self._ends[-1])
        self._first_sums = self._sums(self._start, with_curvatures=True)
        self._scalings, self._shares, self._base_scales = {}, {}, {}
        for label, curvatures in self._by_card(self._first_sums[1 + self.size :]).items():
            card, whole = draft.cards[label], curvatures[0] + BASE_PENALTY
            nested = nested_ranges(draft.vocabulary, card.terms)
            self._scalings[label] = Scaling(nested, curvatures[1:], card.penalties)
            # The base gives back what a rule adds to the average row, or every rule would move all rows.
            self._shares[label], self._base_scales[label] = curvatures[1:] / whole, whole**-0.5
        # SciPy's first step has length one; this makes that a modest share of a Newton step.
        self._unit = 1.0
        self._unit = 0.1 * float(np.linalg.norm(self.loss(np.zeros(self.size))[1]))

    def weights(self, variables: np.ndarray) -> Weights:
        weights = {}
        for label, own in self._by_card(variables * self._unit).items():
            moves = self._scalings[label].points(own[1:])
            base_move = own[0] * self._base_scales[label] - (self._shares[label] * moves).sum()
            weights[label] = self._start[label] + np.append(base_move, moves)
        return weights

    def loss(self, variables: np.ndarray) -> tuple[float, np.ndarray]:
        weights = self.weights(variables)
        sums = self._sums(weights, with_curvatures=False) if variables.any() else self._first_sums
        loss, gradients = float(sums[0]), []
        for label, gradient in self._by_card(sums[1 : 1 + self.size]).items():
            card = self._draft.cards[label]
            offsets = weights[label] - np.append(card.base, card.centres)
            pulls = np.append(BASE_PENALTY, card.penalties) * offsets
            loss += float((pulls * offsets).sum()) / 2
            by_base, by_points = gradient[0] + pulls[0], gradient[1:] + pulls[1:]
            gradients.append(np.array([by_base * self._base_scales[label]]))
            gradients.append(self._scalings[label].gradient(by_points - self._shares[label] * by_base))
        return loss, np.concatenate(gradients) * self._unit

    def _sums(self, weights: Weights, with_curvatures: bool) -> np.ndarray:
        return self._sum_over_pieces(partial(piece_sums, weights, len(self._draft.counts), with_curvatures))

    def _by_card(self, values: np.ndarray) -> Weights:
        return dict(zip(self._start, np.split(values, self._ends[:-1]), strict=True))
