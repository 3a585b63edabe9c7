"""
The compiled loops of growth. A set of rows is summed up as one complex number, its gradient plus i times
its curvature, so that one addition serves for both.
"""

import numpy as np
from numba import njit

from dac_tasks.rules.bits import lowest_bit
from dac_tasks.rules.scorecard.rowsets import add_points, intersect, sum_values

BINS = 32
DAMPING = 0.5  # the share of an admitted rule's effect that is taken out of the residuals


@njit(cache=True, error_model="numpy")
def _contrast(
    both: complex, parent: complex, child: complex, whole: complex, rigidity: float, floor: float
) -> tuple[float, float]:
    """
    The gradient and curvature of "parent and child" in their 2x2 table. `rigidity` is 0 if the points of
    each alone are free to make up for the new rule, and 1 if they are not.
    """
    only_parent, only_child = parent - both, child - both
    neither = whole - parent - only_child
    if min(both.imag, only_parent.imag, only_child.imag, neither.imag) <= 1e-4 * parent.imag + 1e-9:
        return 0.0, 1.0
    alone = both.imag * (1 - both.imag / whole.imag)
    if rigidity == 1:
        return both.real, alone + floor
    a, b, c, d = 1 / both.imag, 1 / only_parent.imag, 1 / only_child.imag, 1 / neither.imag
    free = 1 / (a + b + c + d)
    pull = free * (both.real * a - only_parent.real * b - only_child.real * c + neither.real * d)
    if pull * both.real <= 0:
        return 0.0, 1.0
    return (pull if abs(pull) < abs(both.real) else both.real), free + rigidity * (alone - free) + floor


@njit(cache=True)
def _running_sums(matching: np.ndarray, bins: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each column and bin, the sum over the matching rows that lie in earlier bins."""
    rows, columns = bins.shape
    members, count = np.empty(len(matching) * 64, np.uint32), 0
    for word in range(len(matching)):
        left = matching[word]
        while left:
            members[count] = word * 64 + lowest_bit(left)
            count += members[count] < rows
            left &= left - np.uint64(1)
    histogram = np.zeros(columns * BINS, np.complex64)
    for row in members[:count]:
        value = values[row]
        for column in range(columns):
            histogram[np.uint64(column * BINS + bins[row, column])] += value
    below = np.zeros((columns, BINS + 1), np.complex128)
    for column in range(columns):
        for slot in range(BINS):
            below[column, slot + 1] = below[column, slot] + histogram[column * BINS + slot]
    return below


@njit(cache=True)
def best_children(
    sets: np.ndarray,
    parents: np.ndarray,
    bins: np.ndarray,
    runs: np.ndarray,
    values: np.ndarray,
    rigidity: float,
    floor: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each parent and column, the best of the conditions in `runs`, and its squared strength."""
    best = np.zeros((len(parents), bins.shape[1]), np.int64)
    scores = np.zeros((len(parents), bins.shape[1]))
    matching = np.full(sets.shape[1], ~np.uint64(0))
    overall = _running_sums(matching, bins, values)
    for parent in range(len(parents)):
        intersect(sets, parents, parent, 0, matching)
        below = _running_sums(matching, bins, values)
        for child in range(len(runs)):
            column, first, end = runs[child, 0], runs[child, 1], runs[child, 2]
            both, alone = (
                below[column, end] - below[column, first],
                overall[column, end] - overall[column, first],
            )
            pull, curvature = _contrast(
                both, below[column, BINS], alone, overall[column, BINS], rigidity, floor
            )
            if pull**2 > scores[parent, column] * curvature:
                best[parent, column], scores[parent, column] = child, pull**2 / curvature
    return best, scores


@njit(cache=True, error_model="numpy", fastmath=True)
def admit(
    sets: np.ndarray,
    candidates: np.ndarray,
    gradients: np.ndarray,
    curvatures: np.ndarray,
    bar: float,
    most: int,
    rigidity: float,
    floor: float,
) -> tuple[np.ndarray, np.ndarray]:
    """
    Each candidate's spread and strength, or zeros. The last term is the child. Every rule that passes
    changes `gradients`, so that its near copies do not pass too.
    """
    spreads, strengths = np.zeros(len(candidates)), np.zeros(len(candidates))
    trio = np.full((3, candidates.shape[1]), -1, np.int32)
    moves, shifts = np.empty(len(gradients), np.float32), np.empty(3, np.float32)
    gradient = curvature = 0.0
    for row in range(len(gradients)):
        gradient, curvature = gradient + gradients[row], curvature + curvatures[row]
    whole = complex(gradient, curvature)
    for candidate in range(len(candidates)):
        for term in range(trio.shape[1]):
            trio[0, term] = trio[1 + (term == trio.shape[1] - 1), term] = candidates[candidate, term]
        pulls, weights = sum_values(sets, trio, gradients), sum_values(sets, trio, curvatures)
        both, parent, child = (
            pulls[0] + 1j * weights[0],
            pulls[1] + 1j * weights[1],
            pulls[2] + 1j * weights[2],
        )
        pull, curvature = _contrast(both, parent, child, whole, rigidity, floor)
        if pull**2 <= bar**2 * curvature:
            continue
        spreads[candidate], strengths[candidate] = curvature**0.5, abs(pull) / curvature**0.5
        most -= 1
        if most == 0:
            break
        a, b, c = 1 / both.imag, 1 / (parent - both).imag, 1 / (child - both).imag
        d = 1 / (whole - parent - child + both).imag
        step = -DAMPING * pull / curvature / (a + b + c + d)
        shifts[0], shifts[1], shifts[2] = step * (a + b + c + d), -step * (b + d), -step * (c + d)
        for row in range(len(moves)):
            moves[row] = step * d
        add_points(sets, trio, shifts, moves)
        for row in range(len(moves)):
            gradients[row] += curvatures[row] * moves[row]
    return spreads, strengths
