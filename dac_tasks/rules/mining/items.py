"""Chooses a bag's items by Gini gain, and rewrites its rows as their ranks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.encoding import Coded

LANES = 16  # derived: ranks in a vector of the processor
BLOCK_CELLS = 2**17  # derived: so many ranks stay in its cache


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
    """
    A row's rank in each column that has kept items; the number of items where it has none, and in the places
    that fill a line up to whole vectors.
    """
    absent = len(items.codes)
    kind = np.uint16 if absent < 2**16 else np.uint32
    used = np.unique(items.columns).tolist()
    matrix = np.empty((rows, -(-len(used) // LANES) * LANES), kind)
    tables = []
    for position in used:
        ranks = np.flatnonzero(items.columns == position)
        tables.append(np.full(len(columns[position].values) + 1, absent, kind))
        tables[-1][items.codes[ranks] + 1] = ranks
    step = max(BLOCK_CELLS // max(matrix.shape[1], 1), 1024)
    for start in range(0, rows, step):
        block = matrix[start : start + step]
        block.fill(absent)
        for place, (position, table) in enumerate(zip(used, tables, strict=True)):
            _fill_ranks(columns[position].codes[start : start + step], table, block, place)
    return matrix


@compiled()
def _fill_ranks(codes: np.ndarray, table: np.ndarray, block: np.ndarray, place: int) -> None:
    for row in range(len(codes)):
        block[row, np.uint64(place)] = table[np.uint32(codes[row] + 1)]


@compiled()
def _frequent_values(
    codes: np.ndarray, values: int, labels: np.ndarray, classes: int, min_count: int
) -> tuple[np.ndarray, np.ndarray]:
    # Each value's line of the counts; the missing one's comes first.
    lines, counted = np.arange(values + 1).astype(np.uint32), np.arange(values)
    if values * classes > len(codes):  # a table of every value by every class would outgrow the bag
        seen = np.zeros(values + 1, np.int32)
        for code in codes:
            seen[np.uint32(code + 1)] += 1
        counted = np.flatnonzero(seen[1:] >= min_count)
        lines[:] = 0
        for line in range(len(counted)):
            lines[counted[line] + 1] = line + 1
    counts = np.zeros((len(counted) + 1, classes), np.int64)
    for row in range(len(codes)):
        counts[lines[np.uint32(codes[row] + 1)], np.uint32(labels[row])] += 1
    frequent = np.flatnonzero(counts[1:].sum(axis=1) >= min_count)
    return counted[frequent], counts[frequent + 1]
