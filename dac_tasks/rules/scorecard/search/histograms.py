"""
A parent's histogram: the sums G of the gradients, V of the curvatures and N of the rows in each cell. Each
column's part of it is searched for terms by `splits.py`.
"""

from typing import NamedTuple

import numpy as np

from dac_tasks.rules.bits import lowest_bit
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_line, prefetch
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary
from dac_tasks.rules.scorecard.search.splits import Goal, find_ranges, find_set, gain_of

AHEAD = 12  # tuned on time: a row is fetched so many rows before its turn


class SearchSpace(NamedTuple):
    """What all searches of a round share. Costs are in units of the loss."""

    starts: np.ndarray
    numeric: np.ndarray
    directions: np.ndarray
    cut_costs: np.ndarray  # of the cut below each cell
    rounder: np.ndarray
    condition_cost: float
    value_cost: float  # of each value of a set but one
    ridge: float
    least_rows: float

    @classmethod
    def of(cls, vocabulary: Vocabulary, digit_cost: float, *figures: float) -> "SearchSpace":
        own = vocabulary.starts, vocabulary.numeric, vocabulary.directions
        return cls(*own, float(digit_cost) * vocabulary.digits, vocabulary.rounder, *map(float, figures))


class Searches(NamedTuple):
    """The arrays have an entry for each search."""

    margins: np.ndarray
    columns: np.ndarray  # the one to look at, or -1 for all
    signs: np.ndarray  # that the parent's monotone terms ask of the points
    value_costs: np.ndarray
    least_gains: np.ndarray
    rates: np.ndarray  # the share of the parent's rows that is looked at
    points: np.ndarray  # of the rule whose term is looked for anew; else 0
    bound_ends: np.ndarray  # of that term
    bounds: np.ndarray


@compiled(nogil=True)
def scan(
    cells: np.ndarray,
    amounts: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    searches: Searches,
    space: SearchSpace,
) -> tuple[np.ndarray, np.ndarray]:
    """
    A line for each find, with its search, gain, share of the rows and count of bounds; and the bounds of all
    in turn. `cells` is (rows, columns) and `amounts` (margins, rows, 3). Shard s gives a search the rows
    `offsets[s] + rows[starts[s, search] : starts[s, search + 1]]`.
    """
    widest = np.diff(space.starts).max() + 1
    histogram, members = np.zeros((space.starts[-1], 4), np.float32), np.zeros(len(cells) + AHEAD, np.uint32)
    held, sums, marks = (
        np.empty(widest, np.uint32),
        np.zeros((3, widest)),
        np.zeros(widest // 64 + 1, np.uint64),
    )
    scratch = np.empty(widest, np.int64), np.zeros(widest), np.zeros(widest)
    found, bounds = [0.0][:0], [0][:0]
    for search, only in enumerate(searches.columns):
        size = np.uint64(0)
        for shard in range(len(offsets)):
            for at in range(np.uint64(starts[shard, search]), np.uint64(starts[shard, search + 1])):
                members[size] = offsets[shard] + rows[at]
                size += np.uint64(1)
        low, high = (0, cells.shape[1]) if only < 0 else (only, only + 1)
        _sum_into(histogram, cells, amounts[searches.margins[search]], members, size, low, high)
        gradient = curvature = 0.0
        for at in range(searches.bound_ends[search], searches.bound_ends[search + 1], 2):
            for cell in range(np.uint64(searches.bounds[at]), np.uint64(searches.bounds[at + 1])):
                histogram[cell, 0] += searches.points[search] * histogram[cell, 1]  # as if it had no points
                gradient, curvature = gradient + histogram[cell, 0], curvature + histogram[cell, 1]
        for column in range(low, high):
            start, end = space.starts[column], space.starts[column + 1]
            count = _held_cells(histogram, cells, members, np.int64(size), column, start, end, marks, held)
            mean = _cumulate(histogram, held, count, sums)
            if count < 2 or sums[1, count] <= 0 or sums[2, count] <= 0:
                continue
            rate = searches.rates[search]
            parent = sums[1, count], space.ridge * rate, space.least_rows * rate
            had = gain_of(gradient - mean * curvature, curvature, np.inf, 0, parent)
            goal = Goal(float(search), had, searches.least_gains[search], searches.signs[search])
            if space.numeric[column]:
                cuts, costs, _ = scratch
                _cut(held, count, space.cut_costs, space.rounder, rate, start, end, cuts, costs)
                shape = np.int64(space.directions[column]), rate * space.condition_cost
                find_ranges(
                    sums, count, held[count - 1] == end - 1, scratch, shape, parent, goal, found, bounds
                )
            else:
                find_set(
                    sums,
                    count,
                    held,
                    end - 2,
                    scratch,
                    searches.value_costs[search],
                    parent,
                    goal,
                    found,
                    bounds,
                )
    return np.array(found).reshape(-1, 4), np.array(bounds, np.int32)


@compiled(nogil=True)
def _sum_into(
    histogram: np.ndarray,
    cells: np.ndarray,
    amounts: np.ndarray,
    members: np.ndarray,
    size: int,
    low: int,
    high: int,
) -> None:
    for at in range(size):
        row, later = members[at], np.int64(members[at + np.uint64(AHEAD)])
        prefetch(amounts, 3 * later)
        for column in range(low, high + 15, 16):
            prefetch(cells, later * cells.shape[1] + min(column, high - 1))
        line = amounts[row, 0], amounts[row, 1], amounts[row, 2], np.float32(0)
        for own in range(np.uint64(low), np.uint64(high)):
            add_line(histogram, np.uint32(cells[row, own]), line)


@compiled(nogil=True, inline="always")
def _held_cells(
    histogram: np.ndarray,
    cells: np.ndarray,
    members: np.ndarray,
    size: int,
    column: int,
    start: int,
    end: int,
    marks: np.ndarray,
    held: np.ndarray,
) -> np.int64:
    """Lists a column's cells that have rows, in rising order, and counts them. `marks` stays all zeros."""
    count, one = np.uint64(0), np.uint64(1)
    if end - start < 3 * size:
        for cell in range(np.uint64(start), np.uint64(end)):
            held[count] = cell
            count += np.uint64((histogram[cell, 1] > 0) | (histogram[cell, 2] > 0))
        return np.int64(count)
    for at in range(size):
        own = np.uint64(cells[members[at], np.uint64(column)] - start)
        marks[own >> np.uint64(6)] |= one << (own & np.uint64(63))
    for word in range((end - start + 63) // 64):
        mask, marks[word] = marks[word], 0
        while mask:
            held[count] = start + 64 * word + lowest_bit(mask)
            count, mask = count + one, mask & (mask - one)
    return np.int64(count)


@compiled(nogil=True, inline="always")
def _cumulate(histogram: np.ndarray, held: np.ndarray, count: np.int64, sums: np.ndarray) -> float:
    """Moves the cells' sums into running sums, with G taken against the parent. Gives the parent's G / V."""
    gradient = curvature = rows = 0.0
    for at in range(count):
        cell = held[at]
        gradient, curvature = gradient + histogram[cell, 0], curvature + histogram[cell, 1]
        rows += histogram[cell, 2]
        sums[0, at + 1], sums[1, at + 1], sums[2, at + 1] = gradient, curvature, rows
        histogram[cell, 0] = histogram[cell, 1] = histogram[cell, 2] = histogram[cell, 3] = 0
    mean = gradient / curvature if curvature > 0 else 0.0
    for at in range(count + 1):
        sums[0, at] -= mean * sums[1, at]
    return mean


@compiled(nogil=True, inline="always")
def _cut(
    held: np.ndarray,
    count: np.int64,
    cut_costs: np.ndarray,
    rounder: np.ndarray,
    rate: float,
    start: int,
    end: int,
    cuts: np.ndarray,
    costs: np.ndarray,
) -> None:
    """The roundest cut in each gap between the cells of numbers, and its cost; of equals, the middle one."""
    numbers = count - (held[count - 1] == end - 1)
    for at in range(np.uint64(1), np.uint64(max(numbers, 1))):
        low, high = held[at - np.uint64(1)], held[at]
        cut, middle = np.uint32(low + 1), np.uint32((low + high + 1) // 2)
        while rounder[cut] <= high:
            cut = rounder[cut]
        cuts[at], costs[at] = middle if cut_costs[middle] <= cut_costs[cut] else cut, rate * cut_costs[cut]
    cuts[0], cuts[numbers], costs[0], costs[numbers] = start, end - 1, 0, 0
