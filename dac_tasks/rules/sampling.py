"""
Subsampling, folds and bags. Each is a function of a row's id and the seed, so none depends on how
the rows are spread over files, tasks or cores. A row's id is its position among all the input's rows.
"""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.settings import Settings

ROWS_PER_SMALL_BAG = 5_000
ROWS_PER_LARGE_BAG = 2_000_000
SCORECARD_NEGATIVE_RATIO = 5
SCORECARD_CLASS_FLOOR = 1_000_000
NORMAL_VARIANCE = 25  # a cap on the steps of an exact binomial draw


def uniform(ids: np.ndarray, seed: int, purpose: str) -> np.ndarray:
    """A number in [0, 1) for each id, independent between seeds and purposes."""
    stream = scramble(np.array([seed << 32 | zlib.crc32(purpose.encode())], np.uint64))
    state = ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + stream
    return (scramble(state) >> np.uint64(11)) / 2.0**53


def scramble(state: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64. NumPy's generators do not promise one stream in every release."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


class Rates(NamedTuple):
    """The share of each class that is kept for training, and the share that feeds the bags."""

    kept: list[float]
    mined: list[float]


def sampling_rates(counts: Sequence[int], settings: Settings) -> Rates:
    rarest = min(counts)
    if settings.negative_ratio is not None:
        cap = settings.negative_ratio * rarest or math.inf
    elif settings.preset == "paper":
        cap = rarest
    else:
        cap = max(SCORECARD_NEGATIVE_RATIO * rarest, SCORECARD_CLASS_FLOOR)
    kept = [1.0 if count == rarest else min(1.0, cap / count) for count in counts]
    if settings.preset == "paper":
        return Rates(kept, kept)
    # Points gain from more negatives, but CAP-growth finds a rare class's rules only in balanced bags.
    return Rates(kept, [min(rate, rarest / count) for rate, count in zip(kept, counts, strict=True)])


def sampled(ids: np.ndarray, labels: np.ndarray, rates: Sequence[float], seed: int) -> np.ndarray:
    """Which rows are kept. Lower rates keep a subset of what higher ones keep."""
    return uniform(ids, seed, "subsample") < np.array(rates)[labels]


def fold_of(ids: np.ndarray, folds: int, seed: int) -> np.ndarray:
    return (uniform(ids, seed, "fold") * folds).astype(np.int8)


def binomial(trials: np.ndarray, chance: float, draws: np.ndarray) -> np.ndarray:
    """The successes that uniform `draws` stand for; low draws have many. Normal at a large variance."""
    from scipy.special import ndtri

    if chance >= 1 or chance <= 0:
        return trials * (chance >= 1)
    variances = trials * chance * (1 - chance)
    normal = np.clip(np.rint(trials * chance - ndtri(np.maximum(draws, 1e-12)) * variances**0.5), 0, trials)
    successes, left = (
        np.where(variances > NORMAL_VARIANCE, normal, 0),
        np.flatnonzero(variances <= NORMAL_VARIANCE),
    )
    mass = (1 - chance) ** trials[left]
    above = 1 - mass  # the chance of more successes than so far
    while (more := (draws[left] < above) & (successes[left] < trials[left])).any():
        left, mass, above = left[more], mass[more], above[more]
        mass = mass * (trials[left] - successes[left]) / (successes[left] + 1) * chance / (1 - chance)
        successes[left] += 1
        above = above - mass
    return successes


def bag_count(rows: int, settings: Settings) -> int:
    if settings.bags is not None:
        return settings.bags
    return max(1, min(10, rows // ROWS_PER_SMALL_BAG), math.ceil(rows / ROWS_PER_LARGE_BAG))


def draw_bags(ids: np.ndarray, bags: int, settings: Settings) -> list[np.ndarray]:
    """Each bag's rows, as positions in `ids`, drawn with replacement."""
    if bags == 1 and settings.sample_ratio in (None, 1.0):
        return [np.arange(len(ids))]
    # A Poisson count dealt evenly among the bags equals one Poisson draw for each bag, at a cost per row.
    mean = 1.0 if settings.sample_ratio is None else settings.sample_ratio * bags
    counts = range(int(mean + 12 * math.sqrt(mean)) + 20)
    odds = [math.exp(count * math.log(mean) - mean - math.lgamma(count + 1)) for count in counts]
    copies = np.searchsorted(np.cumsum(odds), uniform(ids, settings.seed, "copies"), side="right")
    rows = np.repeat(np.arange(len(ids)), copies)
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(copies) - copies, copies)
    bag = (uniform(ids[rows] * (len(counts) + 1) + copy, settings.seed, "bag") * bags).astype(np.int32)
    order = np.argsort(bag.astype(np.min_scalar_type(bags)), kind="stable")  # narrow keys get a radix sort
    return np.split(rows[order], np.cumsum(np.bincount(bag, minlength=bags))[:-1])


def bag_columns(columns: Sequence[str], bag: int, settings: Settings) -> list[str]:
    seen = max(1, round(settings.column_fraction * len(columns)))
    order = np.argsort(uniform(np.arange(len(columns)), settings.seed, f"columns of bag {bag}"))
    return [columns[position] for position in sorted(order[:seen])]
