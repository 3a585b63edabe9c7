"""
Swaps a small scorecard's rules for ones that are easier to read, where that costs next to nothing. Each swap
is the one that most lowers

    loss + price (conditions + DIGIT digits of cuts + COLUMN columns in use + CANCELLING pairs that cancel).

With A the inverse Hessian of the held rules, an offer v with the gradient g has u = A H_v and the free
curvature d = H_vv - H_v'u. Adding it gains g^2 / 2d, and dropping r then costs
(p_r + u_r g / d)^2 / 2(A_rr + u_r^2 / d) (Hassibi and Stork 1993).
"""

import numpy as np

from dac_tasks.rules.scorecard.budget.quadratic import Quadratic
from dac_tasks.rules.scorecard.budget.variants import cut_digits, variants
from dac_tasks.rules.scorecard.data.antecedents import Rules, unpacked
from dac_tasks.rules.scorecard.points.objective import LogLoss

LARGEST_SIMPLIFIED = 200  # a cap on the budget: nobody reads more rules one by one
MOST_VARIANTS = 1_500  # a cap for one round, as the Hessian is held whole
# Tuned on held-out parts of the public tables' training rows.
PRICE = 0.003  # of a condition, as a share of the loss that the average rule saves
DIGIT, COLUMN, CANCELLING = 1.5, 3.0, 8.0  # in conditions
ALIKE = 0.85  # the cosine of two rules' rows, from which they cancel if their signs differ
ROUNDS = 4


def simplified(student: LogLoss, offers: Rules, gain: float, longest: int) -> LogLoss:
    """`gain` is the loss that all the student's rules save."""
    vocabulary, count = student.design.table.vocabulary, len(student.design.grown)
    digits, price, most_swaps = cut_digits(vocabulary), PRICE * max(gain, 0) / max(count, 1), count
    for turn in range(ROUNDS if count else 0):
        near = variants(student.design.grown, vocabulary, digits, longest)
        near = near[np.roll(near.distinct(), -turn * MOST_VARIANTS)[:MOST_VARIANTS]]
        swaps = _Swaps(Quadratic.of(student, Rules.joined([near, offers])), digits, price)
        saved = [swaps.make_best() for _ in range(most_swaps) if not swaps.is_done]
        if not any(saved):
            break
        swapped = swaps.quadratic.refitted(swaps.kept)
        # The quadratic is wrong about a long move, so the real loss has the last word.
        if swapped.value - student.value <= swaps.easing:
            student = swapped
        else:
            most_swaps = len(saved) // 3
    return student


class _Swaps:
    def __init__(self, quadratic: Quadratic, digits: np.ndarray, price: float) -> None:
        self.quadratic, self._price = quadratic, price
        self.kept, self.is_done = np.arange(quadratic.held), False
        self.easing = 0.0  # what the swaps so far save in reading, at its price
        design, hessian = quadratic.pooled.design, quadratic.hessian
        rules, vocabulary = design.rules, design.table.vocabulary
        first, end = unpacked(rules.antecedents)
        self._efforts = rules.lengths(vocabulary) + DIGIT * (digits[first] + digits[end]).sum(axis=1)
        self._uses = np.zeros((len(rules), design.table.columns))
        own, places = np.nonzero(rules.antecedents)
        self._uses[own, vocabulary.column_of(first[own, places])] = 1
        self._alike = hessian > ALIKE * np.sqrt(np.outer(hessian.diagonal(), hessian.diagonal()))
        self._alike[: design.margins] = self._alike[:, : design.margins] = False
        np.fill_diagonal(self._alike, False)
        self._pull = hessian @ quadratic.pooled.points - quadratic.gradient  # H p = pull, at the best points

    def make_best(self) -> float:
        """Returns what it saves, which is 0 once no swap pays."""
        hessian, kept, design = self.quadratic.hessian, self.kept, self.quadratic.pooled.design
        inverse = np.linalg.inv(hessian[np.ix_(kept, kept)])
        points, shared = inverse @ self._pull[kept], inverse @ hessian[kept]
        free = np.maximum(hessian.diagonal() - (shared * hessian[kept]).sum(axis=0), 1e-9)
        added = (self._pull - points @ hessian[kept]) / free
        # From here, a line for each held rule and a column for each offer.
        left, variances = points[:, None] - shared * added, inverse.diagonal()[:, None] + shared**2 / free
        losses = (left**2 / variances - added**2 * free) / 2
        new_points = added + shared / free * left / variances
        easings = self._price * self._easings(points, new_points)
        savings = easings - losses
        savings[: design.margins] = savings[:, kept] = savings[design.signs * new_points < 0] = -np.inf
        # Rounding, which differs between machines, must not choose among equal swaps.
        place, offer = np.argwhere(savings >= savings.max() - 1e-3 * self._price)[0]
        self.is_done = not savings[place, offer] > 1e-2 * self._price
        if self.is_done:
            return 0.0
        kept[place] = offer
        self.easing += easings[place, offer]
        return float(savings[place, offer])

    def _easings(self, points: np.ndarray, new_points: np.ndarray) -> np.ndarray:
        kept, uses, alike = self.kept, self._uses, self._alike[self.kept]
        users = uses[kept].sum(axis=0)
        columns = (uses[kept] * (users == 1)) @ (1 - uses).T - uses @ (users == 0)
        pairs = (alike[:, kept] & (np.outer(points, points) < 0)).sum(axis=1)
        opposed = [alike & (sign * points < 0)[:, None] for sign in (1, -1)]
        new_pairs = np.where(new_points > 0, *(own.sum(axis=0) - own for own in opposed))
        efforts = self._efforts[kept, None] - self._efforts
        return efforts + COLUMN * columns + CANCELLING * (pairs[:, None] - new_pairs)
