"""Cut points for a numeric column."""

import decimal
import math

import numpy as np

SINGLE_PRECISION = 2.0**-23  # derived: the relative step between 32-bit numbers
LEAST_GAP = 1e-5  # a cap, as a share of the column's spread, on the gaps that are taken for rounding


def cut_points(values: np.ndarray, counts: np.ndarray, bins: int) -> list[float]:
    """Short, finite cuts between intervals of about equally many rows. `values` are distinct and rising."""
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
    finite = sorted(cut for cut in cuts if math.isfinite(cut))
    return finite if (values == np.floor(values)).all() else _clear_of(values[np.isfinite(values)], finite)


def significant_digits(cut: float) -> int:
    return len(decimal.Decimal(repr(cut)).normalize().as_tuple().digits)


def _clear_of(values: np.ndarray, cuts: list[float]) -> list[float]:
    """
    Moves each cut that a value could cross by rounding into the middle half of its gap. Zero stays, being
    exact in every type, as a column of whole numbers is.
    """
    rounding = np.minimum(SINGLE_PRECISION * np.abs(values), LEAST_GAP * (values[-1] - values[0]))
    gaps = np.flatnonzero(np.diff(values) > rounding[1:])
    floors, ceilings = values[gaps] + rounding[gaps], values[gaps + 1] - rounding[gaps + 1]
    moved = set()
    for cut, at in zip(cuts, np.searchsorted(ceilings, cuts, "right"), strict=True):
        if cut == 0 or cut >= values[-1] or (at < len(gaps) and cut > floors[at]):
            moved.add(cut)
        elif at < len(gaps):
            low, high = values[gaps[at]].item(), values[gaps[at] + 1].item()
            moved.add(_roundest(0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high))
    return sorted(moved)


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
