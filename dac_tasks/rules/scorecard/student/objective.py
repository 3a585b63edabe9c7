"""
The student's objective. Over the rules j with points p_j, it is

    log loss against the targets + sum of ridge_j p_j^2 / 2 + price * sum of cost_j,

where a rule's cost is what it takes to read: 1 for one condition, and more for each further condition, each
value that it names and each digit of a cut. The lower the price, the longer the model.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.terms import NEGATIVE, POSITIVE
from dac_tasks.rules.scorecard.tuning import Constraints, Tuning

BASE_RIDGE = 0.01  # a cap, which only keeps the base of a class without rows finite


@dataclass(frozen=True)
class Objective:
    constraints: Constraints
    tuning: Tuning
    price: float

    def charges(self, clauses: Clauses, shares: np.ndarray) -> list[np.ndarray]:
        """
        Each one's cost, ridge and sign. `shares` are of all rows: of a cut's two sides, the smaller is the
        one to name. Each value of a set brings a ridge of its own.
        """
        tuning, lengths = self.tuning, clauses.lengths
        values = np.maximum(clauses.facts("values") - 1, 0).sum(axis=0)
        costs = 1 + tuning.condition_cost * (clauses.total("conditions") - 1)
        costs += tuning.digit_cost * (clauses.total("digits") + shares)
        costs += np.where(lengths == 1, tuning.grouped_value_cost, tuning.value_cost) * values
        ridges = np.where(lengths, tuning.ridge * (1 + values), BASE_RIDGE)
        return [self.price * costs, ridges, self.signs(clauses)]

    def signs(self, clauses: Clauses) -> np.ndarray:
        """That the points must have, so that no monotone column moves a score the wrong way; else 0."""
        asked = np.bitwise_or.reduce(clauses.facts("signs"))
        return (asked == POSITIVE).astype(np.float64) - (asked == NEGATIVE)

    def are_barred(self, clauses: Clauses) -> np.ndarray:
        columns = clauses.facts("column")
        barred = np.logical_or.reduce(np.isin(columns, list(self.constraints.barred)))
        if pairs := self.constraints.barred_pairs:
            codes = [first << 32 | second for first, second in pairs]
            for first, second in itertools.combinations(columns.astype(np.int64), 2):
                barred |= np.isin(first << 32 | second, codes)
        return barred

    def have_room(self, clauses: Clauses) -> np.ndarray:
        return clauses.total("conditions") < self.constraints.conditions

    def allows(self, clauses: Clauses) -> np.ndarray:
        """As rules that enter alone. A column's groups only change together."""
        return (
            (clauses.lengths > 0)
            & (clauses.lengths <= self.constraints.columns)
            & (clauses.total("conditions") <= self.constraints.conditions)
            & (np.bitwise_or.reduce(clauses.facts("signs")) != POSITIVE | NEGATIVE)
            & ~clauses.are_groups
            & ~self.are_barred(clauses)
        )
