"""Tells whole numbers that are codes from those that are quantities."""

import numpy as np

from dac_tasks.reading.guessing.hints import suggests_code, suggests_quantity

YEARS = (1900, 2100)
LEAST_VALUES = 6  # with fewer, ranges say all that categories could, and as briefly
ROUND_SHARE = 0.8  # of the values are multiples of ten, as one code in ten would be
ZERO_SHARE = 0.5  # of the rows are 0 or -1 in an amount that is mostly absent
# Tuned on the training rows of the public tables, and on synthetic ones.
THINNING, SPARSE, PEAKED, NEIGHBOURS = 0.9, 30, 3.0, 15
# By a column's look, the least z of its roughness and the least rough share of its effect.
SCATTERED_BAR, PLAIN_BAR, COUNT_BAR = (1.5, 0.25), (4.0, 0.5), (6.0, 0.5)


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
    if is_year or is_round or values[0] < -1 or counts[values <= 0].sum() > ZERO_SHARE * counts.sum():
        return False
    commonest = np.argsort(-np.bincount(labels))[: 1 if labels.max() == 1 else 3]
    # The look is a prior. Counts start at nothing and thin out; ids lie far apart, and a few are very common.
    is_count = values[0] <= 1 and counts[: len(counts) // 2].sum() > THINNING * counts.sum()
    is_scattered = (
        not is_count and values[-1] - values[0] > SPARSE * len(values) and _has_scattered_peaks(counts)
    )
    bar = SCATTERED_BAR if is_scattered else COUNT_BAR if is_count else PLAIN_BAR
    hits = (np.bincount(places, weights * (labels == label)) for label in commonest)
    return any(_is_rough(own, counts, *bar) for own in hits)


def _has_scattered_peaks(counts: np.ndarray) -> bool:
    """Whether a value's rows are far from its neighbours' in number, which no smooth density allows."""
    pairs = counts[1:] + counts[:-1]
    return len(counts) > 2 * LEAST_VALUES and bool(np.mean(np.diff(counts) ** 2 / pairs) > PEAKED)


def _is_rough(hits: np.ndarray, rows: np.ndarray, least_z: float, least_share: float) -> bool:
    """
    Whether neighbouring values differ in their class rate about as much as any two do (von Neumann 1941).
    Each value's rate is compared with the mean of its two neighbours', which a trend or a curve leaves alike.
    By the method of moments (DerSimonian and Laird 1986), the excess of those contrasts over sampling noise
    estimates the variance that order does not explain, and that of the rates themselves the whole variance.
    """
    rate = hits.sum() / rows.sum()
    if not 0 < rate < 1:
        return False
    rates = hits / rows
    # Where the rate is nearer a half than overall, chance alone makes the values differ more.
    reach = max(NEIGHBOURS, len(rates) // 10)
    nearby = np.convolve(np.pad(rates, reach, "reflect"), np.ones(2 * reach + 1) / (2 * reach + 1), "valid")
    noise = np.maximum(rate * (1 - rate), nearby * (1 - nearby)) / rows
    whole = (((rates - rate) ** 2 / noise).sum() - len(rows) + 1) / (1 / noise).sum()
    contrasts = rates[1:-1] - (rates[:-2] + rates[2:]) / 2
    weights = 1 / (noise[1:-1] + (noise[:-2] + noise[2:]) / 4)
    excess = weights * contrasts**2 - 1
    # Values with more rows tell more, up to where their own spread outweighs the noise.
    trust = weights / (1 + 1.5 * max(whole, 0) * weights)
    rough = (trust * excess).sum() / (1.5 * (trust * weights).sum())
    # Contrasts overlap, which doubles the variance.
    z = (trust * excess).sum() / (2 * np.sqrt((trust**2).sum()))
    # One sharp step or spike, as at a legal age, makes a few large contrasts; codes make many.
    is_spread = np.sort(trust * excess)[:-3].sum() > 0 or len(rows) < 2 * LEAST_VALUES
    return bool(z > least_z and rough > least_share * whole and is_spread)
