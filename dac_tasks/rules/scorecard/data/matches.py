"""The rows of a shard that each of many antecedents matches."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.table import Encoded
from dac_tasks.rules.scorecard.data.terms import Antecedent, Terms


class Matches(NamedTuple):
    starts: np.ndarray
    rows: np.ndarray  # those of each antecedent in turn

    def sums(self, amounts: np.ndarray, places: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For the antecedent at each place, the sum over its rows of a line of the amounts."""
        return _sums(*self, amounts, places, lines)

    def add(self, totals: np.ndarray, places: np.ndarray, lines: np.ndarray, points: np.ndarray) -> None:
        """Adds the points of the antecedent at each place to its rows in a line of the totals."""
        _add(*self, totals, places, lines, points)


class Packed(NamedTuple):
    """Antecedents as flat arrays, in which each distinct term stands once."""

    starts: np.ndarray
    terms: np.ndarray
    columns: np.ndarray
    bound_starts: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, antecedents: Sequence[Antecedent], meanings: Terms) -> "Packed":
        numbers: dict[tuple[int, ...], int] = {}
        terms = [numbers.setdefault(term, len(numbers)) for when in antecedents for term in when]
        return cls(
            np.cumsum([0, *map(len, antecedents)]),
            np.array(terms, np.int32),
            np.array([meanings.facts(term).column for term in numbers], np.int32),
            np.cumsum([0, *map(len, numbers)]),
            np.fromiter(itertools.chain.from_iterable(numbers), np.int32),
        )

    def matches(self, rows: Encoded) -> Matches:
        starts, found, _ = _match(*self, rows.cells, rows.by_cell, rows.cell_starts, rows.counts, True)
        return Matches(starts, found)

    def counts(self, rows: Encoded) -> np.ndarray:
        return _match(*self, rows.cells, rows.by_cell, rows.cell_starts, rows.counts, False)[2]


@compiled(nogil=True, fastmath=True)
def _match(
    starts: np.ndarray,
    terms: np.ndarray,
    columns: np.ndarray,
    bound_starts: np.ndarray,
    bounds: np.ndarray,
    cells: np.ndarray,
    by_cell: np.ndarray,
    cell_starts: np.ndarray,
    row_counts: np.ndarray,
    keep: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Takes the rows of an antecedent's narrowest term, and strikes out those that fail another."""
    size, widths = len(row_counts), np.zeros(len(columns), np.int64)
    for term in range(len(columns)):
        for at in range(bound_starts[term], bound_starts[term + 1], 2):
            widths[term] += cell_starts[bounds[at + 1]] - cell_starts[bounds[at]]
    ends, counts = np.zeros(len(starts), np.int64), np.zeros(len(starts) - 1)
    found, taken = np.empty(4 * size, np.uint16), np.zeros(len(cell_starts), np.uint8)
    for place in range(len(counts)):
        if ends[place] + size > len(found):
            found = np.concatenate((found, np.empty_like(found)))
        own, rows, count = terms[starts[place] : starts[place + 1]], found[ends[place] :], 0
        if not len(own):
            rows[:size], count = np.arange(size), size
        for turn, term in enumerate(own[np.argsort(widths[own])]):
            runs = bounds[bound_starts[term] : bound_starts[term + 1]]
            if turn:
                count = _kept(rows, count, cells[columns[term]], runs, taken)
                continue
            for at in range(0, len(runs), 2):
                run = by_cell[cell_starts[runs[at]] : cell_starts[runs[at + 1]]]
                into = rows[count:]
                for row in range(len(run)):
                    into[row] = run[row]
                count += len(run)
        if keep:
            ends[place + 1] = ends[place] + count
        else:
            total = 0.0
            for row in rows[:count]:
                total += row_counts[row]
            counts[place] = total
    return ends, found[: ends[-1]].copy(), counts


@compiled(nogil=True)
def _kept(rows: np.ndarray, count: int, cells: np.ndarray, runs: np.ndarray, taken: np.ndarray) -> int:
    """Moves the rows that lie in the runs to the front. `taken` is scratch, and stays all zeros."""
    kept = np.uint64(0)
    if len(runs) == 2:
        first, width = runs[0], np.uint32(runs[1] - runs[0])
        for row in rows[:count]:
            rows[kept] = row
            kept += np.uint64(np.uint32(cells[row] - first) < width)
        return np.int64(kept).item()
    for at in range(0, len(runs), 2):
        taken[runs[at] : runs[at + 1]] = 1
    for row in rows[:count]:
        rows[kept] = row
        kept += np.uint64(taken[np.uint32(cells[row])])
    taken[runs[0] : runs[-1]] = 0
    return np.int64(kept).item()


@compiled(nogil=True, fastmath=True)
def _sums(
    starts: np.ndarray, rows: np.ndarray, amounts: np.ndarray, places: np.ndarray, lines: np.ndarray
) -> np.ndarray:
    sums = np.zeros(len(places))
    for at, place in enumerate(places):
        line, total = amounts[lines[at]], 0.0
        for row in rows[starts[place] : starts[place + 1]]:
            total += line[row]
        sums[at] = total
    return sums


@compiled(nogil=True)
def _add(
    starts: np.ndarray,
    rows: np.ndarray,
    totals: np.ndarray,
    places: np.ndarray,
    lines: np.ndarray,
    points: np.ndarray,
) -> None:
    for at, place in enumerate(places):
        line, own = totals[lines[at]], points[at]
        if own:
            for row in rows[starts[place] : starts[place + 1]]:
                line[row] += own
