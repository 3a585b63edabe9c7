"""
Finds the rules that match each row.

A column's values fall into cells: one for each category that a rule names, or each stretch between two
thresholds, one for everything else and one for missing. Every condition is then a run of cells.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.rules.bits import lowest_bit
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.encoding import positions_in
from dac_tasks.rules.model import Condition

SUM, MAX, MIN = 0, 1, 2
BLOCK_WORDS = 32  # 2,048 rows at a time, so that the conditions' row sets stay in the processor's cache


class Cells:
    def __init__(self, conditions: Sequence[Condition], numeric: Sequence[str]) -> None:
        named: dict[str, set] = {}
        for condition in conditions:
            named.setdefault(condition.column, set()).add(condition.value)
        self.columns = {name: position for position, name in enumerate(named)}
        values = {name: sorted(found - {None}) for name, found in named.items()}
        self._positions = {name: {value: at for at, value in enumerate(values[name])} for name in values}
        self._known = {
            name: np.array(found, np.float64) if name in numeric else pa.array(found, pa.string())
            for name, found in values.items()
        }
        # Cells are numbered through all the columns.
        self.starts = np.cumsum([0] + [len(found) + 2 for found in values.values()]).astype(np.int32)

    def run(self, condition: Condition) -> tuple[int, int, int]:
        """The condition's column, its first cell and the cell after its last."""
        column = self.columns[condition.column]
        first, missing = int(self.starts[column]), int(self.starts[column + 1]) - 1
        if condition.operator == "missing":
            return column, missing, missing + 1
        cell = first + self._positions[condition.column][condition.value]
        runs = {"=": (cell, cell + 1), "<=": (first, cell + 1), ">": (cell + 1, missing)}
        return (column, *runs[condition.operator])

    def of(self, rows: pa.Table) -> np.ndarray:
        """Each row's cell, a line for each column."""
        return cells_of(rows, self._known, self.starts, rows.num_rows)


def cells_of(rows: pa.Table, known: Mapping[str, Any], starts: np.ndarray, count: int) -> np.ndarray:
    """`known` has each column's rising thresholds as a NumPy array, or its categories as an Arrow array."""
    cells = np.empty((len(known), count), np.int32)
    for column, (name, values) in enumerate(known.items()):
        if isinstance(values, np.ndarray):
            found = _stretches(rows[name].to_numpy(), values)
        else:
            found = positions_in(rows[name], values, unknown=len(values), missing=len(values) + 1)
        np.add(found, starts[column], out=cells[column])
    return cells


class Matcher:
    """Matches antecedents, none of them empty, against rows given as cells."""

    def __init__(self, cells: Cells, antecedents: Sequence[Sequence[Condition]]) -> None:
        runs = [cells.run(condition) for when in antecedents for condition in when]
        distinct = {run: position for position, run in enumerate(dict.fromkeys(runs))}
        self._runs = np.array(list(distinct), np.int32).reshape(-1, 3)
        self._terms = np.array([distinct[run] for run in runs], np.int32)
        self._term_starts = np.cumsum([0] + [len(when) for when in antecedents])
        self._columns = np.unique(self._runs[:, 0])
        # Only the cells that some condition covers get a row set; the others share set 0.
        covered = np.zeros(cells.starts[-1], bool)
        for _, first, end in distinct:
            covered[first:end] = True
        self._slots = (np.cumsum(covered) * covered).astype(np.int32)

    def table(self, cells: np.ndarray) -> np.ndarray:
        """Whether each antecedent matches each row: for a few rows at a time."""
        if not len(self._terms):
            return np.zeros((0, cells.shape[1]), bool)
        held = cells[self._runs[:, 0]]
        met = (held >= self._runs[:, 1:2]) & (held < self._runs[:, 2:3])
        return np.logical_and.reduceat(met[self._terms], self._term_starts[:-1], axis=0)

    def combine(
        self, cells: np.ndarray, targets: np.ndarray, weights: np.ndarray, how: int, totals: np.ndarray
    ) -> None:
        """
        Folds each antecedent's weight into `totals[target, row]` for the rows that it matches. `targets`
        has a line for each antecedent, which may be filled up with -1.
        """
        if len(self._terms):
            layout = (self._columns, self._slots, self._runs, self._terms, self._term_starts)
            _combine(cells, *layout, targets, weights, how, totals)


@compiled(nogil=True)
def _stretches(numbers: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """How many thresholds lie below each number; one more than all of them for a missing one."""
    found = np.zeros(len(numbers), np.int32)
    if len(thresholds) <= 128:
        # Comparing with every threshold vectorises, and beats a search that mispredicts its branches.
        for start in range(0, len(numbers), 1024):
            block, below = numbers[start : start + 1024], found[start : start + 1024]
            for threshold in thresholds:
                for row in range(len(block)):
                    below[row] += block[row] > threshold
    else:
        found[:] = np.searchsorted(thresholds, numbers)
    for row in range(len(numbers)):
        found[row] = len(thresholds) + 1 if np.isnan(numbers[row]) else found[row]
    return found


@compiled(nogil=True)
def _combine(
    cells: np.ndarray,
    columns: np.ndarray,
    slots: np.ndarray,
    runs: np.ndarray,
    terms: np.ndarray,
    term_starts: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    how: int,
    totals: np.ndarray,
) -> None:
    in_cell = np.zeros((slots.max() + 1, BLOCK_WORDS), np.uint64)
    meets = np.zeros((len(runs), BLOCK_WORDS), np.uint64)
    met_at_all = np.zeros(len(runs), np.bool_)
    matching, matched = np.empty(BLOCK_WORDS, np.uint64), np.empty(BLOCK_WORDS * 64, np.uint16)
    for start in range(0, cells.shape[1], BLOCK_WORDS * 64):
        in_cell[:] = 0
        for column in columns:
            block = cells[column, start : start + BLOCK_WORDS * 64]
            for row in range(len(block)):
                in_cell[slots[block[row]], row >> 6] |= np.uint64(1) << np.uint64(row & 63)
        # A row is in one cell of a column, so a run's rows are the difference of two running sums (by xor).
        in_cell[0] = 0
        for slot in range(1, len(in_cell)):
            for word in range(BLOCK_WORDS):
                in_cell[slot, word] ^= in_cell[slot - 1, word]
        for run in range(len(runs)):
            before, last = slots[runs[run, 1]] - 1, slots[runs[run, 2] - 1]
            anywhere = np.uint64(0)
            for word in range(BLOCK_WORDS):
                meets[run, word] = in_cell[before, word] ^ in_cell[last, word]
                anywhere |= meets[run, word]
            met_at_all[run] = anywhere != 0

        for rule in range(len(targets)):
            possible = True
            for term in range(term_starts[rule], term_starts[rule + 1]):
                possible &= met_at_all[terms[term]]
            if not possible:
                continue
            matching[:] = ~np.uint64(0)
            for term in range(term_starts[rule], term_starts[rule + 1]):
                rows = meets[terms[term]]
                for word in range(BLOCK_WORDS):
                    matching[word] &= rows[word]
            count, weight = np.uint64(0), weights[rule]
            for word in range(BLOCK_WORDS):
                left = matching[word]
                while left:
                    matched[count] = word * 64 + lowest_bit(left)
                    count += np.uint64(1)
                    left &= left - np.uint64(1)
            for place in range(targets.shape[1] if count else 0):
                if targets[rule, place] < 0:
                    break
                target, first = np.uint64(targets[rule, place]), np.uint64(start)
                for found in range(count):
                    at = first + np.uint64(matched[found])
                    if how == SUM:
                        totals[target, at] += weight
                    elif how == MAX:
                        totals[target, at] = max(totals[target, at], weight)
                    else:
                        totals[target, at] = min(totals[target, at], weight)
