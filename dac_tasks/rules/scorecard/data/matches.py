"""The rows of a shard that each rule matches, as lists: a pass costs the matches, not rules times rows."""

from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.antecedents import Rules, unpacked
from dac_tasks.rules.scorecard.data.table import Table

RANGE_HANDICAP = 8  # tuned on time: many rules share a category, and few share a range
SORT_COST = 4  # derived, roughly: a sort reads the rows twice, at about twice a filter's cost


class Matches(NamedTuple):
    bounds: np.ndarray  # (rules, 2): where each rule's list starts and ends
    rows: np.ndarray
    margins: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return self.bounds[:, 1] - self.bounds[:, 0]


class Plan(NamedTuple):
    """Rules in an order in which neighbours share their first conditions, and so the work of testing them."""

    order: np.ndarray
    tests: np.ndarray  # (rules, width, 3): column, first cell and end; rarest first, and then zeros
    margins: np.ndarray
    starts: np.ndarray  # of the columns' cells

    def matches(self, cells: np.ndarray) -> Matches:
        return self.sampled_matches(cells, np.zeros(0, np.float32), np.ones(len(self.order), np.float32))

    def sampled_matches(self, cells: np.ndarray, draws: np.ndarray, rates: np.ndarray) -> Matches:
        """Only the rows whose draw lies below the rule's rate."""
        bounds, rows = _match(cells, self.starts, self.order, self.tests, draws, rates)
        return Matches(bounds, rows, self.margins)


def plan(rules: Rules, table: Table) -> Plan:
    vocabulary, runs = table.vocabulary, rules.antecedents
    first, end = unpacked(runs)
    costs = np.where(runs > 0, table.rows_in(runs) * np.where(end - first > 1, RANGE_HANDICAP, 1), np.inf)
    runs = np.take_along_axis(runs, np.argsort(costs, axis=1, kind="stable"), axis=1)
    order = np.lexsort(runs.T[::-1])
    first, end = unpacked(runs[order])
    tests = np.stack([vocabulary.column_of(first), first, end], axis=2).astype(np.int32)
    return Plan(order.astype(np.int32), tests, rules.margins, vocabulary.starts)


@compiled(nogil=True)
def _match(
    cells: np.ndarray,
    starts: np.ndarray,
    order: np.ndarray,
    tests: np.ndarray,
    draws: np.ndarray,
    rates: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    count, width = cells.shape[1], tests.shape[1]
    bounds, found, used = np.empty((len(order), 2), np.uint32), np.empty(8 * count, np.uint16), 0
    # Line d has the rows that pass the first d tests of the rule before.
    passing, sizes = np.empty((width + 1, count + 1), np.uint16), np.full(width + 1, count)
    for row in range(count):
        passing[0, row] = row
    # Where many rules test one column after the same tests, line d is sorted by it, and each takes a slice.
    by_cell, sorted_until = np.empty((width, count), np.uint16), np.zeros(width, np.int64)
    cell_starts = np.empty((width, np.diff(starts).max() + 2), np.int32)
    sibling_ends = _sibling_ends(tests)
    for at in range(len(order)):
        depth, shared = 0, at > 0
        while depth < width and tests[at, depth, 2]:
            column, first, end = tests[at, depth, 0], tests[at, depth, 1], tests[at, depth, 2]
            shared = shared and first == tests[at - 1, depth, 1] and end == tests[at - 1, depth, 2]
            if not shared:
                start, size = starts[column], sizes[depth]
                cell_count, siblings = starts[column + 1] - start, sibling_ends[at, depth] - at
                if at >= sorted_until[depth] and (siblings - SORT_COST) * size > cell_count:
                    places = cell_starts[depth, : cell_count + 2]
                    _sort_by_cell(passing[depth, :size], cells[column], start, by_cell[depth], places)
                    sorted_until[depth] = sibling_ends[at, depth]
                if at < sorted_until[depth]:
                    low, high = cell_starts[depth, first - start], cell_starts[depth, end - start]
                    sizes[depth + 1] = _copy(by_cell[depth, low:high], passing[depth + 1])
                else:
                    rows = passing[depth, :size]
                    sizes[depth + 1] = _filter(rows, cells[column], first, end, passing[depth + 1])
            depth += 1
        if used + count >= len(found):
            larger = np.empty(2 * len(found), np.uint16)
            _copy(found[:used], larger)
            found = larger
        rule = order[at]
        bounds[rule, 0] = used
        if rates[rule] < 1:
            for row in passing[depth, : sizes[depth]]:
                found[used] = row
                used += draws[row] < rates[rule]
        else:
            used += _copy(passing[depth, : sizes[depth]], found[used:])
        bounds[rule, 1] = used
    return bounds, found[:used].copy()


@compiled(nogil=True, inline="always")
def _copy(rows: np.ndarray, target: np.ndarray) -> int:
    for at in range(len(rows)):
        target[at] = rows[at]
    return len(rows)


@compiled(nogil=True, inline="always")
def _filter(rows: np.ndarray, cells: np.ndarray, first: int, end: int, target: np.ndarray) -> int:
    size, span = np.uint64(0), np.uint32(end - first)
    for at in range(len(rows)):
        row = rows[at]
        target[size] = row
        size += np.uint64(np.uint32(cells[row] - first) < span)  # without a branch, which would mispredict
    return np.int64(size)  # type: ignore[return-value]


@compiled(nogil=True)
def _sort_by_cell(
    rows: np.ndarray, cells: np.ndarray, first: int, by_cell: np.ndarray, places: np.ndarray
) -> None:
    """A counting sort into `by_cell`. `places` gets where each cell's rows start."""
    places[:] = 0
    for row in rows:
        places[np.uint32(cells[row] - first + 2)] += 1
    for at in range(1, len(places)):
        places[at] += places[at - 1]
    for row in rows:
        cell = np.uint32(cells[row] - first + 1)
        by_cell[np.uint32(places[cell])] = row
        places[cell] += 1


@compiled(nogil=True)
def _sibling_ends(tests: np.ndarray) -> np.ndarray:
    """For each test, the first later rule that differs in the tests before it, or in its column."""
    ends = np.full(tests.shape[:2], len(tests), np.int32)
    for at in range(len(tests) - 2, -1, -1):
        shared = True
        for depth in range(tests.shape[1]):
            shared = shared and tests[at, depth, 0] == tests[at + 1, depth, 0]
            ends[at, depth] = ends[at + 1, depth] if shared else at + 1
            shared = shared and tests[at, depth, 1] == tests[at + 1, depth, 1]
            shared = shared and tests[at, depth, 2] == tests[at + 1, depth, 2]
    return ends
