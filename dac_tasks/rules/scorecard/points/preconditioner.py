"""A cheap inverse of the Hessian, which is right about the three ways in which rules most overlap."""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from dac_tasks.rules.scorecard.data.antecedents import Rules, unpacked
from dac_tasks.rules.scorecard.points.objective import Objective


class Preconditioner:
    """
    1. Every rule overlaps its base, so the base moves against each by the rule's share of the curvature.
    2. Nested ranges share most of their rows. With each stretch's total as the variable, the loss is
       diagonal and the penalty tridiagonal, which is solved exactly.
    3. The penalty is nearly flat along a family's trend: a rank-one term, inverted by Sherman and Morrison.
    """

    def __init__(self, objective: Objective, damping: np.ndarray) -> None:
        design, penalty, curvatures = objective.loss.design, objective.penalty, objective.loss.curvatures
        precisions = penalty.precisions + damping
        self._diagonal = curvatures + precisions
        margins = np.concatenate([np.arange(design.margins), design.listed.margins, design.grown.margins])
        self._shares = np.zeros((design.margins, len(margins)))
        self._shares[margins, np.arange(len(margins))] = curvatures / self._diagonal[margins]
        self._shares[:, : design.margins] = 0

        narrow = design.margins + np.flatnonzero(_inside_next(design.listed))
        self._ranges = np.union1d(narrow, narrow + 1)
        self._linked = np.isin(self._ranges, narrow)[:-1]
        own, coupling = precisions[self._ranges], precisions[self._ranges][:-1] * self._linked
        stretches = curvatures[self._ranges]
        stretches[1:] = np.maximum(stretches[1:] - stretches[:-1] * self._linked, 0)
        if len(narrow):
            bands = np.stack([np.append(0, -coupling), stretches + own + np.append(0, coupling)])
            self._factor = cholesky_banded(bands, check_finite=False)

        leaning = penalty.precisions * penalty.trend_of_rule
        response = self._solve_blocks(leaning)
        self._responses = penalty.trends.copy()
        self._responses.data = response[penalty.trends.indices]
        self._responses_transposed = self._responses.T
        self._left = penalty.slope_curvatures - penalty.trends @ (penalty.precisions * response)

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        bases = len(self._shares)
        centred = gradient - np.einsum("k,kp", gradient[:bases], self._shares)
        move = self._solve_blocks(centred) + self._responses_transposed @ (
            self._responses @ centred / self._left
        )
        move[:bases] -= np.einsum("kp,p", self._shares, move)
        return move

    def _solve_blocks(self, gradient: np.ndarray) -> np.ndarray:
        move = gradient / self._diagonal
        if len(self._ranges):
            by_stretch = gradient[self._ranges]
            by_stretch[1:] -= by_stretch[:-1] * self._linked
            totals = cho_solve_banded((self._factor, False), by_stretch, check_finite=False)
            totals[:-1] -= totals[1:] * self._linked
            move[self._ranges] = totals
        return move


def _inside_next(rules: Rules) -> np.ndarray:
    """Whether each rule is a range that the following one widens at one end."""
    first, end = unpacked(rules.antecedents[:, 0])
    alone = rules.column_counts == 1
    widened = (np.diff(first) == 0) & (np.diff(end) > 0) | (np.diff(end) == 0) & (np.diff(first) < 0)
    return widened & alone[:-1] & alone[1:] & (np.diff(rules.margins) == 0)
