"""
Finds the rules that match each row.

A column's values fall into cells: one for each category that a rule names, or each stretch between two
thresholds, one for everything else and one for missing. Every condition is then a run of cells.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.rules.bits import bit_count, lowest_bit
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.encoding import positions_in
from dac_tasks.rules.model import Condition
from dac_tasks.threads import in_stretches, in_threads

SUM, MAX, MIN = 0, 1, 2
BLOCK_WORDS = 64  # derived: a word has a bit for each of them
FEW_WORDS = 6  # tuned on time: where more may hold a match, all are compared at once
BUCKET_BITS = 6  # tuned on time: 64 buckets from a number to its double

Mend = Callable[[str, pa.ChunkedArray], pa.ChunkedArray]  # changes a column's categories first


class Cells:
    def __init__(self, conditions: Sequence[Condition], numeric: Sequence[str]) -> None:
        named: dict[str, set] = {}
        for condition in conditions:
            named.setdefault(condition.column, set()).add(condition.value)
        self.columns = {name: position for position, name in enumerate(named)}
        values = {name: sorted(found - {None}) for name, found in named.items()}
        self.positions = {name: {value: at for at, value in enumerate(values[name])} for name in values}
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
        cell = first + self.positions[condition.column][condition.value]
        runs = {"=": (cell, cell + 1), "<=": (first, cell + 1), ">": (cell + 1, missing)}
        return (column, *runs[condition.operator])

    def of(self, rows: pa.Table, mend: Mend | None = None) -> np.ndarray:
        """Each row's cell, a line for each column."""
        return cells_of(rows, self._known, self.starts, rows.num_rows, mend)


def cells_of(
    rows: pa.Table, known: Mapping[str, Any], starts: np.ndarray, count: int, mend: Mend | None = None
) -> np.ndarray:
    """`known` has each column's rising thresholds as a NumPy array, or its categories as an Arrow array."""
    cells = np.empty((len(known), count), np.int32)

    def fill(numbered: tuple[int, str]) -> None:
        line, name = numbered
        values, column, first = known[name], rows[name], int(starts[line])
        if isinstance(values, np.ndarray):
            _stretches(column.to_numpy(), values, first, cells[line])
        else:
            column = mend(name, column) if mend else column
            found = positions_in(column, values, unknown=len(values), missing=len(values) + 1)
            np.add(found, first, out=cells[line])

    in_threads(fill, enumerate(known), count)
    return cells


class Matcher:
    """Matches antecedents, none of them empty, against rows given as cells."""

    def __init__(self, cells: Cells, antecedents: Sequence[Sequence[Condition]]) -> None:
        runs = [cells.run(condition) for when in antecedents for condition in when]
        distinct = {run: position for position, run in enumerate(dict.fromkeys(runs))}
        self._runs = np.array(list(distinct), np.int32).reshape(-1, 3)
        self._terms = np.array([distinct[run] for run in runs], np.int32)
        self._term_starts = np.cumsum([0] + [len(when) for when in antecedents])
        # Only the cells that some condition covers get a row set; the others share set 0.
        covered, spanned = np.zeros((2, cells.starts[-1]), bool)
        is_long = self._runs[:, 2] - self._runs[:, 1] > 1
        for _, first, end in distinct:
            covered[first:end] = True
            spanned[first:end] |= end - first > 1
        slots = (np.cumsum(covered) * covered).astype(np.int32)
        # A run of one cell has that cell's set. Those of the longer runs follow the cells'.
        sets = np.where(is_long, covered.sum() + np.cumsum(is_long), slots[self._runs[:, 1]]).astype(np.int32)
        bounds = np.append(0, np.cumsum(spanned))[self._runs[is_long, 1:]].astype(np.int32, order="C")
        self._layout = np.unique(self._runs[:, 0]), slots, slots[spanned], bounds, sets[self._terms]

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
            given = (cells, *self._layout, self._term_starts, targets, weights, how, totals)
            in_stretches(functools.partial(_combine, *given), cells.shape[1])


def add_cell_points(cells: np.ndarray, points: np.ndarray, totals: np.ndarray) -> None:
    """To each row's total, those of its cells."""
    in_stretches(functools.partial(_add_cell_points, cells, points, totals), cells.shape[1])


@compiled(nogil=True)
def _add_cell_points(cells: np.ndarray, points: np.ndarray, totals: np.ndarray, first: int, end: int) -> None:
    for start in range(first, end, BLOCK_WORDS * 64):
        sums = totals[start : min(start + BLOCK_WORDS * 64, end)]
        for column in range(len(cells)):
            block = cells[column, start:]
            for row in range(len(sums)):
                sums[row] += points[np.uint32(block[row])]


@compiled(inline="always")
def _bucket(bits: int) -> int:
    """Of a double's bits: its sign, its exponent and the first few of the rest, rising with the number."""
    return (bits ^ ((bits >> 63) & (2**63 - 1))) >> (52 - BUCKET_BITS)


@compiled(nogil=True)
def _stretches(numbers: np.ndarray, thresholds: np.ndarray, first: int, found: np.ndarray) -> None:
    """
    `first`, and how many thresholds lie below each number; one more than all of them for a missing one. A
    table tells how many lie below its bucket, which as a rule leaves one comparison.
    """
    count, ceilings = len(thresholds), np.append(thresholds, np.inf)
    bits = (ceilings + 0.0).view(np.int64)  # the sum turns -0.0 into 0.0
    low, high = _bucket(bits[0]), _bucket(bits[max(count - 1, 0)]) + 1
    table, done = np.full(high - low + 2, count, np.int32), 0
    for at in range(count + 1):
        reached = min(_bucket(bits[at]), high) - low + 1
        table[done:reached], done = at, reached
    bits = (numbers + 0.0).view(np.int64)
    for row in range(len(numbers)):
        number, place = numbers[row], np.uint64(min(max(_bucket(bits[row]), low), high) - low)
        below, end = np.uint32(table[place]), np.uint32(table[place + np.uint64(1)])
        if end - below > 1:  # as among close numbers of one size, such as times
            below = np.uint32(below + np.searchsorted(thresholds[below:end], number))
        else:
            below = np.uint32(below + np.uint32(ceilings[below] < number))
        found[row] = first + (count + 1 if np.isnan(number) else below)


@compiled(nogil=True)
def _combine(
    cells: np.ndarray,
    columns: np.ndarray,
    slots: np.ndarray,
    spanned: np.ndarray,
    bounds: np.ndarray,
    terms: np.ndarray,
    term_starts: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    how: int,
    totals: np.ndarray,
    first_row: int,
    end_row: int,
) -> None:
    """
    `spanned` has the sets of the cells in long runs, `bounds` each such run's stretch of them, and `terms`
    the set of each condition. A set has a summary with a bit for each word that is not empty, so that a rule
    on a rare value costs a word or two.
    """
    one, of_cells = np.uint64(1), slots.max() + 1
    sets = np.zeros((of_cells + len(bounds), BLOCK_WORDS), np.uint64)
    summaries = np.zeros(len(sets), np.uint64)
    running = np.zeros((len(spanned) + 1, BLOCK_WORDS), np.uint64)
    matching, matched = np.empty(BLOCK_WORDS, np.uint64), np.empty(BLOCK_WORDS * 64, np.uint16)
    for start in range(first_row, end_row, BLOCK_WORDS * 64):
        for slot in range(of_cells):
            while summaries[slot]:
                sets[slot, lowest_bit(summaries[slot])] = 0
                summaries[slot] &= summaries[slot] - one
        for column in columns:
            block = cells[column, start : min(start + BLOCK_WORDS * 64, end_row)]
            for row in range(np.uint64(len(block))):
                own, at = np.uint32(slots[np.uint32(block[row])]), np.uint64(row) >> np.uint64(6)
                sets[own, at] |= one << (np.uint64(row) & np.uint64(63))
                summaries[own] |= one << at
        # A row is in one cell of a column, so a run's rows are the difference of two running sums (by xor).
        for place in range(len(spanned)):
            for word in range(BLOCK_WORDS):
                running[place + 1, word] = running[place, word] ^ sets[spanned[place], word]
        for run in range(len(bounds)):
            summary = np.uint64(0)
            for word in range(BLOCK_WORDS):
                rows = running[bounds[run, 0], word] ^ running[bounds[run, 1], word]
                sets[of_cells + run, word] = rows
                summary |= np.uint64(rows != 0) << np.uint64(word)
            summaries[of_cells + run] = summary

        for rule in range(len(targets)):
            low, high = np.uint64(term_starts[rule]), np.uint64(term_starts[rule + 1])
            words = ~np.uint64(0)
            for term in range(low, high):
                words &= summaries[np.uint32(terms[term])]
            if not words:
                continue
            count = np.uint64(0)
            is_dense = bit_count(words) > FEW_WORDS
            if is_dense:
                matching[:] = ~np.uint64(0)
                for term in range(low, high):
                    met = sets[np.uint32(terms[term])]
                    for word in range(BLOCK_WORDS):
                        matching[word] &= met[word]
                words = np.uint64(0)
                for word in range(BLOCK_WORDS):
                    words |= np.uint64(matching[word] != 0) << np.uint64(word)
            while words:
                at = np.uint64(lowest_bit(words))
                words &= words - one
                left = matching[at]
                if not is_dense:
                    left = ~np.uint64(0)
                    for term in range(low, high):
                        left &= sets[np.uint32(terms[term]), at]
                while left:
                    matched[count] = at * np.uint64(64) + np.uint64(lowest_bit(left))
                    count += one
                    left &= left - one
            weight = weights[rule]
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
