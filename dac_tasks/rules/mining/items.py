"""Chooses a bag's items by Gini gain, and rewrites its rows as their ranks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.encoding import Coded


class Items(NamedTuple):
    """The kept items, best first: an item's rank is its position here."""

    columns: np.ndarray
    codes: np.ndarray


def select_items(columns: Sequence[Coded], labels: np.ndarray, totals: np.ndarray, min_count: int) -> Items:
    rows, bag_squares = len(labels), sum(total**2 for total in totals.tolist())
    gains, positions, codes = [], [], []
    for position, column in enumerate(columns):
        frequent, counts = _frequent_values(column.codes, len(column.values), labels, len(totals), min_count)
        by_value = pc.sort_indices(column.values.take(frequent)).to_numpy()
        frequent, counts = frequent[by_value], counts[by_value]
        sizes, squares = counts.sum(axis=1).tolist(), (counts**2).sum(axis=1).tolist()
        for code, size, item_squares in zip(frequent.tolist(), sizes, squares, strict=True):
            # The gain times rows cubed, in whole numbers up to one division, so that equal gains tie.
            gain = (item_squares * rows**2 - size**2 * bag_squares) / size
            if gain > 0:
                gains.append(gain)
                positions.append(position)
                codes.append(code)
    order = np.argsort(-np.array(gains), kind="stable")
    return Items(np.array(positions, np.int32)[order], np.array(codes, np.int32)[order])


def rank_matrix(columns: Sequence[Coded], items: Items, rows: int) -> np.ndarray:
    """A row's rank in each column that has kept items; the number of items where it has none."""
    absent = len(items.codes)
    kind = np.uint16 if absent < 2**16 else np.uint32
    used = np.unique(items.columns)
    matrix = np.empty((len(used), rows), kind)
    for line, position in zip(matrix, used, strict=True):
        ranks = np.flatnonzero(items.columns == position)
        table = np.full(len(columns[position].values) + 1, absent, kind)
        table[items.codes[ranks]] = ranks
        np.take(table, columns[position].codes, out=line, mode="wrap")
    return np.ascontiguousarray(matrix.T)


@compiled()
def _frequent_values(
    codes: np.ndarray, values: int, labels: np.ndarray, classes: int, min_count: int
) -> tuple[np.ndarray, np.ndarray]:
    # Two passes, because a table of every value by every class could outgrow the bag.
    seen = np.zeros(values, np.int32)
    for code in codes:
        if code >= 0:
            seen[code] += 1
    frequent = np.flatnonzero(seen >= min_count)
    slots = np.full(values, -1, np.int32)
    slots[frequent] = np.arange(len(frequent)).astype(np.int32)
    counts = np.zeros((len(frequent), classes), np.int64)
    for row in range(len(codes)):
        if codes[row] >= 0 and slots[codes[row]] >= 0:
            counts[slots[codes[row]], labels[row]] += 1
    return frequent, counts
