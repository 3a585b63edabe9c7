"""Many terms at once, as their bounds end to end. See `terms.py` for what a term is."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled


class Bounds(NamedTuple):
    ends: np.ndarray  # where each term starts, and where the last one ends
    cells: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Sequence[int]]) -> "Bounds":
        cells = np.fromiter(itertools.chain.from_iterable(terms), np.int32)
        return cls(np.cumsum([0, *map(len, terms)]), cells)

    @classmethod
    def gathered(cls, cells: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> "Bounds":
        return cls(np.append(0, np.cumsum(ends - starts)), cells[joined_ranges(starts, ends)])

    def taken(self, places: np.ndarray) -> "Bounds":
        return Bounds.gathered(self.cells, self.ends[places], self.ends[places + 1])

    def sums(self, amounts: np.ndarray) -> np.ndarray:
        """Over each term's bounds. No term may be empty."""
        return np.add.reduceat(amounts, self.ends[:-1], dtype=amounts.dtype)

    def within(self, others: "Bounds", inverted: bool = False) -> "Bounds":
        """Each term's cells that the other takes in, or that it leaves out."""
        return Bounds(*_within(*self, *others, inverted))


def joined_ranges(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The whole numbers from each start up to its end."""
    lengths = ends - starts
    return np.repeat(ends - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


@compiled(nogil=True)
def _within(
    ends: np.ndarray, cells: np.ndarray, other_ends: np.ndarray, other_cells: np.ndarray, inverted: bool
) -> tuple[np.ndarray, np.ndarray]:
    found, found_ends, count = np.empty(len(cells) + len(other_cells), np.int32), np.zeros_like(ends), 0
    for term in range(len(ends) - 1):
        at, other = ends[term], other_ends[term]
        while at < ends[term + 1]:
            has_other = other < other_ends[term + 1]
            cell = min(cells[at], other_cells[other]) if has_other else cells[at]
            at += cells[at] == cell
            other += has_other and other_cells[other] == cell
            # Every term has an even count of bounds, so an odd place lies within a run.
            found[count] = cell
            count += (at % 2 == 1 and other % 2 != inverted) != (count % 2 == 1)
        found_ends[term + 1] = count
    return found_ends, found[:count]
