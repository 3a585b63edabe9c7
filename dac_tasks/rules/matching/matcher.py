"""Matches rules against rows that are given as cells, a block of rows at a time, as sets of bits."""

import functools
from collections.abc import Sequence

import numpy as np

from dac_tasks.rules.bits import bit_count, lowest_bit
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.matching.cells import Cells
from dac_tasks.runtime.threads import in_stretches

SUM, MAX, MIN, GATHER = 0, 1, 2, 3
BLOCK_WORDS = 64  # derived: a word has a bit for each of them
FEW_WORDS = 6  # tuned on time: where more may hold a match, all are compared at once


class Matcher:
    """Of antecedents, none of them empty."""

    def __init__(self, cells: Cells, antecedents: Sequence[Sequence[Span]]) -> None:
        spans = [span for when in antecedents for span in when]
        distinct = {span: position for position, span in enumerate(dict.fromkeys(spans))}
        covers = list(map(cells.cover, distinct))
        self._term_starts = np.cumsum([0] + [len(when) for when in antecedents])
        runs = np.array([cover[:3] for cover in covers], np.int32).reshape(-1, 3)
        lists = [cover for cover in covers if cover.toggled]
        members = np.array([cell for cover in lists for cell in cover.toggled], np.int32)
        is_list = np.array([bool(cover.toggled) for cover in covers], bool)
        is_long = ~is_list & (runs[:, 2] - runs[:, 1] > 1)
        # Only the cells that some condition names or spans get a row set; the others share set 0.
        covered, spanned = np.zeros((2, cells.starts[-1]), bool)
        covered[members] = True
        for _, first, end in runs[~is_list].tolist():
            covered[first:end] = True
            spanned[first:end] |= end - first > 1
        slots = (np.cumsum(covered) * covered).astype(np.int32)
        # A run of one cell has that cell's set. Those of the longer runs follow, and then the lists'.
        sets = np.where(is_long, covered.sum() + np.cumsum(is_long), slots[runs[:, 1]])
        sets[is_list] = covered.sum() + is_long.sum() + 1 + np.arange(len(lists))
        self._layout = (
            np.unique(runs[:, 0]),
            slots,
            slots[spanned],
            np.append(0, np.cumsum(spanned))[runs[is_long, 1:]].astype(np.int32, order="C"),
            slots[members],
            np.cumsum([0] + [len(cover.toggled) for cover in lists]),
            np.array([cover.is_complement for cover in lists], bool),
            sets[[distinct[span] for span in spans]].astype(np.int32),
        )

    def table(self, cells: np.ndarray) -> np.ndarray:
        """Whether each antecedent matches each row: for a few rows at a time."""
        count = len(self._term_starts) - 1
        found = np.zeros((count, cells.shape[1]))
        self.combine(cells, np.arange(count, dtype=np.int32).reshape(-1, 1), np.ones(count), SUM, found)
        return found > 0

    def combine(
        self, cells: np.ndarray, targets: np.ndarray, weights: np.ndarray, how: int, totals: np.ndarray
    ) -> None:
        """
        Folds each antecedent's weight into `totals[target, row]` for the rows that it matches. `targets`
        has a line for each antecedent, which may be filled up with -1.
        """
        if len(targets):
            given = (cells, *self._layout, self._term_starts, targets, weights, how, totals)
            in_stretches(functools.partial(_combine, *given), cells.shape[1])

    def sums(self, cells: np.ndarray, amounts: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For each antecedent, the sums over its rows of its `lines` of the amounts."""
        sums = np.zeros(lines.size)
        _combine(cells, *self._layout, self._term_starts, lines, sums, GATHER, amounts, 0, cells.shape[1])
        return sums.reshape(lines.shape)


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
def _unite(sets: np.ndarray, summaries: np.ndarray, members: np.ndarray, own: int, within: int) -> None:
    """Makes the set `own` the union of the `members`; or, if `within` counts rows, the rest of those."""
    one, summary = np.uint64(1), np.uint64(0)
    sets[own] = 0
    sets[own, : within // 64] = ~np.uint64(0)
    if within % 64:
        sets[own, within // 64] = (one << np.uint64(within % 64)) - one
    for member in members:
        words = summaries[member]
        while words:
            sets[own, lowest_bit(words)] ^= sets[member, lowest_bit(words)]
            words &= words - one
    for word in range(BLOCK_WORDS):
        summary |= np.uint64(sets[own, word] != 0) << np.uint64(word)
    summaries[own] = summary


@compiled(nogil=True)
def _combine(
    cells: np.ndarray,
    columns: np.ndarray,
    slots: np.ndarray,
    spanned: np.ndarray,
    bounds: np.ndarray,
    members: np.ndarray,
    member_starts: np.ndarray,
    complements: np.ndarray,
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
    Each cell, long run and list of members has a set of rows. `spanned` has those of the cells in long runs,
    `bounds` each such run's range of them, `members` those of the lists, and `terms` that of each
    condition. A set has a summary with a bit for each word that is not empty, so that a rule on a rare value
    costs a word or two. GATHER goes the other way: it adds the totals of a rule's rows to its `weights`.
    """
    one, of_cells = np.uint64(1), slots.max() + 1
    sets = np.zeros((of_cells + len(bounds) + len(complements), BLOCK_WORDS), np.uint64)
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
        size = min(BLOCK_WORDS * 64, end_row - start)
        for union in range(len(complements)):
            listed = members[member_starts[union] : member_starts[union + 1]]
            _unite(sets, summaries, listed, of_cells + len(bounds) + union, size if complements[union] else 0)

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
                    elif how == GATHER:
                        weights[rule * targets.shape[1] + place] += totals[target, at]
                    elif how == MAX:
                        totals[target, at] = max(totals[target, at], weight)
                    else:
                        totals[target, at] = min(totals[target, at], weight)
