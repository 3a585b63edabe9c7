"""
The student's objective. Over the rules j with points p_j, it is

    log loss against the targets + sum of ridge_j p_j^2 / 2 + price * sum of cost_j,

where a rule's cost is what it takes to read: 1 for one condition, and more for each further condition, each
value that it names and each digit of a cut. The lower the price, the longer the model.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dac_tasks.rules.scorecard.data.terms import Antecedent, Terms
from dac_tasks.rules.scorecard.tuning import Constraints, Tuning

IDLE = 0.95  # a cap on the share of its rule's rows that a condition may let through
BASE_RIDGE = 0.01  # a cap, which only keeps the base of a class without rows finite


@dataclass(frozen=True)
class Objective:
    terms: Terms
    constraints: Constraints
    tuning: Tuning
    price: float

    def charges(self, antecedents: Sequence[Antecedent], shares: np.ndarray) -> list[np.ndarray]:
        """
        Each one's cost, ridge and sign. `shares` are of all rows: of a cut's two sides, the smaller is the
        one to name. Each value of a set brings a ridge of its own.
        """
        tuning, lengths = self.tuning, np.fromiter(map(len, antecedents), int)
        facts = [self.terms.facts(term) for when in antecedents for term in when]
        lines = np.array(
            [(one.conditions, max(one.values - 1, 0), one.digits, sum(one.signs)) for one in facts]
        )
        owners = np.repeat(np.arange(len(lengths)), lengths)
        conditions, values, digits, signs = (
            np.bincount(owners, own, len(lengths)) for own in lines.reshape(-1, 4).T
        )
        costs = 1 + tuning.condition_cost * (conditions - 1) + tuning.digit_cost * (digits + shares)
        costs += np.where(lengths == 1, tuning.grouped_value_cost, tuning.value_cost) * values
        return [
            self.price * costs,
            np.where(lengths, tuning.ridge * (1 + values), BASE_RIDGE),
            np.sign(signs),
        ]

    def sign(self, when: Antecedent) -> int:
        """That the points must have, so that no monotone column moves a score the wrong way; else 0."""
        return next((sign for term in when for sign in self.terms.facts(term).signs), 0)

    def is_barred(self, when: Antecedent) -> bool:
        columns, pairs = [self.terms.facts(term).column for term in when], self.constraints.barred_pairs
        return not self.constraints.barred.isdisjoint(columns) or (
            bool(pairs) and not pairs.isdisjoint(itertools.combinations(columns, 2))
        )

    def has_room(self, when: Antecedent) -> bool:
        return sum(self.terms.facts(term).conditions for term in when) < self.constraints.conditions

    def allows(self, when: Antecedent) -> bool:
        """As a rule that enters alone. A column's groups only change together."""
        facts = [self.terms.facts(term) for term in when]
        return (
            0 < len(when) <= self.constraints.columns
            and sum(one.conditions for one in facts) <= self.constraints.conditions
            and len({sign for one in facts for sign in one.signs}) < 2
            and not self.terms.is_group(when)
            and not self.is_barred(when)
        )
