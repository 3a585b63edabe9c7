"""
The rows of a shard that each of many antecedents matches, as bits: 64 rows make a *word*, and only the words
with a match are kept. So a broad rule is handled 64 rows at a time, and a narrow one costs only its own rows.

Once a column's sets have cost as much as it takes, the column is indexed (`cell_index.py`).
"""

from typing import NamedTuple

import numpy as np

from dac_tasks.rules.bits import bit_count, lowest_bit, pack
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_where, sum_where, within
from dac_tasks.rules.scorecard.data.cell_index import indexed, marked, rows_of_cell
from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.table import padded
from dac_tasks.rules.scorecard.data.terms import NO_TERM

FIRST_WORDS = 2**21  # a cap on the room that matches get before it is known what they need
NO_AMOUNTS = np.zeros((0, 0), np.float32)
SORTED_TERMS = 3  # derived: the ranks of so many fit in one number
SET_LEAD = 10  # tuned on time: a set is matched before a range of up to so many times fewer rows
# Tuned on time, in comparisons of a word: the cost of indexing one, and of looking up its rows.
INDEX_COST, MOST_RUNS = 400, 24


class Matches(NamedTuple):
    order: np.ndarray  # in which the antecedents' words lie
    spans: np.ndarray  # where each antecedent's words start and end
    words: np.ndarray
    masks: np.ndarray

    def sums(self, amounts: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For each antecedent, the sum over its rows of a line of the amounts."""
        return _sums(*self, padded(amounts), lines)

    def points(self, lines: np.ndarray, points: np.ndarray, count: int, rows: int) -> np.ndarray:
        """So many padded lines of totals, in one of which each antecedent's rows get its points."""
        totals = np.zeros((count, -(-rows // 64) * 64), np.float32)
        _add(*self, totals, lines, points)
        return totals


class Packed(NamedTuple):
    """Antecedents as tasks get them. Terms that are narrow and much used come first, and are matched once."""

    order: np.ndarray  # of the antecedents, by their terms
    terms: np.ndarray  # (antecedents, the most terms), filled up with the count of terms
    columns: np.ndarray
    are_sets: np.ndarray
    bound_ends: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, clauses: Clauses) -> "Packed":
        records, uses = clauses.terms.records, np.bincount(clauses.numbers.ravel(), minlength=1)
        uses[NO_TERM] = 0
        used = np.flatnonzero(uses)
        leads = uses[used] * np.where(records["values"][used], SET_LEAD, 1)
        used = used[np.argsort(records["rows"][used] / leads, kind="stable")]
        ranks = np.full(len(uses), len(used), np.int32)
        ranks[used] = np.arange(len(used))
        terms, keys = np.sort(ranks[clauses.numbers], axis=1), np.zeros(len(clauses), np.int64)
        for line in terms.T[:SORTED_TERMS]:
            keys = keys << 63 // SORTED_TERMS | line
        bounds = clauses.terms.bounds(used)
        return cls(np.argsort(keys), terms, records["column"][used], records["values"][used] > 0, *bounds)

    def matches(self, cells: np.ndarray, among: np.ndarray) -> Matches:
        """`cells` are padded, and `among` is true for the rows that may match."""
        count, done, end, room = (
            len(self.order),
            0,
            0,
            min(len(self.order) * cells.shape[1] // 64, FIRST_WORDS),
        )
        found = Matches(
            self.order, np.zeros((count, 2), np.int64), np.empty(0, np.uint16), np.empty(0, np.uint64)
        )
        while done < count:  # NumPy gets large pages, which cost far less to touch first than Numba's
            found = Matches(*found[:2], *(_longer(own[:end], room) for own in found[2:]))
            done, end = _match(*self, cells, pack(among), NO_AMOUNTS, np.zeros(0), *found[1:], done, end)
            room = 2 * room if 4 * done < count else end * count // done + end // 4 + cells.shape[1]
        return Matches(*found[:2], found.words[:end], found.masks[:end])

    def sums(self, cells: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Over each antecedent's rows, without keeping them."""
        sums, nothing = np.zeros(len(self.order)), np.empty((0, 2), np.int64)
        kept = nothing, np.empty(0, np.uint16), np.empty(0, np.uint64)
        _match(*self, cells, pack(amounts != 0), padded(amounts[None]), sums, *kept, 0, 0)
        return sums


def _longer(items: np.ndarray, length: int) -> np.ndarray:
    longer = np.empty(length, items.dtype)
    longer[: len(items)] = items
    return longer


@compiled(nogil=True)
def _match(
    order: np.ndarray,
    terms: np.ndarray,
    columns: np.ndarray,
    are_sets: np.ndarray,
    bound_ends: np.ndarray,
    bounds: np.ndarray,
    cells: np.ndarray,
    among: np.ndarray,
    amounts: np.ndarray,
    sums: np.ndarray,
    spans: np.ndarray,
    kept_words: np.ndarray,
    kept_masks: np.ndarray,
    done: int,
    end: int,
) -> tuple[int, int]:
    """
    Sums the amounts, or without them keeps the matches for as long as there is room. It goes on after `done`
    antecedents and `end` words, and gives those anew.
    """
    size, most = len(among), terms.shape[1]
    ends = np.zeros(most + 1, np.int64)  # of the rows that are left after each of an antecedent's terms
    words, masks = np.empty((most + 1) * size, np.uint16), np.empty((most + 1) * size, np.uint64)
    for word in range(size):
        words[ends[0]], masks[ends[0]] = word, among[word]
        ends[0] += among[word] != 0
    indexes, spent = [indexed(cells[0, :0])] * len(cells), np.zeros(len(cells), np.int64)
    met = np.zeros(size, np.uint64)
    taken, last, known = np.zeros(bounds.max() + 1 if len(bounds) else 0, np.uint8), 0, 0
    for turn in range(done, len(order)):
        place, depth = order[turn], 0
        while depth < known and terms[place, depth] == terms[last, depth]:
            depth += 1
        while depth < most and terms[place, depth] < len(columns):
            term, first = terms[place, depth], (depth + 1) * size
            column, left = columns[term], (depth * size, ends[depth])
            runs = bound_ends[term], bound_ends[term + 1]
            cost = are_sets[term] * (left[1] - left[0]) * min((runs[1] - runs[0]) // 2, MOST_RUNS)
            if spent[column] <= INDEX_COST * size < spent[column] + cost:
                indexes[column] = indexed(cells[column])
            spent[column] += cost
            is_indexed = spent[column] > INDEX_COST * size
            if is_indexed and not depth and bounds[runs[1] - 1] - bounds[runs[0]] == 1:
                ends[1] = rows_of_cell(indexes[column], bounds[runs[0]], among, words, masks, first)
            elif is_indexed and marked(indexes[column], bounds, runs, cost, met):
                ends[depth + 1] = _kept(words, masks, left, first, met)
            else:
                ends[depth + 1] = _narrowed(words, masks, left, first, cells, column, bounds, runs, taken)
            depth += 1
        last, known = place, depth
        if len(amounts):
            sums[place] = _sum(words, masks, depth * size, ends[depth], amounts, 0)
            continue
        if end + ends[depth] - depth * size > len(kept_words):
            return turn, end
        spans[place, 0] = end
        for at in range(np.uint64(depth * size), np.uint64(ends[depth])):
            kept_words[np.uint64(end)], kept_masks[np.uint64(end)] = words[at], masks[at]
            end += 1
        spans[place, 1] = end
    return len(order), end


@compiled(nogil=True, inline="always")
def _kept(words: np.ndarray, masks: np.ndarray, left: tuple, end: int, met: np.ndarray) -> int:
    for at in range(np.uint64(left[0]), np.uint64(left[1])):
        word, rows = words[at], masks[at] & met[words[at]]
        words[np.uint64(end)], masks[np.uint64(end)] = word, rows
        end += rows != 0
    return end


@compiled(nogil=True, inline="always")
def _narrowed(
    words: np.ndarray,
    masks: np.ndarray,
    left: tuple,
    end: int,
    cells: np.ndarray,
    column: int,
    bounds: np.ndarray,
    runs: tuple,
    taken: np.ndarray,
) -> int:
    """Writes the rows that meet a term from `end` on. A term of many runs is looked up row by row."""
    line, count, is_marked = column * cells.shape[1], (runs[1] - runs[0]) // 2, False
    flat, last = cells.ravel(), np.uint32(len(taken) - 1)
    for at in range(np.uint64(left[0]), np.uint64(left[1])):
        word, rows, met = np.int64(words[at]), masks[at], np.uint64(0)
        if count <= min(2 + bit_count(rows) // 2, MOST_RUNS):
            for run in range(np.uint64(runs[0]), np.uint64(runs[1]), np.uint64(2)):
                met |= rows & within(cells, line + 64 * word, bounds[run], bounds[run + np.uint64(1)])
        else:
            for run in range(runs[0], runs[0] if is_marked else runs[1], 2):
                for named in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
                    taken[named] = 1
            is_marked = True
            if bit_count(rows) > MOST_RUNS:  # so all, in a loop without branches
                for bit in range(64):
                    cell = min(np.uint32(flat[np.uint64(line + 64 * word + bit)]), last)
                    met |= np.uint64(taken[cell]) << np.uint64(bit)
                met, rows = met & rows, np.uint64(0)
            while rows:
                bit, rows = lowest_bit(rows), rows & (rows - np.uint64(1))
                cell = min(np.uint32(flat[np.uint64(line + 64 * word + bit)]), last)
                met |= np.uint64(taken[cell]) << np.uint64(bit)
        words[np.uint64(end)], masks[np.uint64(end)] = word, met
        end += met != 0
    if is_marked:
        for named in range(np.uint64(bounds[runs[0]]), np.uint64(bounds[runs[1] - 1])):
            taken[named] = 0
    return end


@compiled(nogil=True, inline="always")
def _sum(words: np.ndarray, masks: np.ndarray, start: int, end: int, amounts: np.ndarray, line: int) -> float:
    total = 0.0
    for at in range(np.uint64(start), np.uint64(end)):
        total += sum_where(amounts, line * amounts.shape[1] + 64 * words[at], masks[at])
    return total


@compiled(nogil=True)
def _sums(
    order: np.ndarray,
    spans: np.ndarray,
    words: np.ndarray,
    masks: np.ndarray,
    amounts: np.ndarray,
    lines: np.ndarray,
) -> np.ndarray:
    sums = np.zeros(len(spans))
    for place in order:
        sums[place] = _sum(words, masks, spans[place, 0], spans[place, 1], amounts, lines[place])
    return sums


@compiled(nogil=True)
def _add(
    order: np.ndarray,
    spans: np.ndarray,
    words: np.ndarray,
    masks: np.ndarray,
    totals: np.ndarray,
    lines: np.ndarray,
    points: np.ndarray,
) -> None:
    for place in order:
        line, own = lines[place] * totals.shape[1], np.float32(points[place])
        for at in range(np.uint64(spans[place, 0]), np.uint64(spans[place, 1])):
            add_where(totals, line + 64 * words[at], own, masks[at])
