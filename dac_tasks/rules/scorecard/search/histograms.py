"""
The best term on each column for the rows of a parent, from their histogram: the sums G of the gradients, V of
the curvatures and N of the rows in each cell. Against the rest of the parent P, a term T gains

    (G_T - V_T G_P / V_P)^2 / 2 (V_T (1 - V_T / V_P) + ridge).

The best set is a prefix of the values in the order of their effects (Fisher 1958).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_line
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary

RANGES = 3  # a cap on the ranges with two ends that one histogram gives
WINDOWS = 128  # a cap on time: the narrowest ranges that are scanned are a share of 1 in so many


class Layout(NamedTuple):
    """What all searches of a round share. Costs are in units of the loss."""

    starts: np.ndarray
    numeric: np.ndarray
    directions: np.ndarray
    cut_costs: np.ndarray  # of the cut below each cell
    condition_cost: float
    least_rows: float

    @classmethod
    def of(cls, vocabulary: Vocabulary, digit_cost: float, *figures: float) -> "Layout":
        own = vocabulary.starts, vocabulary.numeric, vocabulary.directions
        return cls(*own, float(digit_cost) * vocabulary.digits, *map(float, figures))


class Searches(NamedTuple):
    """The arrays have an entry for each search."""

    margins: np.ndarray
    columns: np.ndarray  # the one to look at, or -1 for all
    signs: np.ndarray  # that the parent's monotone terms ask of the points
    ridges: np.ndarray
    value_costs: np.ndarray  # of each value of a set but one
    least_gains: np.ndarray
    rates: np.ndarray  # the share of the parent's rows that is looked at
    points: np.ndarray  # of the rule whose term is looked for anew; else 0
    bound_starts: np.ndarray  # of that term
    bounds: np.ndarray


@compiled(nogil=True)
def scan(
    cells: np.ndarray,
    amounts: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    searches: Searches,
    layout: Layout,
) -> tuple[np.ndarray, np.ndarray]:
    """
    A line for each find, with its search, column, gain, rows and count of bounds; and the bounds of all
    in turn. `cells` is (rows, columns) and `amounts` (margins, rows, 3). Shard s gives a search the rows
    `offsets[s] + rows[starts[s, search] : starts[s, search + 1]]`.
    """
    histogram, held = np.zeros((layout.starts[-1], 4), np.float32), np.empty(layout.starts[-1] + 1, np.int64)
    sums, members = np.zeros((len(held), 3)), np.empty(len(cells), np.uint32)
    found, bounds = [(0.0, 0.0, 0.0, 0.0, 0.0)][:0], [0][:0]
    for search, only in enumerate(searches.columns):
        size, own = 0, amounts[searches.margins[search]]
        for shard in range(len(offsets)):
            for row in rows[starts[shard, search] : starts[shard, search + 1]]:
                members[size] = offsets[shard] + row
                size += 1
        low, high = (0, cells.shape[1]) if only < 0 else (only, only + 1)
        for row in members[:size]:
            line = own[row, 0], own[row, 1], own[row, 2], np.float32(0)
            for cell in cells[row, low:high]:
                add_line(histogram, np.uint32(cell), line)
        runs = searches.bounds[searches.bound_starts[search] : searches.bound_starts[search + 1]]
        before = np.zeros(2)
        for at in range(0, len(runs), 2):  # as if the rule had no points
            for cell in range(runs[at], runs[at + 1]):
                histogram[cell, 0] += searches.points[search] * histogram[cell, 1]
                before += histogram[cell, :2]
        for column in range(low, high):
            start, end, count = layout.starts[column], layout.starts[column + 1], 0
            if layout.numeric[column] or end - start < 2 * size:
                for cell in range(start, end):
                    held[count] = cell
                    count += histogram[cell, 1] > 0
            else:
                for row in members[:size]:
                    held[count] = cell = cells[row, column]
                    count += histogram[cell, 3] == 0
                    histogram[cell, 3] = 1
            for at, cell in enumerate(held[:count]):
                for part in range(3):
                    sums[at + 1, part] = sums[at, part] + histogram[cell, part]
                histogram[cell, 0] = histogram[cell, 1] = histogram[cell, 2] = histogram[cell, 3] = 0
            if count < 2 or sums[count, 1] <= 0 or sums[count, 2] <= 0:
                continue
            mean, rate = sums[count, 0] / sums[count, 1], searches.rates[search]
            for at in range(1, count + 1):
                sums[at, 0] -= mean * sums[at, 1]
            parent = sums[count, 1], searches.ridges[search] * rate, layout.least_rows * rate
            had = _gain(before[0] - mean * before[1], before[1], np.inf, 0, parent) if len(runs) else 0.0
            goal = (
                float(search),
                float(column),
                had,
                searches.least_gains[search],
                rate,
                searches.signs[search],
            )
            if layout.numeric[column]:
                _ranges(held[:count], sums, parent, goal, layout, found, bounds)
            else:
                unknown = layout.starts[column + 1] - 2
                _set(
                    held[:count],
                    sums,
                    parent,
                    goal,
                    unknown,
                    searches.value_costs[search],
                    found,
                    bounds,
                )
    table = np.empty((len(found), 5))
    for at, find in enumerate(found):
        table[at, 0], table[at, 1], table[at, 2], table[at, 3], table[at, 4] = find
    return table, np.array(bounds, np.int64)


@compiled(nogil=True, inline="always", error_model="numpy")
def _gain(gradient: float, curvature: float, rows: float, sign: int, parent: tuple) -> float:
    whole, ridge, least_rows = parent
    if rows < least_rows or gradient * sign < 0:
        return -np.inf
    return gradient * gradient * whole / (2 * (max(curvature * (whole - curvature), 0.0) + ridge * whole))


@compiled(nogil=True, inline="always")
def _run_gain(sums: np.ndarray, low: int, high: int, sign: int, parent: tuple) -> float:
    return _gain(
        sums[high, 0] - sums[low, 0], sums[high, 1] - sums[low, 1], sums[high, 2] - sums[low, 2], sign, parent
    )


@compiled(nogil=True, inline="always")
def _offer(gain: float, share: float, term: Sequence[int], goal: tuple, found: list, bounds: list) -> bool:
    search, column, had, least, _, _ = goal
    if gain - had > least:
        found.append((search, column, gain - had, share, float(len(term))))
        for bound in term:
            bounds.append(bound)
    return gain - had > least


@compiled(nogil=True)
def _ranges(
    held: np.ndarray, sums: np.ndarray, parent: tuple, goal: tuple, layout: Layout, found: list, bounds: list
) -> None:
    """The missing numbers, the best range up to a cut and from one, and the best few between two."""
    column, rate, sign = int(goal[1]), goal[4], goal[5]
    start, missing, direction = (
        layout.starts[column],
        layout.starts[column + 1] - 1,
        layout.directions[column],
    )
    count, rows = len(held) - (held[-1] == missing), sums[len(held), 2]
    if count < len(held):
        gain = _run_gain(sums, count, count + 1, sign, parent)
        _offer(gain, 1 - sums[count, 2] / rows, (missing, missing + 1), goal, found, bounds)
    if count < 2:
        return
    cuts, costs = np.empty(count + 1, np.int64), np.zeros(count + 1)
    cuts[0], cuts[count] = start, missing
    for at in range(1, count):  # the roundest cut in each gap between the parent's rows
        cut = (held[at - 1] + held[at] + 1) // 2
        for other in range(held[at - 1] + 1, held[at] + 1):
            cut = other if layout.cut_costs[other] < layout.cut_costs[cut] else cut
        cuts[at], costs[at] = cut, rate * layout.cut_costs[cut]
    for fixed, side in ((0, -1), (count, 1)):
        if sign * side * direction >= 0:
            gain, low, high = _best_end(sums, costs, fixed, 1, count, side * direction or sign, parent)
            share = (sums[high, 2] - sums[low, 2]) / rows
            _offer(gain, share, (cuts[low], cuts[high]), goal, found, bounds)
    spans = [(1, count - 1)]
    for _ in range(0 if direction else 2 * RANGES - 1):
        if not spans:
            break
        first, end = spans.pop(0)
        gain, low, high = _best_interval(sums, costs, first, end, sign, parent)
        gain, share = gain - rate * layout.condition_cost, (sums[high, 2] - sums[low, 2]) / rows
        if _offer(gain, share, (cuts[low], cuts[high]), goal, found, bounds) and not goal[2]:
            spans.append((first, low))
            spans.append((high, end))


@compiled(nogil=True)
def _best_end(
    sums: np.ndarray, costs: np.ndarray, fixed: int, first: int, end: int, sign: int, parent: tuple
) -> tuple[float, int, int]:
    best, place = -np.inf, first
    for at in range(first, end):
        gain = _run_gain(sums, min(at, fixed), max(at, fixed), sign, parent) - costs[at]
        if gain > best:
            best, place = gain, at
    return best - costs[fixed], min(place, fixed), max(place, fixed)


@compiled(nogil=True)
def _best_interval(
    sums: np.ndarray, costs: np.ndarray, first: int, end: int, sign: int, parent: tuple
) -> tuple[float, int, int]:
    """Scans intervals of doubling widths, then moves each end of the best (Arias-Castro et al. 2005)."""
    best, low, high, width = -np.inf, first, end, 1 + (end - first) // WINDOWS
    while width <= end - first:
        for at in range(first, end - width + 1, max(1, width // 2)):
            gain = _run_gain(sums, at, at + width, sign, parent)
            if gain > best:
                best, low, high = gain, at, at + width
        width *= 2
    if best > 0:
        width = high - low
        _, low, _ = _best_end(sums, costs, high, max(first, low - width), high, sign, parent)
        best, _, high = _best_end(sums, costs, low, low + 1, min(end, high + width) + 1, sign, parent)
    return best, low, high


@compiled(nogil=True)
def _set(
    held: np.ndarray,
    sums: np.ndarray,
    parent: tuple,
    goal: tuple,
    unknown: int,
    value_cost: float,
    found: list,
    bounds: list,
) -> None:
    """The best set that names its values. Each has a ridge of its own."""
    whole, ridge, least_rows = parent
    telling = [0][:0]
    for at in range(len(held)):
        if held[at] != unknown and _run_gain(sums, at, at + 1, 0, (whole, ridge, 0.0)) > min(
            value_cost, goal[3]
        ):
            telling.append(at)
    if not telling:
        return
    places = np.array(telling)
    effects = (sums[places + 1, 0] - sums[places, 0]) / (sums[places + 1, 1] - sums[places, 1] + ridge)
    order = np.argsort(effects, kind="mergesort")
    best, chosen, share = -np.inf, places[:0], 0.0
    for side in (1, -1):
        ranked = places[order[::side].copy()][: np.sum(side * effects < 0)]
        gradient = curvature = rows = 0.0
        for count, at in enumerate(ranked, 1):
            gradient, curvature = (
                gradient + sums[at + 1, 0] - sums[at, 0],
                curvature + sums[at + 1, 1] - sums[at, 1],
            )
            rows += sums[at + 1, 2] - sums[at, 2]
            gain = _gain(gradient, curvature, rows, 0, (whole, ridge * count, least_rows)) - value_cost * (
                count - 1
            )
            if gain > best:
                best, chosen, share = gain, ranked[:count], rows / sums[len(held), 2]
    if best > goal[3]:
        edges = np.sort(np.concatenate((held[chosen], held[chosen] + 1)))
        is_inner = np.zeros(len(edges) + 1, np.bool_)
        is_inner[1:-1] = edges[1:] == edges[:-1]
        _offer(best, share, edges[~(is_inner[1:] | is_inner[:-1])], goal, found, bounds)
