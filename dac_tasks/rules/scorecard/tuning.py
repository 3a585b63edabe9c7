"""What a fit must keep to, and the numbers that steer it."""

from typing import NamedTuple


class Constraints(NamedTuple):
    rules: int
    columns: int  # in a rule
    conditions: int  # in a rule
    rows: int  # the fewest training rows of a rule
    tolerance: float | None = None  # the held-out AUROC that may be given up; None for what chance hides
    barred: frozenset[int] = frozenset()  # the columns that no rule may test
    barred_pairs: frozenset[tuple[int, int]] = frozenset()  # of columns, in both orders


class Tuning(NamedTuple):
    """All were tuned on validation rows, cut from the training rows of the public tables."""

    # The teacher.
    trees: int = 14  # in a round
    depth: int = 8
    rate: float = 0.14  # the share of a tree's points that is taken
    node_ridge: float = 40.0
    choice_cost: float = 1.1  # of the first splits, times the logarithm of the column's bins
    caution_fall: float = 0.8  # in a round: of that cost, and of the effects' ridges
    crosses: int = 24  # the most

    # The student. Costs are in rules of one condition.
    blends: float = 4.0  # the most for each row
    label_share: float = 0.2  # the most that labels have in its targets
    ridge: float = 0.25
    noise: float = 0.0  # of the targets, where 1 is that of labels
    condition_cost: float = 0.5
    value_cost: float = 0.15  # in a conjunction
    grouped_value_cost: float = 0.03  # in a set that stands alone
    digit_cost: float = 0.1
    price_fall: float = 0.33  # in a round
    sure_price: float = 10.0  # that chance cannot pay
    last_price: float = 0.01
    capped_price: float = 0.4  # the lowest, as a share of that at which the rules ran out
    closeness: float = 0.01  # the share of the gain that the default may give up
    column_errors: float = 3.0  # what the default asks of a column, in standard errors
    candidates: int = 200  # in a round, or as many as there are rules
    search_passes: float = 12.0  # how often a round may look at each row
    parent_rows: int = 8_000  # a broader parent is sampled
    final_rounds: int = 7  # the most, on all rows

    def on_labels(self, unexplained: float) -> "Tuning":
        """Where labels alone are the targets. The teacher leaves the `unexplained` share of their loss."""
        return self._replace(
            ridge=max(4 * unexplained**2, self.ridge), noise=1.0, last_price=0.35, parent_rows=50_000
        )
