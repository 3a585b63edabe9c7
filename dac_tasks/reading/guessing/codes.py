"""Tells whole numbers that are codes from those that are quantities."""

import numpy as np

from dac_tasks.reading.guessing.hints import suggests_code, suggests_quantity

YEARS = (1900, 2100)
LEAST_VALUES = 6  # with fewer, ranges say all that categories could, and as briefly
ROUND_SHARE = 0.8  # of the values are multiples of ten, as one code in ten would be
ZERO_SHARE = 0.5  # of the rows are zero in an amount that is mostly absent
# Tuned on the training rows of the public tables, and on synthetic ones.
LEAST_Z, LEAST_ROUGH_SHARE = 4.0, 0.5


def holds_codes(name: str, numbers: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> bool:
    """`numbers` are whole and present, from rows that are independent, and `labels` count from 0."""
    values, places = np.unique(numbers, return_inverse=True)
    counts = np.bincount(places, weights)
    if suggests_code(name):
        return len(values) > 2
    if len(values) < LEAST_VALUES or suggests_quantity(name):
        return False
    is_year = YEARS[0] <= values[0] and values[-1] <= YEARS[1]
    is_round = np.mean(values % 10 == 0) >= ROUND_SHARE and len(values) > 2 * LEAST_VALUES
    if is_year or is_round or values[0] < -1 or counts[values == 0].sum() > ZERO_SHARE * counts.sum():
        return False
    commonest = np.argsort(-np.bincount(labels))[: 1 if labels.max() == 1 else 3]
    return any(_is_rough(np.bincount(places, weights * (labels == label)), counts) for label in commonest)


def _is_rough(hits: np.ndarray, rows: np.ndarray) -> bool:
    """
    Whether neighbouring values differ in their class rate about as much as any two do (von Neumann 1941).
    Each value's rate is compared with the mean of its two neighbours', which a trend or a curve leaves alike.
    By the method of moments (DerSimonian and Laird 1986), the excess of those contrasts over sampling noise
    estimates the variance that order does not explain, and that of the rates themselves the whole variance.
    """
    rate = hits.sum() / rows.sum()
    if not 0 < rate < 1:
        return False
    rates, noise = hits / rows, rate * (1 - rate) / rows
    whole = (((rates - rate) ** 2 / noise).sum() - len(rows) + 1) / (1 / noise).sum()
    contrasts = rates[1:-1] - (rates[:-2] + rates[2:]) / 2
    weights = 1 / (noise[1:-1] + (noise[:-2] + noise[2:]) / 4)
    excess = weights * contrasts**2 - 1
    # Values with more rows tell more, up to where their own spread outweighs the noise.
    trust = weights / (1 + 1.5 * max(whole, 0) * weights)
    rough = (trust * excess).sum() / (1.5 * (trust * weights).sum())
    z = (trust * excess).sum() / (
        2 * np.sqrt((trust**2).sum())
    )  # contrasts overlap, which doubles the variance
    # One sharp step or spike, as at a legal age, makes a few large contrasts; codes make many.
    is_spread = np.sort(trust * excess)[:-3].sum() > 0 or len(rows) < 2 * LEAST_VALUES
    return bool(z > LEAST_Z and rough > LEAST_ROUGH_SHARE * whole and is_spread)
