"""
The best terms on one column for the rows of a parent, from the running sums of its cells. Against the rest of
the parent P, a term T gains

    (G_T - V_T G_P / V_P)^2 / 2 (V_T (1 - V_T / V_P) + ridge).

The best set is a prefix of the values in the order of their effects (Fisher 1958).
"""

from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled

RANGES = 3  # a cap on the ranges with two ends that one histogram gives
WINDOWS = 128  # a cap on time: the narrowest ranges that are scanned are a share of 1 in so many


class Goal(NamedTuple):
    search: float
    had: float  # the gain of the term that is looked for anew
    least_gain: float  # beyond that
    sign: int  # that the points must have


@compiled(nogil=True, inline="always", error_model="numpy")
def gain_of(gradient: float, curvature: float, rows: float, sign: int, parent: tuple) -> float:
    whole, ridge, least_rows = parent
    gain = gradient * gradient * whole / (2 * (max(curvature * (whole - curvature), 0.0) + ridge * whole))
    return -np.inf if (rows < least_rows) | (gradient * sign < 0) else gain


@compiled(nogil=True, inline="always")
def _run_gain(sums: np.ndarray, low: int, high: int, sign: int, parent: tuple) -> float:
    first, end = np.uint64(low), np.uint64(high)
    gradient, curvature = sums[0, end] - sums[0, first], sums[1, end] - sums[1, first]
    return gain_of(gradient, curvature, sums[2, end] - sums[2, first], sign, parent)


@compiled(nogil=True)
def _offer(gain: float, share: float, low: int, high: int, goal: Goal, found: list, bounds: list) -> bool:
    if gain - goal.had > goal.least_gain:
        for figure in (goal.search, gain - goal.had, share, 2.0):
            found.append(figure)
        bounds.append(low)
        bounds.append(high)
    return gain - goal.had > goal.least_gain


@compiled(nogil=True, error_model="numpy")
def find_ranges(
    sums: np.ndarray,
    count: int,
    has_missing: bool,
    scratch: tuple,
    shape: tuple,
    parent: tuple,
    goal: Goal,
    found: list,
    bounds: list,
) -> None:
    """
    The missing numbers, the best range up to a cut and from one, and the best few between two. `scratch`
    starts with the cuts and their costs, and `shape` has the column's direction and a condition's cost.
    """
    (cuts, costs, gains), (direction, condition_cost), rows = scratch, shape, sums[2, count]
    count -= has_missing
    if has_missing:
        gain = _run_gain(sums, count, count + 1, goal.sign, parent)
        _offer(gain, 1 - sums[2, count] / rows, cuts[count], cuts[count] + 1, goal, found, bounds)
    if count < 2:
        return
    for fixed, side in ((0, -1), (count, 1)):
        if goal.sign * side * direction >= 0:
            gain, low, high = _best_end(
                sums, costs, gains, fixed, 1, count, side * direction or goal.sign, parent
            )
            _offer(gain, (sums[2, high] - sums[2, low]) / rows, cuts[low], cuts[high], goal, found, bounds)
    if direction:
        return
    spans = [(1, count - 1)]
    for turn in range(2 * RANGES - 1):
        if turn == len(spans):
            break
        first, end = spans[turn]
        gain, low, high = _best_interval(sums, costs, gains, first, end, goal.sign, parent)
        share = (sums[2, high] - sums[2, low]) / rows
        if _offer(gain - condition_cost, share, cuts[low], cuts[high], goal, found, bounds) and not goal.had:
            spans.append((first, low))
            spans.append((high, end))


@compiled(nogil=True, inline="always")
def _highest(gains: np.ndarray, count: int) -> tuple[float, int]:
    best, place = -np.inf, 0
    for at in range(count):
        if gains[at] > best:
            best, place = gains[at], at
    return best, place


@compiled(nogil=True, error_model="numpy")
def _best_end(
    sums: np.ndarray,
    costs: np.ndarray,
    gains: np.ndarray,
    fixed: int,
    first: int,
    end: int,
    sign: int,
    parent: tuple,
) -> tuple[float, int, int]:
    """The other end lies from `first` up to `end`, all on one side of the `fixed` one."""
    side = 1.0 if fixed < first else -1.0
    gradient, curvature, rows = sums[0, fixed], sums[1, fixed], sums[2, fixed]
    for at in range(end - first):
        own = np.uint64(first + at)
        part = (
            side * (sums[0, own] - gradient),
            side * (sums[1, own] - curvature),
            side * (sums[2, own] - rows),
        )
        gains[at] = gain_of(part[0], part[1], part[2], sign, parent) - costs[own]
    best, place = _highest(gains, end - first)
    return best - costs[fixed], min(first + place, fixed), max(first + place, fixed)


@compiled(nogil=True, error_model="numpy")
def _best_interval(
    sums: np.ndarray, costs: np.ndarray, gains: np.ndarray, first: int, end: int, sign: int, parent: tuple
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
        _, low, _ = _best_end(sums, costs, gains, high, max(first, low - width), high, sign, parent)
        best, _, high = _best_end(sums, costs, gains, low, low + 1, min(end, high + width) + 1, sign, parent)
    return best, low, high


@compiled(nogil=True, error_model="numpy")
def find_set(
    sums: np.ndarray,
    count: int,
    held: np.ndarray,
    unknown: int,
    scratch: tuple,
    value_cost: float,
    parent: tuple,
    goal: Goal,
    found: list,
    bounds: list,
) -> None:
    """The best set that names its values. Each has a ridge of its own."""
    (places, effects, gains), (whole, ridge, least_rows) = scratch, parent
    for at in range(count):
        gains[at] = _run_gain(sums, at, at + 1, 0, (whole, ridge, 0.0))
    telling = 0
    for at in range(count):
        if gains[at] > min(value_cost, goal.least_gain) and held[at] != unknown:
            effect = (sums[0, at + 1] - sums[0, at]) / (sums[1, at + 1] - sums[1, at] + ridge)
            places[telling], effects[telling], telling = at, effect, telling + 1
    if not telling:
        return
    order = np.argsort(effects[:telling])
    best, first, end, share = -np.inf, 0, 0, 0.0
    for side in (1, -1):
        gradient = curvature = rows = 0.0
        for size in range(1, telling + 1):
            own = order[size - 1 if side > 0 else telling - size]
            if side * effects[own] >= 0:
                break
            at = places[own]
            gradient, curvature = (
                gradient + sums[0, at + 1] - sums[0, at],
                curvature + sums[1, at + 1] - sums[1, at],
            )
            rows += sums[2, at + 1] - sums[2, at]
            gain = gain_of(gradient, curvature, rows, 0, (whole, ridge * size, least_rows)) - value_cost * (
                size - 1
            )
            if gain > best:
                best, share = gain, rows / sums[2, count]
                first, end = (0, size) if side > 0 else (telling - size, telling)
    if best - goal.had <= goal.least_gain:
        return
    had, last = len(bounds), np.int64(-1)
    for at in range(telling):
        gains[order[at]] = first <= at < end
    for at in range(telling):
        if gains[at]:
            cell = np.int64(held[places[at]])
            if cell != last:
                bounds.append(cell)
                bounds.append(cell)
            bounds[-1] = last = cell + 1
    for figure in (goal.search, best - goal.had, share, float(len(bounds) - had)):
        found.append(figure)
