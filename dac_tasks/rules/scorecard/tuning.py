"""What a fit must keep to, and the numbers that steer it."""

from typing import NamedTuple


class Constraints(NamedTuple):
    rules: int
    columns: int  # in a rule
    conditions: int  # in a rule
    rows: int  # the fewest training rows of a rule
    tolerance: float | None = None  # the held-out AUROC that may be given up; None for what chance hides
    barred: frozenset[int] = frozenset()  # the columns that no rule may test


class Tuning(NamedTuple):
    """All were tuned on validation rows, cut from the training rows of the public tables."""

    folds: int = 2  # the most that are held out in turn

    # The teacher.
    rate: float = 0.3  # the share of each step that is taken
    depth: int = 6  # the most columns in a rule
    width: int = 20  # of the beam
    column_share: float = 0.5  # that a search prefers
    first_ridge: float = 0.2  # as a share of the curvature of all rows
    ridge_fall: float = 0.85  # in a round
    last_ridge: float = 3.0
    crosses: int = 24  # the most
    settling_rounds: int = 3  # before crosses and sure rules, which would stand in for unfitted broad effects
    sure_passes: float = 12.0  # how often a round may look at each row for sure rules
    stall: float = 0.0015  # a round that adds less than this share to the gain so far has stalled

    # The student. Costs are in rules of one condition.
    ridge: float = 0.25
    condition_cost: float = 0.5
    value_cost: float = 0.15  # in a conjunction
    grouped_value_cost: float = 0.03  # in a set that stands alone
    digit_cost: float = 0.05
    price_fall: float = 0.4  # in a round
    last_price: float = 0.01
    capped_price: float = 0.2  # the lowest, as a share of that at which the rules ran out
    label_share: float = 0.2  # the most that noisy labels have in its targets
    closeness: float = 0.008  # the share of the gain that the default may give up
    column_errors: float = 2.0  # the evidence that the default asks of a column, in standard errors
    candidates: int = 100  # in a round, or as many as there are rules
    search_passes: float = 16.0  # how often a round may look at each row
    final_rounds: int = 6  # the most, on all rows
