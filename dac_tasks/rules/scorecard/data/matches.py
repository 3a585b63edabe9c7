"""
The rows of a shard that each of many antecedents matches, as bits: 64 rows make a *word*, and only the words
with a match are kept. So a broad rule is handled 64 rows at a time, and a narrow one costs only its own rows.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.bits import bit_count, lowest_bit, pack
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_where, within
from dac_tasks.rules.scorecard.data.table import padded
from dac_tasks.rules.scorecard.data.terms import Antecedent, Terms


class Matches(NamedTuple):
    spans: np.ndarray  # where each antecedent's words start and end
    words: np.ndarray
    masks: np.ndarray

    def sums(self, amounts: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For each antecedent, the sum over its rows of a line of the amounts."""
        return _sums(*self, padded(amounts), lines)

    def add(self, totals: np.ndarray, lines: np.ndarray, points: np.ndarray) -> None:
        """Adds each antecedent's points to its rows in a line of the totals."""
        wider = padded(totals)
        _add(*self, wider, lines, points)
        totals[:] = wider[:, : totals.shape[1]]


class Packed(NamedTuple):
    """Antecedents as arrays. Terms that are narrow and much used come first, and are matched once for all."""

    order: np.ndarray  # of the antecedents, by their terms
    terms: np.ndarray  # (antecedents, the most terms), filled up with the count of terms
    columns: np.ndarray
    bound_spans: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, antecedents: Sequence[Antecedent], meanings: Terms) -> "Packed":
        numbers: dict[tuple[int, ...], int] = {}
        used = np.array(
            [numbers.setdefault(term, len(numbers)) for when in antecedents for term in when], int
        )
        facts, lengths = list(map(meanings.facts, numbers)), np.fromiter(map(len, antecedents), int)
        ranked = np.argsort([one.rows for one in facts] / np.bincount(used), kind="stable")
        terms = np.full((len(lengths), lengths.max(initial=1)), len(facts), np.int32)
        terms[np.arange(terms.shape[1]) < lengths[:, None]] = np.argsort(ranked)[used]
        terms.sort(axis=1)
        ends = np.cumsum([0, *map(len, numbers)])
        return cls(
            np.lexsort(terms.T[::-1]),
            terms,
            np.array([one.column for one in facts], np.int64)[ranked],
            np.column_stack([ends[ranked], ends[ranked + 1]]),
            np.fromiter(itertools.chain.from_iterable(numbers), np.int32),
        )

    def matches(self, cells: np.ndarray, among: np.ndarray) -> Matches:
        """`cells` are padded, and `among` is true for the rows that may match."""
        return Matches(*_match(*self, cells, pack(among), np.zeros((0, 0), np.float32))[:3])

    def sums(self, cells: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Over each antecedent's rows, without keeping them."""
        return _match(*self, cells, pack(amounts != 0), padded(amounts[None]))[3]


@compiled(nogil=True)
def _match(
    order: np.ndarray,
    terms: np.ndarray,
    columns: np.ndarray,
    bound_spans: np.ndarray,
    bounds: np.ndarray,
    cells: np.ndarray,
    among: np.ndarray,
    amounts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first words are scratch, for the rows that are left after each of an antecedent's terms."""
    size, most = len(among), terms.shape[1]
    end, ends = (most + 1) * size, np.zeros(most + 1, np.int64)
    words, masks = np.empty(4 * end, np.uint16), np.empty(4 * end, np.uint64)
    first = np.flatnonzero(among)
    ends[0], words[: len(first)], masks[: len(first)] = len(first), first, among[first]
    spans, sums, lanes = np.zeros((len(order), 2), np.int64), np.zeros(len(order)), np.zeros(64, np.float32)
    taken, last, known = np.zeros(bounds.max() if len(bounds) else 0, np.uint8), 0, 0
    for place in order:
        depth = 0
        while depth < known and terms[place, depth] == terms[last, depth]:
            depth += 1
        while depth < most and terms[place, depth] < len(columns):
            term = terms[place, depth]
            left, runs = (depth * size, ends[depth]), (bound_spans[term, 0], bound_spans[term, 1])
            ends[depth + 1] = _narrowed(
                words, masks, left, (depth + 1) * size, cells, columns[term], bounds, runs, taken
            )
            depth += 1
        last, known = place, depth
        if len(amounts):
            sums[place] = _sum(words, masks, depth * size, ends[depth], amounts, 0, lanes)
            continue
        if end + size > len(words):
            words, masks = _doubled(words), _doubled(masks)
        spans[place, 0] = end
        for at in range(depth * size, ends[depth]):
            words[np.uint64(end)], masks[np.uint64(end)] = words[np.uint64(at)], masks[np.uint64(at)]
            end += 1
        spans[place, 1] = end
    return spans, words[:end], masks[:end], sums


@compiled(nogil=True)
def _doubled(items: np.ndarray) -> np.ndarray:
    longer = np.empty(2 * len(items), items.dtype)
    for at in range(len(items)):
        longer[at] = items[at]
    return longer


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
    for at in range(np.uint64(left[0]), np.uint64(left[1])):
        word, rows, met = np.int64(words[at]), masks[at], np.uint64(0)
        if count <= 2 + bit_count(rows) // 2:
            for run in range(np.uint64(runs[0]), np.uint64(runs[1]), np.uint64(2)):
                met |= rows & within(cells, line + 64 * word, bounds[run], bounds[run + np.uint64(1)])
        else:
            for run in range(runs[0], runs[0] if is_marked else runs[1], 2):
                for named in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
                    taken[named] = 1
            is_marked = True
            while rows:
                bit, rows = lowest_bit(rows), rows & (rows - np.uint64(1))
                cell = np.uint64(cells[np.uint64(column), np.uint64(64 * word + bit)])
                met |= np.uint64(cell < len(taken) and taken[cell]) << np.uint64(bit)
        words[np.uint64(end)], masks[np.uint64(end)] = word, met
        end += met != 0
    if is_marked:
        taken[bounds[runs[0]] : bounds[runs[1] - 1]] = 0
    return end


@compiled(nogil=True, fastmath=True)
def _sum(
    words: np.ndarray,
    masks: np.ndarray,
    start: int,
    end: int,
    amounts: np.ndarray,
    line: int,
    lanes: np.ndarray,
) -> float:
    total = 0.0
    for at in range(np.uint64(start), np.uint64(end)):
        add_where(lanes, 0, amounts, line * amounts.shape[1] + 64 * words[at], masks[at])
    for lane in range(64):
        total, lanes[lane] = total + lanes[lane], 0
    return total


@compiled(nogil=True)
def _sums(
    spans: np.ndarray,
    words: np.ndarray,
    masks: np.ndarray,
    amounts: np.ndarray,
    lines: np.ndarray,
) -> np.ndarray:
    sums, lanes = np.zeros(len(spans)), np.zeros(64, np.float32)
    for place in range(len(spans)):
        sums[place] = _sum(words, masks, spans[place, 0], spans[place, 1], amounts, lines[place], lanes)
    return sums


@compiled(nogil=True)
def _add(
    spans: np.ndarray,
    words: np.ndarray,
    masks: np.ndarray,
    totals: np.ndarray,
    lines: np.ndarray,
    points: np.ndarray,
) -> None:
    lanes = np.zeros(64, np.float32)
    for place in range(len(spans)):
        for lane in range(64):
            lanes[lane] = points[place]
        for at in range(np.uint64(spans[place, 0]), np.uint64(spans[place, 1])):
            add_where(totals, lines[place] * totals.shape[1] + 64 * words[at], lanes, 0, masks[at])
