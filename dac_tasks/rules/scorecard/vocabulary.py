"""The conditions that rules are made of, numbered, and the rows as cells that they can be tested on."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dac_tasks.rules.encoding import encode
from dac_tasks.rules.matching import Cells
from dac_tasks.rules.model import OPERATORS, Condition
from dac_tasks.rules.scorecard.thresholds import cut_points

EQUALS, AT_MOST, ABOVE, MISSING = range(len(OPERATORS))
MOST_BINS = 100


class Vocabulary:
    """An antecedent is a line of positions in `conditions`, falling and filled up with -1: its terms."""

    def __init__(self, conditions: Sequence[Condition], numeric: Sequence[str]) -> None:
        self.conditions, self.numeric = list(conditions), list(numeric)
        self.cells = Cells(conditions, numeric)
        runs = np.array([self.cells.run(condition) for condition in conditions], np.int64).reshape(-1, 3)
        self.column, self.first, self.end = runs.T
        self.operator = np.array([OPERATORS.index(condition.operator) for condition in conditions], np.int8)
        self.is_range = (self.operator == AT_MOST) | (self.operator == ABOVE)

    def cells_of(self, rows: pa.Table, count: int) -> np.ndarray:
        """A table without columns may have lost the `count` of its rows."""
        return self.cells.of(rows) if self.conditions else np.zeros((0, count), np.int32)

    def when(self, terms: Sequence[int]) -> tuple[Condition, ...]:
        return tuple(self.conditions[term] for term in sorted(terms) if term >= 0)

    def counts(self, cells: np.ndarray) -> np.ndarray:
        """The number of rows that meet each condition."""
        by_cell = np.zeros(self.cells.starts[-1] + 1)
        for line in cells:
            by_cell[1:] += np.bincount(line, minlength=len(by_cell) - 1)
        below = np.cumsum(by_cell)
        return below[self.end] - below[self.first]


def tidied(terms: np.ndarray) -> np.ndarray:
    return -np.sort(-terms, axis=1)


def renumbered(terms: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The terms as positions in `used`, which is sorted."""
    return np.where(terms >= 0, np.searchsorted(used, terms), -1).astype(np.int32)


def widened(terms: np.ndarray, width: int) -> np.ndarray:
    return np.pad(terms.astype(np.int32), ((0, 0), (0, width - terms.shape[1])), constant_values=-1)


def first_of_each(terms: np.ndarray) -> np.ndarray:
    """The positions of the antecedents that repeat no earlier one."""
    return np.sort(np.unique(terms, axis=0, return_index=True)[1])


def least_count(counts: Sequence[np.ndarray], most: int) -> int:
    """The lowest count that leaves at most so many values."""
    pooled = np.concatenate([np.zeros(0, np.int64), *counts])
    return int(np.partition(pooled, -most - 1)[-most - 1]) + 1 if len(pooled) > most else 1


def learn_vocabulary(rows: pa.Table, numeric: Sequence[str], most_values: int) -> tuple[Vocabulary, int]:
    """The conditions in an order that no dictionary affects, and the count that a category needed."""
    counts, values = {}, {}
    for name in rows.column_names:
        if name not in numeric:
            codes, values[name] = encode(rows[name])
            counts[name] = np.bincount(codes + 1, minlength=len(values[name]) + 1)[1:]
    least = least_count(list(counts.values()), most_values)

    conditions = []
    for name in rows.column_names:
        if name in numeric:
            numbers = rows[name].to_numpy()
            missing = int(np.isnan(numbers).sum())
            cuts = cut_points(numbers, min(MOST_BINS, 2 + int(len(numbers) ** 0.5)))
            conditions += [Condition(name, operator, cut) for operator in ("<=", ">") for cut in cuts]
        else:
            missing = rows.num_rows - int(counts[name].sum())
            kept = values[name].filter((counts[name] >= least) & (counts[name] < rows.num_rows))
            conditions += [Condition(name, "=", value) for value in sorted(kept.to_pylist())]
        if 0 < missing < rows.num_rows:
            conditions.append(Condition(name, "missing"))
    return Vocabulary(conditions, numeric), least
