"""The population stability index, and how large it gets by chance."""

import numpy as np
from scipy.special import chdtri

FALSE_ALARMS = 1e-5  # a cap, for one column on one day: with 40 columns, one in seven years


def psi(expected: np.ndarray, actual: np.ndarray, expected_rows: float, actual_rows: float) -> float:
    """
    The sum of (a - e) ln(a / e) over the bins' shares. An empty bin counts as half a row, or as the other
    side's share if that is less, so the index is always finite.
    """
    used = (expected > 0) | (actual > 0)
    expected, actual = expected[used], actual[used]
    e = np.where(expected > 0, expected, np.minimum(0.5 / expected_rows, actual))
    a = np.where(actual > 0, actual, np.minimum(0.5 / actual_rows, expected))
    return float(((a - e) * np.log(a / e)).sum())


def chance_level(bins: int, expected_rows: float, actual_rows: float) -> float:
    """Between samples of one population, PSI is about (1/n + 1/m) times a chi-squared of bins - 1 degrees."""
    return float(chdtri(max(bins - 1, 1), FALSE_ALARMS)) * (1 / expected_rows + 1 / actual_rows)
