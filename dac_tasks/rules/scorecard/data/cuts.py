"""Cut points for a numeric column."""

import math

import numpy as np


def cut_points(values: np.ndarray, counts: np.ndarray, bins: int) -> list[float]:
    """Short, finite cuts between stretches of about equally many rows. `values` are distinct and rising."""
    if len(values) <= bins:
        last = np.arange(len(values) - 1)
    else:
        # A value that fills many bins, such as zero, counts as one: the others still get fine cuts.
        weights = counts.astype(np.float64)
        for _ in range(8):
            weights = np.minimum(weights, weights.sum() / bins)
        middles = (np.cumsum(weights) - weights / 2) * bins // weights.sum()
        last = np.flatnonzero(np.diff(middles))
    # A cut may move a quarter of the way to its neighbours, for the sake of a rounder number.
    room = np.diff(np.concatenate([[-1], last, [len(values) - 1]])) // 4
    lows, highs = values[last - room[:-1]].tolist(), values[last + 1 + room[1:]].tolist()
    cuts = {_roundest(low, high) for low, high in zip(lows, highs, strict=True)}
    return sorted(cut for cut in cuts if math.isfinite(cut))


def _roundest(low: float, high: float) -> float:
    """A number with few digits that is at least `low` and below `high`."""
    if low <= 0 < high:
        return 0.0
    if math.isinf(high):
        return low
    if math.isinf(low):
        low = min(2 * high, -1.0)
    middle = low / 2 + high / 2
    for digits in range(17):
        rounded = [float(f"{near:.{digits}e}") for near in (middle, low)]
        if cuts := [cut for cut in rounded if low <= cut < high]:
            return max(cuts, key=float.is_integer)
    return low
