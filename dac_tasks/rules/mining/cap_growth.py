"""
CAP-growth over one bag.

The visit enters a few hundred of the CAP-tree's millions of nodes, so the tree is never built: a node is
a list of rows, which is split by their next item only when the node is entered.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dac_tasks.rules import bits
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.encoding import Coded
from dac_tasks.rules.intrinsics import prefetch
from dac_tasks.rules.mining.items import rank_matrix, select_items
from dac_tasks.rules.model import Condition, Rule, chi_squared
from dac_tasks.settings import Settings

ROW_SET_CACHE_BYTES = 128 * 2**20
AHEAD_ROWS = 16  # tuned on time: how early a row's ranks are asked for


class _Found(NamedTuple):
    path: tuple[int, ...]
    label: int
    matched: int
    correct: int
    chi2: float


def mine_bag(
    columns: Mapping[str, Coded], labels: np.ndarray, classes: Sequence[str], settings: Settings
) -> list[Rule]:
    """`labels` are positions in `classes`. Ties between items follow the order of `columns`."""
    if not len(labels):
        return []
    growth = _Growth(list(columns.values()), labels, len(classes), settings)
    found = growth.grow()
    return _as_rules(growth.cover(found) if settings.coverage else found, growth, list(columns), classes)


def mine_bag_both_ways(
    columns: Mapping[str, Coded], labels: np.ndarray, classes: Sequence[str], settings: Settings
) -> dict[bool, list[Rule]]:
    """What `mine_bag` gives for each value of `coverage`, from one growth."""
    if not len(labels):
        return {False: [], True: []}
    growth = _Growth(list(columns.values()), labels, len(classes), settings)
    found = growth.grow()
    return {
        coverage: _as_rules(kept, growth, list(columns), classes)
        for coverage, kept in ((False, found), (True, growth.cover(found)))
    }


def _as_rules(found: list[_Found], growth: "_Growth", names: list[str], classes: Sequence[str]) -> list[Rule]:
    def condition(position: int, code: int) -> Condition:
        return Condition(names[position], "=", growth.columns[position].values[code].as_py())

    return [
        Rule(
            when=tuple(condition(*item) for item in sorted(growth.item(rank) for rank in rule.path)),
            label=classes[rule.label],
            support=rule.correct / len(growth.labels),
            confidence=rule.correct / rule.matched,
            chi2=rule.chi2,
        )
        for rule in found
    ]


class _Growth:
    def __init__(self, columns: list[Coded], labels: np.ndarray, classes: int, settings: Settings) -> None:
        self.columns, self.labels = columns, labels.astype(np.int32, copy=False)
        self.totals = np.bincount(labels, minlength=classes)
        # Decimal fractions, because 0.28 * 25 is above 7 in floating point.
        self.min_count = math.ceil(Fraction(str(settings.min_support)) * len(labels))
        self.min_confidence = Fraction(str(settings.min_confidence))
        self.min_chi2 = settings.min_chi2
        self.max_length = settings.length_limit or len(columns)
        self.items = select_items(columns, self.labels, self.totals, self.min_count)
        self.ranks = rank_matrix(columns, self.items, len(labels))
        self.scratch = np.zeros(len(self.items.codes) + 1, np.int64)
        self.class_rows = [bits.pack(labels == label) for label in range(classes)]
        self.item_rows = _row_sets(columns, ROW_SET_CACHE_BYTES // self.class_rows[0].nbytes)

    def item(self, rank: int) -> tuple[int, int]:
        return int(self.items.columns[rank]), int(self.items.codes[rank])

    def grow(self) -> list[_Found]:
        if not len(self.items.codes):
            return []
        return self._children_rules((), np.arange(len(self.labels), dtype=np.int32), self.totals.tolist())

    def _children_rules(self, path: tuple[int, ...], rows: np.ndarray, counts: list[int]) -> list[_Found]:
        after = path[-1] if path else -1
        ranks, child_counts, starts, grouped = _split(
            self.ranks, self.labels, rows, after, len(counts), self.min_count, self.scratch
        )
        size, squares = len(rows), sum(count**2 for count in counts)
        found = []
        for child, (rank, tally) in enumerate(zip(ranks.tolist(), child_counts.tolist(), strict=True)):
            child_size, largest = sum(tally), max(tally)
            purer = sum(count**2 for count in tally) * size**2 > squares * child_size**2
            if not purer or largest < self.min_count:
                continue
            longer = (*path, rank)
            below = []
            if largest < child_size and len(longer) < self.max_length:
                below = self._children_rules(longer, grouped[starts[child] : starts[child + 1]], tally)
            found += below or self._own_rule(longer, tally.index(largest))
        return found

    def _own_rule(self, path: tuple[int, ...], label: int) -> list[_Found]:
        # Support needs no test: the node alone has that many rows of this class.
        matching = self._matching(path)
        matched, correct = bits.count(matching), bits.count(matching & self.class_rows[label])
        chi2 = chi_squared(len(self.labels), matched, int(self.totals[label]), correct)
        stands = correct >= self.min_confidence * matched and chi2 >= self.min_chi2
        return [_Found(path, label, matched, correct, chi2)] if stands else []

    def _matching(self, path: tuple[int, ...]) -> np.ndarray:
        return functools.reduce(np.bitwise_and, (self.item_rows(*self.item(rank)) for rank in path))

    def cover(self, found: list[_Found]) -> list[_Found]:
        uncovered = bits.pack(np.ones(len(self.labels), bool))
        kept = []
        for rule in sorted(found, key=lambda rule: (-rule.correct / rule.matched, -rule.correct, rule.path)):
            matching = self._matching(rule.path)
            if (matching & uncovered & self.class_rows[rule.label]).any():
                kept.append(rule)
                uncovered &= ~matching
        return kept


def _row_sets(columns: list[Coded], most: int) -> "functools._lru_cache_wrapper[np.ndarray]":
    # Apart from the class: a cache that held `self` would keep the bag alive until a garbage collection.
    return functools.lru_cache(most)(lambda position, code: bits.pack(columns[position].codes == code))


@compiled()
def _split(
    ranks: np.ndarray,
    labels: np.ndarray,
    rows: np.ndarray,
    after: int,
    classes: int,
    min_count: int,
    scratch: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A node's children of at least `min_count` rows: ranks, class counts, and rows grouped by child."""
    absent = len(scratch) - 1
    following = np.empty(len(rows), np.int32)
    children = np.empty(len(rows) // min_count + 1, np.int32)
    found, kind = 0, ranks.dtype.type
    first = kind(after + 1)
    for index in range(len(rows)):
        if index + AHEAD_ROWS < len(rows):
            prefetch(ranks, rows[index + AHEAD_ROWS] * ranks.shape[1])
        # A rank that is not after the path's last wraps around to a large number.
        row, nearest = np.uint32(rows[index]), kind(absent - after - 1)
        for lane in range(np.uint64(ranks.shape[1])):
            nearest = min(nearest, kind(ranks[row, lane] - first))
        best = nearest + after + 1
        following[index] = best
        scratch[best] += 1
        if scratch[best] == min_count and best != absent:
            children[found] = best
            found += 1
    children = children[:found]

    starts = np.zeros(found + 1, np.int64)
    for child in range(found):
        starts[child + 1] = starts[child] + scratch[children[child]]
        scratch[children[child]] = -1 - child  # negative marks a child; the others keep their counts
    cursor = starts.copy()
    grouped = np.empty(starts[found], np.int32)
    counts = np.zeros((found, classes), np.int64)
    for index in range(len(rows)):
        child = -1 - scratch[following[index]]
        if child >= 0:
            grouped[cursor[child]] = rows[index]
            cursor[child] += 1
            counts[child, labels[rows[index]]] += 1
    for rank in following:
        scratch[rank] = 0
    return children, counts, starts, grouped
