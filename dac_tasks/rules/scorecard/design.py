"""
The matrix of rows by rules, which is never stored. Fitting needs two products with it: each row's total
of points, and each rule's sum of the rows' values.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numba import njit
from scipy import sparse

from dac_tasks.rules.scorecard.rowsets import add_points, pack, padded, sum_values
from dac_tasks.rules.scorecard.vocabulary import Vocabulary, renumbered

LEAST_RULES_FOR_LOOKUP = 32  # a look-up per row costs about as much as so many row sets


class Part(Protocol):
    size: int

    def add(self, points: np.ndarray, totals: np.ndarray) -> None: ...

    def sums(self, values: np.ndarray) -> np.ndarray: ...


class Lookups:
    """Rules that each cover a run of cells, given the cells of every row."""

    def __init__(self, by_row: np.ndarray, first: np.ndarray, end: np.ndarray, cell_count: int) -> None:
        self.size, self._by_row = len(first), by_row
        starts = np.concatenate([[0], np.cumsum(end - first)])
        covered = np.arange(starts[-1]) + np.repeat(first - starts[:-1], end - first)
        self._covers = sparse.csr_array((np.ones(len(covered)), covered, starts), (self.size, cell_count))
        self._covered_by = self._covers.T

    def add(self, points: np.ndarray, totals: np.ndarray) -> None:
        _gather(self._by_row, (self._covered_by @ points).astype(np.float32), totals)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return self._covers @ _scatter(self._by_row, values, self._covers.shape[1])


class Conjunctions:
    """Any antecedents, as lines of `sets`."""

    def __init__(self, sets: np.ndarray, terms: np.ndarray) -> None:
        self.size, self._sets, self._terms = len(terms), sets, np.ascontiguousarray(terms, np.int32)

    def add(self, points: np.ndarray, totals: np.ndarray) -> None:
        add_points(self._sets, self._terms, points.astype(np.float32), totals)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return sum_values(self._sets, self._terms, values)


class Design:
    """Its rules are those of its parts, one after another, unless `order` gives their positions."""

    def __init__(self, rows: int, parts: Sequence[Part], order: np.ndarray | None = None) -> None:
        self.rows, self.parts = rows, [part for part in parts if part.size]
        ends = np.cumsum([part.size for part in self.parts], dtype=np.int64).tolist()
        self.size = ends[-1] if ends else 0
        spans = [slice(end - part.size, end) for part, end in zip(self.parts, ends, strict=True)]
        self._places = [span if order is None else order[span] for span in spans]

    def totals(self, points: np.ndarray) -> np.ndarray:
        totals = padded(np.zeros(self.rows, np.float32))
        for part, place in zip(self.parts, self._places, strict=True):
            part.add(points[place], totals)
        return totals[: self.rows]

    def sums(self, values: np.ndarray) -> np.ndarray:
        sums, lanes = np.empty(self.size), padded(values)
        for part, place in zip(self.parts, self._places, strict=True):
            sums[place] = part.sums(lanes)
        return sums


class Rows:
    """Rows as cells of a vocabulary, from which designs are made."""

    def __init__(self, vocabulary: Vocabulary, cells: np.ndarray) -> None:
        self.vocabulary, self.cells, self.count = vocabulary, cells, cells.shape[1]
        self._by_row = row_major(cells, int(vocabulary.cells.starts[-1]))

    def lookups(self, conditions: np.ndarray) -> Lookups:
        words = self.vocabulary
        return Lookups(self._by_row, words.first[conditions], words.end[conditions], words.cells.starts[-1])

    def design(self, terms: np.ndarray) -> Design:
        """Holds each antecedent in the form that is quickest for it."""
        words = self.vocabulary
        lengths = (terms >= 0).sum(axis=1)
        singles = np.flatnonzero(lengths == 1)
        parts: list[Part] = [self.lookups(terms[singles, 0])]

        pairs = np.flatnonzero(lengths == 2)
        pairs = pairs[~words.is_range[terms[pairs, :2]].any(axis=1)]
        crossed, lookups = self._crosses(terms[pairs, :2])
        others = np.setdiff1d(np.flatnonzero(lengths != 1), pairs[crossed])
        parts += [lookups, Conjunctions(*row_sets(words, self.cells, terms[others]))]
        return Design(self.count, parts, np.concatenate([singles, pairs[crossed], others]))

    def _crosses(self, pairs: np.ndarray) -> tuple[np.ndarray, Lookups]:
        """Pairs of values from the same two columns exclude each other, so a row needs one look-up."""
        words, width = self.vocabulary, int(self.vocabulary.cells.starts[-1])
        pairs = np.sort(pairs, axis=1).reshape(-1, 2)
        crosses = words.column[pairs] @ np.array([len(self.cells), 1])
        names, sizes = np.unique(crosses, return_counts=True)
        names = names[sizes >= LEAST_RULES_FOR_LOOKUP]
        crossed = np.flatnonzero(np.isin(crosses, names))
        keys, cell = np.unique(words.first[pairs[crossed]] @ np.array([width, 1]), return_inverse=True)
        lines = np.empty((len(names), self.count), np.int32)
        for line, name in enumerate(names):
            left, right = divmod(name, len(self.cells))
            held = self.cells[left].astype(np.int64) * width + self.cells[right]
            found = np.minimum(np.searchsorted(keys, held), len(keys) - 1)
            lines[line] = np.where(keys[found] == held, found, len(keys) + line)
        count = len(keys) + len(names)
        return crossed, Lookups(row_major(lines, count), cell, cell + 1, count)


def row_sets(words: Vocabulary, cells: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row sets of the conditions in `terms`, and the terms as lines of them."""
    used = np.unique(terms[terms >= 0])
    sets = np.empty((len(used), -(-cells.shape[1] // 64)), np.uint64)
    for line, term in enumerate(used):
        held = cells[words.column[term]]
        sets[line] = pack((held >= int(words.first[term])) & (held < int(words.end[term])))
    return sets, renumbered(terms, used)


def row_major(cells: np.ndarray, cell_count: int) -> np.ndarray:
    return np.ascontiguousarray(cells.T, np.uint16 if cell_count <= 2**16 else np.uint32)


@njit(cache=True, fastmath=True)
def _gather(by_row: np.ndarray, points: np.ndarray, totals: np.ndarray) -> None:
    # Four rows at a time, so that an addition need not wait for the one before it.
    rows, lines = by_row.shape
    for row in range(0, rows - 3, 4):
        first = second = third = fourth = np.float32(0)
        for line in range(lines):
            first += points[by_row[row, line]]
            second += points[by_row[row + 1, line]]
            third += points[by_row[row + 2, line]]
            fourth += points[by_row[row + 3, line]]
        totals[row] += first
        totals[row + 1] += second
        totals[row + 2] += third
        totals[row + 3] += fourth
    for row in range(rows - rows % 4, rows):
        for line in range(lines):
            totals[row] += points[by_row[row, line]]


@njit(cache=True)
def _scatter(by_row: np.ndarray, values: np.ndarray, cell_count: int) -> np.ndarray:
    sums = np.zeros(cell_count)
    for row in range(len(by_row)):
        value = values[row]
        if value != 0:
            for line in range(by_row.shape[1]):
                sums[by_row[row, line]] += value
    return sums
