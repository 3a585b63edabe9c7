"""
A parent's histogram has the sums G of the gradients and H of the curvatures of its rows in each cell. A run
of cells is a candidate if it tells more inside the parent than outside it. Rows fall into four parts: in both
the parent and the run, in one of them, or in neither. The interaction's score statistic (Rao 1948) is

    contrast = (G / H)_both - (G / H)_parent_only - (G / H)_run_only + (G / H)_neither
    V = 1 / (sum over the parts of 1 / H)
    z^2 = min(|contrast| V, |G_both|)^2 / (V + rigidity (H_both - V) + floor).

The last two parts are left out where the parent holds nearly all rows. Sums travel as G + iH.
"""

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_pair, prefetch

TWO_ENDS_DISCOUNT = 2.0  # off z^2, as there are more such ranges for chance to choose from; tuned on flights
RANGES_PER_COLUMN = 3  # a cap, for one parent in one round
EMPTY = 1e-4  # derived: a part with a smaller share of curvature may be only single-precision rounding
ROWS_AHEAD = 24  # a cap on records being fetched; they lie too far apart for the processor to foresee
LINE_FIELDS = 16  # derived: a record's fields in a line of the cache
LEAST_OUTSIDE = 0.03  # a cap: with a smaller share outside the parent, the sums there are not used


@compiled(nogil=True)
def scan(
    records: np.ndarray,
    offsets: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
    margins: np.ndarray,
    room: np.ndarray,
    least: np.ndarray,
    rates: np.ndarray,
    overall: np.ndarray,
    starts: np.ndarray,
    numeric: np.ndarray,
    floor: float,
    rigidity: float,
) -> np.ndarray:
    """
    A line for each candidate: its parent, first cell, end, z^2 and free share of its curvature. A run
    from 0 to 0 is the parent itself. A record is a row's cells, then the bits of each margin's gradient and
    curvature. Shard s gives a parent the rows `offsets[s] + rows[bounds[s, parent] : bounds[s, parent + 1]]`.
    `room[parent, column]` is how many conditions may be added, and `least[parent]` the least z^2.
    """
    columns, floats = len(numeric), records.view(np.float32)
    histogram = np.zeros((starts[-1], 2), np.float32)
    widest = np.max(np.diff(starts) * numeric) + 1
    cells, sums = np.empty(widest, np.int64), np.zeros((widest, 2))
    members = np.empty(np.diff(bounds.sum(axis=0)).max(), np.uint32)
    found = [(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for parent in range(len(margins)):
        size = 0
        for shard in range(len(offsets)):
            for at in range(bounds[shard, parent], bounds[shard, parent + 1]):
                members[size] = offsets[shard] + rows[at]
                size += 1
        place, gradient, curvature = np.uint64(columns + 2 * margins[parent]), 0.0, 0.0
        for at in range(size):
            row, coming = members[at], members[min(at + ROWS_AHEAD, size - 1)] * records.shape[1]
            for line in range(0, records.shape[1], LINE_FIELDS):
                prefetch(records, coming + line)
            own_gradient, own_curvature = floats[row, place], floats[row, place + np.uint64(1)]
            gradient, curvature = gradient + own_gradient, curvature + own_curvature
            for column in range(np.uint64(columns)):
                add_pair(histogram, records[row, column], own_gradient, own_curvature)
        if size == 0:
            continue
        if gradient**2 > least[parent] * (curvature + floor):
            found.append((float(parent), 0.0, 0.0, gradient**2 / (curvature + floor), 1.0))
        mean, everywhere = gradient / curvature, overall[margins[parent]]
        test = (float(parent), gradient, curvature, floor, least[parent], float(rates[parent]), rigidity)
        for column in range(columns):
            start, missing, allowed = starts[column], starts[column + 1] - 1, room[parent, column]
            if numeric[column]:
                count = _running_sums(histogram, start, missing, mean, cells, sums)
                if allowed and count > 1:
                    _ranges(cells[:count], sums, start, missing, allowed > 1, everywhere, test, found)
                start = missing
            else:
                histogram[missing - 1] = 0  # no condition can name the other categories
            by_row, bar = missing - start > 2 * size, least[parent] if allowed else np.inf
            for at in range(np.uint64(size if by_row else missing + 1 - start)):
                cell = records[members[at], np.uint64(column)] if by_row else np.uint32(np.uint64(start) + at)
                in_cell, held = histogram[cell, 0], histogram[cell, 1]
                histogram[cell, 0] = histogram[cell, 1] = 0
                if in_cell**2 > bar * (floor + rigidity * held) and held > 0:  # the rarer test first
                    _offer(in_cell, held, np.int64(cell), np.int64(cell) + 1, 0.0, everywhere, test, found)
    table = np.empty((len(found), 5))
    for at in range(len(found)):
        table[at, 0], table[at, 1], table[at, 2], table[at, 3], table[at, 4] = found[at]
    return table


@compiled(nogil=True, inline="always", error_model="numpy")
def _score(gradient: float, curvature: float, whole: float, floor: float) -> float:
    """z^2 against the rest of the parent alone, from a centred gradient. It picks a range's ends."""
    return gradient * gradient * whole / (max(curvature * (whole - curvature), 0.0) + floor * whole)


@compiled(nogil=True)
def _running_sums(
    histogram: np.ndarray, start: int, end: int, mean: float, cells: np.ndarray, sums: np.ndarray
) -> int:
    """Moves the cells that hold rows out of the histogram. `sums[k]` is centred, and covers k of them."""
    count = 0
    for cell in range(start, end):
        cells[count] = cell
        count += histogram[cell, 1] > 0
    for at in range(count):
        gradient, curvature = histogram[cells[at], 0], histogram[cells[at], 1]
        sums[at + 1, 0], sums[at + 1, 1] = sums[at, 0] + gradient - mean * curvature, sums[at, 1] + curvature
        histogram[cells[at], 0] = histogram[cells[at], 1] = 0
    return count


@compiled(nogil=True, error_model="numpy")
def _ranges(
    cells: np.ndarray,
    sums: np.ndarray,
    start: int,
    missing: int,
    two_ends: bool,
    everywhere: np.ndarray,
    test: tuple,
    found: list,
) -> None:
    """The best range with one end, and the best few with two that do not overlap."""
    _, gradient, whole, floor, least, _, _ = test
    count = len(cells)
    below, high = _best_end(sums, 0, 1, count, whole, floor)
    above, low = _best_end(sums, count, 1, count, whole, floor)
    # Without missing values the two sides of a cut score alike, and the smaller is cheaper to match.
    lower = below > above * (1.001 if 2 * sums[high, 1] > whole else 0.999)
    chosen = [(0.0, 0, high) if lower else (0.0, low, count)]
    stretches = [(1, count - 1)]
    while two_ends and stretches and len(chosen) <= RANGES_PER_COLUMN:
        first, end = stretches.pop(0)
        score, low, high = _best_interval(sums, first, end, whole, floor, least)
        if score - TWO_ENDS_DISCOUNT > least:
            chosen.append((TWO_ENDS_DISCOUNT, low, high))
            stretches.append((first, low))
            stretches.append((high, end))
    for discount, low, high in chosen:
        # A cut lies in the middle of the gap between the parent's rows.
        first = (cells[low - 1] + cells[low] + 1) // 2 if low else start
        end = (cells[high - 1] + cells[high] + 1) // 2 if high < count else missing
        held = sums[high, 1] - sums[low, 1]
        uncentred = sums[high, 0] - sums[low, 0] + held * gradient / whole
        _offer(uncentred, held, first, end, discount, everywhere, test, found)


@compiled(nogil=True, error_model="numpy")
def _offer(
    gradient: float,
    curvature: float,
    first: int,
    end: int,
    discount: float,
    everywhere: np.ndarray,
    test: tuple,
    found: list,
) -> None:
    parent, parent_gradient, parent_curvature, floor, least, rate, rigidity = test
    both, of_parent = complex(gradient, curvature), complex(parent_gradient, parent_curvature)
    of_run, of_all = rate * (everywhere[end] - everywhere[first]), rate * everywhere[-1]
    only_parent, only_run = of_parent - both, of_run - both
    neither = of_all - of_parent - only_run
    if only_parent.imag <= EMPTY * parent_curvature:
        return
    weights = 1 / curvature + 1 / only_parent.imag
    contrast = gradient / curvature - only_parent.real / only_parent.imag
    if (of_all - of_parent).imag > LEAST_OUTSIDE * of_all.imag:
        if min(only_run.imag, neither.imag) <= EMPTY * curvature:
            return
        weights += 1 / only_run.imag + 1 / neither.imag
        contrast -= only_run.real / only_run.imag - neither.real / neither.imag
    if contrast * gradient <= 0:
        return
    free = 1 / weights + rigidity * (curvature - 1 / weights)
    score = min(abs(contrast) / weights, abs(gradient)) ** 2 / (free + floor) - discount
    if score > least:
        found.append((parent, float(first), float(end), score, free / curvature))


@compiled(nogil=True, error_model="numpy")
def _best_end(
    sums: np.ndarray, fixed: int, first: int, end: int, whole: float, floor: float
) -> tuple[float, int]:
    best, place = 0.0, first
    for at in range(first, end):
        score = _score(sums[at, 0] - sums[fixed, 0], abs(sums[at, 1] - sums[fixed, 1]), whole, floor)
        if score > best:
            best, place = score, at
    return best, place


@compiled(nogil=True, error_model="numpy")
def _best_interval(
    sums: np.ndarray, first: int, end: int, whole: float, floor: float, least: float
) -> tuple[float, int, int]:
    """Scans intervals of doubling widths, then moves each end of the best (Arias-Castro et al. 2005)."""
    best, low, high, width = 0.0, first, end, 1
    while width <= end - first:
        for at in range(first, end - width + 1, max(1, width // 4)):
            score = _score(sums[at + width, 0] - sums[at, 0], sums[at + width, 1] - sums[at, 1], whole, floor)
            if score > best:
                best, low, high = score, at, at + width
        width *= 2
    if best > least / 2:
        width = high - low
        best, low = _best_end(sums, high, max(first, low - width), high, whole, floor)
        best, high = _best_end(sums, low, low + 1, min(end, high + width) + 1, whole, floor)
    return best, low, high
