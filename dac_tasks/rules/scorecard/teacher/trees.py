"""
Boosted trees on binned rows, in one task. A tree's splits are chosen on a random half of the rows and of the
columns, and its points are fitted on all rows. With G and V as in `points/scorecard.py`, and G taken against
the parent, a split must gain more than its cost, by

    G^2 (1 / V_left + 1 / V_right) / 2.

A node's points are drawn to its parent's by a ridge (Agarwal et al. 2022), which fades where z^2 = G^2 / V
is large.
"""

from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_line
from dac_tasks.rules.sampling import scramble
from dac_tasks.rules.scorecard.tuning import Tuning

BINS = 256  # derived: a bin takes a byte
# Tuned on validation rows: a leaf's least rows, a ridge in a split's gain, and the z^2 that halves a node's.
LEAF_ROWS, SPLIT_RIDGE, SURE_SQUARE = 5, 4.0, 12.0
VALUE_COST = 0.5  # tuned on validation rows: of naming a category, times the logarithm of their count


class Tree(NamedTuple):
    """The root is node 1, and the children of node n are 2n and 2n + 1."""

    columns: np.ndarray
    rights: np.ndarray  # (nodes, 4): a bit for each bin that goes right
    points: np.ndarray  # (margins, leaves)

    def add(self, bins: np.ndarray, totals: np.ndarray) -> None:
        _add(_leaves(bins, self.columns, self.rights), self.points, totals)


class Binned(NamedTuple):
    """The rows that trees learn from."""

    bins: np.ndarray  # (rows, columns)
    totals: np.ndarray  # (rows, margins)
    labels: np.ndarray
    weights: np.ndarray
    draws: np.ndarray  # of 64 random bits


def grown(
    rows: Binned, sizes: np.ndarray, numeric: np.ndarray, turn: int, seed: int, tuning: Tuning
) -> list[Tree]:
    """`sizes` has each column's bins. The margins take turns at choosing splits, and all get points."""
    totals, usable, trees = np.array(rows.totals.T, np.float64, order="C"), np.flatnonzero(sizes > 1), []
    odds = np.exp(totals - (totals.max(axis=0) if len(totals) > 1 else 0))
    amounts = np.empty((*totals.shape, 2), np.float32)
    for number in range(turn * tuning.trees, (turn + 1) * tuning.trees):
        draws = scramble((seed << 48 | number << 32) + np.arange(1, len(usable) + 2, dtype=np.uint64))
        columns = np.sort(usable[np.argsort(draws[1:])[: (len(usable) + 3) // 2]])
        sampled = np.flatnonzero(rows.draws * (draws[0] | np.uint64(1)) >> np.uint64(63)).astype(np.uint32)
        layout = columns, np.append(0, np.cumsum(sizes[columns])), numeric[columns]
        cost = tuning.choice_cost * tuning.caution_fall ** (number / tuning.trees)
        _amounts(odds, rows.labels, rows.weights, amounts)
        splits = _splits(rows.bins, amounts[number % len(amounts)], sampled, layout, tuning.depth, cost)
        leaves = _leaves(rows.bins, *splits)
        points = tuning.rate * _points(leaves, amounts, len(splits[0]), tuning.node_ridge)
        _multiply(leaves, np.exp(points), odds)
        trees.append(Tree(splits[0], splits[1], points.astype(np.float32)))
    return trees


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _amounts(odds: np.ndarray, labels: np.ndarray, weights: np.ndarray, amounts: np.ndarray) -> None:
    """Each row's G and V."""
    is_binary, whole = len(odds) == 1, odds[0] + (len(odds) == 1)
    for margin in range(1, len(odds)):
        whole += odds[margin]
    for margin in range(len(odds)):
        own, line, label = odds[margin], amounts[margin].ravel(), margin + is_binary
        for row in range(len(labels)):
            score = own[row] / whole[row]
            residual = (labels[row] == label) - score
            line[2 * row] = weights[row] * residual
            line[2 * row + 1] = weights[row] * (residual * residual + 2 * score * (1 - score)) / 3


@compiled(nogil=True, fastmath=True)
def _splits(
    bins: np.ndarray, amounts: np.ndarray, rows: np.ndarray, layout: tuple, depth: int, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    """Depth first. Only the smaller child's rows are summed: the other has the rest of its parent's."""
    columns, starts, _ = layout
    split_columns, rights = np.zeros(2**depth, np.uint32), np.zeros((2**depth, 4), np.uint64)
    histograms, spare = np.empty((depth + 1, starts[-1], 4), np.float32), np.empty_like(rows)
    _sum_into(histograms[0], bins, amounts, rows, columns, starts)
    waiting, nodes = [(1, 0, len(rows), 0)], 1
    while waiting:
        node, low, high, slot = waiting.pop()
        at = _best_split(histograms[slot], layout, cost, rights[node])
        if at < 0:
            continue
        split_columns[node], nodes = columns[at], nodes * (1 + (node >= nodes))
        if 2 * node >= len(rights):
            continue
        cut = low + _parted(rows[low:high], spare, bins[:, columns[at]], rights[node])
        small, large = (2 * node, low, cut), (2 * node + 1, cut, high)
        if cut - low > high - cut:
            small, large = large, small
        _sum_into(histograms[slot + 1], bins, amounts, rows[small[1] : small[2]], columns, starts)
        own, rest = histograms[slot + 1].ravel(), histograms[slot].ravel()
        for place in range(len(rest)):
            rest[place] -= own[place]
        waiting.append((*large, slot))
        waiting.append((*small, slot + 1))
    return split_columns[:nodes].copy(), rights[:nodes].copy()


@compiled(nogil=True)
def _parted(rows: np.ndarray, spare: np.ndarray, bins: np.ndarray, rights: np.ndarray) -> int:
    """Puts those that go left first, and counts them."""
    left, moved, one = np.uint64(0), np.uint64(0), np.uint64(1)
    for row in rows:
        is_right = (rights[bins[row] >> np.uint64(6)] >> (bins[row] & np.uint64(63))) & one
        rows[left] = spare[moved] = row
        left, moved = left + one - is_right, moved + is_right
    for place in range(moved):
        rows[left + np.uint64(place)] = spare[place]
    return np.int64(left).item()


@compiled(nogil=True)
def _sum_into(
    histogram: np.ndarray,
    bins: np.ndarray,
    amounts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
) -> None:
    histogram.ravel()[:] = 0
    for row in rows:
        own, line = bins[row], (amounts[row, 0], amounts[row, 1], np.float32(1), np.float32(0))
        for at in range(len(columns)):
            add_line(histogram, starts[at] + own[np.uint64(columns[at])], line)


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _best_split(histogram: np.ndarray, layout: tuple, choice_cost: float, rights: np.ndarray) -> int:
    """
    Its place among the columns, or -1; and sets its bits in `rights`. A number is cut, with its missing
    values on either side. Of categories, those that each gain their cost go right, or else the best one.
    """
    (_, starts, numeric), whole = layout, (0.0, 0.0, 0.0)
    for cell in range(starts[min(1, len(numeric))]):
        whole = _plus(whole, histogram, cell, 1)
    if whole[2] < 2 * LEAF_ROWS or whole[1] <= 0:
        return -1
    parent, best, found = (whole[0] / whole[1], whole[1], whole[2]), 0.0, (-1, 0, 0, 0.0)
    for at in range(len(numeric)):
        first, last = starts[at], starts[at + 1] - 1
        choice = choice_cost * np.log(last + 1 - first)
        if numeric[at]:
            for missing in range(1 + (histogram[last, 2] > 0)):
                part = _plus((0.0, 0.0, 0.0), histogram, last, missing)
                for cell in range(first, last):
                    part = _plus(part, histogram, cell, 1)
                    if _is_telling(part, choice, parent) and _gain(part, choice, parent) > best:
                        best, found = _gain(part, choice, parent), (at, cell, missing, 0.0)
            continue
        cost = VALUE_COST * np.log(last + 1 - first)
        below = above = (0.0, 0.0, 0.0)
        below_cost = above_cost = choice - cost
        for cell in range(first, last + 1):
            part = _plus((0.0, 0.0, 0.0), histogram, cell, 1)
            if not _is_telling(part, min(cost, choice), parent):  # as most are not
                continue
            if _gain(part, choice, parent) > best:
                best, found = _gain(part, choice, parent), (at, cell, 0, 0.0)
            side = _side(part, cost, parent)
            below, below_cost = _plus(below, histogram, cell, side < 0), below_cost + cost * (side < 0)
            above, above_cost = _plus(above, histogram, cell, side > 0), above_cost + cost * (side > 0)
        for sign, gain in ((-1, _gain(below, below_cost, parent)), (1, _gain(above, above_cost, parent))):
            if gain > best:
                best, found = gain, (at, -1, sign, cost)
    at, cut, kind, cost = found
    for own in range(starts[at + 1] - starts[at] if at >= 0 else 0):
        cell = starts[at] + own
        if numeric[at]:
            is_right = cell <= cut or (kind == 1 and cell == starts[at + 1] - 1)
        else:
            is_right = (
                _side(_plus((0.0, 0.0, 0.0), histogram, cell, 1), cost, parent) == kind
                if kind
                else cell == cut
            )
        rights[own >> 6] |= np.uint64(is_right) << np.uint64(own & 63)
    return at


@compiled(inline="always")
def _plus(sums: tuple, histogram: np.ndarray, cell: int, times: int) -> tuple[float, float, float]:
    at = np.uint64(cell)
    return (
        sums[0] + times * histogram[at, 0],
        sums[1] + times * histogram[at, 1],
        sums[2] + times * histogram[at, 2],
    )


@compiled(inline="always")
def _gain(part: tuple, cost: float, parent: tuple) -> float:
    """Twice the gain less the cost."""
    (gradient, curvature, rows), (mean, whole, count) = part, parent
    square = (gradient - mean * curvature) ** 2 - 2 * cost * curvature * (whole - curvature) / whole
    is_large = (rows >= LEAF_ROWS) & (count - rows >= LEAF_ROWS)
    return (
        square
        * (whole + 2 * SPLIT_RIDGE)
        / ((curvature + SPLIT_RIDGE) * (whole - curvature + SPLIT_RIDGE))
        * is_large
    )


@compiled(inline="always")
def _is_telling(part: tuple, cost: float, parent: tuple) -> bool:
    """Whether it gains more than the cost, which takes no division."""
    (gradient, curvature, rows), (mean, whole, _) = part, parent
    return (rows > 0) & (
        (gradient - mean * curvature) ** 2 * whole > 2 * cost * curvature * (whole - curvature)
    )


@compiled(inline="always")
def _side(part: tuple, cost: float, parent: tuple) -> int:
    """The sign of a telling part's pull; else 0."""
    return _is_telling(part, cost, parent) * (1 if part[0] > parent[0] * part[1] else -1)


@compiled(nogil=True)
def _leaves(bins: np.ndarray, columns: np.ndarray, rights: np.ndarray) -> np.ndarray:
    """A level at a time, for a few rows at once, so that no row waits for the one before."""
    leaves, one = np.ones(len(bins), np.uint64), np.uint64(1)
    for first in range(0, len(bins), 256):
        some, nodes, width = bins[first:], leaves[first : first + 256], 1
        while width < len(columns):
            width *= 2
            for row in range(len(nodes)):
                own = np.uint64(some[row, columns[nodes[row]]])
                nodes[row] += nodes[row] + (
                    rights[nodes[row], own >> np.uint64(6)] >> (own & np.uint64(63)) & one
                )
        nodes -= np.uint64(width)
    return leaves


@compiled(nogil=True)
def _add(leaves: np.ndarray, points: np.ndarray, totals: np.ndarray) -> None:
    for margin in range(len(totals)):
        for row in range(len(leaves)):
            totals[margin, row] += points[margin, leaves[row]]


@compiled(nogil=True)
def _multiply(leaves: np.ndarray, factors: np.ndarray, odds: np.ndarray) -> None:
    for margin in range(len(odds)):
        for row in range(len(leaves)):
            odds[margin, row] *= factors[margin, leaves[row]]


@compiled(nogil=True)
def _points(leaves: np.ndarray, amounts: np.ndarray, count: int, ridge: float) -> np.ndarray:
    points = np.zeros((len(amounts), 2 * count))
    for margin in range(len(amounts)):
        sums, own, line = np.zeros((2 * count, 2)), points[margin], amounts[margin]
        for row in range(len(leaves)):
            add_line(
                sums, count + np.int64(leaves[row]), (np.float64(line[row, 0]), np.float64(line[row, 1]))
            )
        for node in range(2 * count - 1, 1, -1):
            add_line(sums, node // 2, (sums[node, 0], sums[node, 1]))
        own[1] = sums[1, 0] / (sums[1, 1] + 1)
        for node in range(2, 2 * count):
            above, is_split = own[node // 2], sums[node ^ 1, 1] > 0
            pull = sums[node, 0] - above * sums[node, 1]
            own[node] = above + is_split * pull / (
                sums[node, 1] + 1 + ridge / (1 + (pull**2 / (sums[node, 1] + 1) / SURE_SQUARE) ** 2)
            )
    return points[:, count:].copy()
