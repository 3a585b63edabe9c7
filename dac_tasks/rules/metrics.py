"""
Exact AUROC, log loss and calibration, from parts that can be computed apart and merged.

Rows become a `Ranking` of their distinct scores. Rankings of the same range of scores merge, a merged one
shrinks to a small `Stretch`, and the stretches of all ranges, in rising order, give the exact figures.
"""

import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

CURVE_POINTS = 100
CALIBRATION_BINS = 10
LEAST_PROBABILITY = 1e-15


class Ranking(NamedTuple):
    scores: np.ndarray  # distinct and rising
    positives: np.ndarray
    negatives: np.ndarray


class Stretch(NamedTuple):
    twice_wins: float  # over pairs of a positive and a negative row in the stretch; a tie counts one
    groups: np.ndarray  # in rising order of score: positives, negatives, sum of scores


def rank(scores: np.ndarray, is_positive: np.ndarray, weights: np.ndarray | None = None) -> Ranking:
    """`weights` are above zero."""
    if weights is not None:
        return merge([Ranking(scores, weights * is_positive, weights * ~is_positive)])
    distinct, rows = np.unique(scores, return_counts=True)
    of_positives, counts = np.unique(scores[is_positive], return_counts=True)
    positives = np.zeros(len(distinct), np.int64)
    positives[np.searchsorted(distinct, of_positives)] = counts
    return Ranking(distinct, positives, rows - positives)


def merge(rankings: Sequence[Ranking]) -> Ranking:
    scores, positives, negatives = (np.concatenate(parts) for parts in zip(*rankings, strict=True))
    distinct, slot = np.unique(scores, return_inverse=True)
    return Ranking(distinct, *(np.bincount(slot, rows).astype(rows.dtype) for rows in (positives, negatives)))


def shrink(ranking: Ranking) -> Stretch:
    scores, positives, negatives = ranking
    twice_wins = (positives @ (2 * np.cumsum(negatives) - negatives)).item()
    groups = np.column_stack([positives, negatives, scores * (positives + negatives)])
    return Stretch(twice_wins, _regroup(groups, CURVE_POINTS))


def _regroup(groups: np.ndarray, most: int) -> np.ndarray:
    """Joins neighbours into at most so many groups of about equal rows."""
    if not len(groups):
        return groups
    rows = groups[:, 0] + groups[:, 1]
    slot = (np.cumsum(rows) - rows) * most // rows.sum()
    return np.add.reduceat(groups, np.flatnonzero(np.diff(slot, prepend=-1)))


def area(stretches: Sequence[Stretch]) -> float | None:
    """The AUROC, or None if the rows are all of one kind."""
    twice_wins: float = 0
    positives = negatives = 0.0
    for stretch in stretches:
        own_positives, own_negatives = stretch.groups[:, :2].sum(axis=0).tolist()
        twice_wins += stretch.twice_wins + 2 * own_positives * negatives
        positives, negatives = positives + own_positives, negatives + own_negatives
    return twice_wins / (2 * positives * negatives) if positives and negatives else None


def ranked_classes(classes: int, positive: int) -> list[int]:
    """Beyond two classes, AUROC is the mean of each class against the rest."""
    return [positive] if classes == 2 else list(range(classes))


def row_losses(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return -np.log(np.maximum(scores[np.arange(len(labels)), labels], LEAST_PROBABILITY))


def row_sums(scores: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Rows, summed log loss and correct predictions: these add up over parts."""
    terms = np.ones(len(labels)), row_losses(scores, labels), scores.argmax(axis=1) == labels
    return np.array([(term if weights is None else term * weights).sum() for term in terms])


def figures(stretches: dict[int, list[Stretch]], sums: np.ndarray, positive: int) -> dict[str, Any]:
    """The figures of at least one row. `stretches` has an entry for each of the `ranked_classes`."""
    areas = [value for value in map(area, stretches.values()) if value is not None]
    rows, loss, correct = sums.tolist()
    groups = np.concatenate([stretch.groups for stretch in stretches[positive]])
    positives, _, score_sum = groups.sum(axis=0).tolist()
    falling = np.cumsum(np.vstack([[0, 0], _regroup(groups, CURVE_POINTS)[::-1, [1, 0]]]), axis=0)
    return {
        "rows": round(rows),
        "auroc": statistics.fmean(areas) if areas else None,
        "log_loss": loss / rows,
        "accuracy": correct / rows,
        "mean_score": score_sum / rows,
        "positive_rate": positives / rows,
        "roc": np.round(falling / np.where(falling[-1], falling[-1], 1), 5).tolist(),
        "calibration": [
            {"rows": round(hits + misses), "score": total / (hits + misses), "rate": hits / (hits + misses)}
            for hits, misses, total in _regroup(groups, CALIBRATION_BINS).tolist()
        ],
    }


def measure(
    scores: np.ndarray, labels: np.ndarray, positive: int, weights: np.ndarray | None = None
) -> dict[str, Any]:
    """The figures of rows that fit in memory."""
    if weights is not None:
        scores, labels, weights = scores[weights > 0], labels[weights > 0], weights[weights > 0]
    stretches = {
        label: [shrink(rank(scores[:, label], labels == label, weights))]
        for label in ranked_classes(scores.shape[1], positive)
    }
    return figures(stretches, row_sums(scores, labels, weights), positive)


def auroc_with_interval(measured: dict[str, Any]) -> tuple[float, float, float]:
    """
    From the `figures` of independent rows of two classes, with the ends of its 95% interval (DeLong et al.
    1988). A row's placement among the other class is taken as the middle of its step of the ROC curve.
    """
    curve, auroc = np.array(measured["roc"]), measured["auroc"]
    (negatives, positives), (above, beaten) = np.diff(curve, axis=0).T, (curve[1:] + curve[:-1]).T / 2
    spreads = positives @ (1 - above - auroc) ** 2, negatives @ (beaten - auroc) ** 2
    rate, rows = measured["positive_rate"], measured["rows"]
    reach = statistics.NormalDist().inv_cdf(0.975) * math.sqrt(
        (spreads[0] / rate + spreads[1] / (1 - rate)) / rows
    )
    return auroc, auroc - reach, auroc + reach


def mean_with_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The mean of at least two values, and the ends of its 95% Student-t interval."""
    from scipy.special import stdtrit

    mean = statistics.fmean(values)
    reach = float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values))
    return mean, mean - reach, mean + reach
