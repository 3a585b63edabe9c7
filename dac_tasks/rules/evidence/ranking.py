"""The rows of each distinct score. Rankings of parts of the rows merge, in bounded memory."""

from typing import NamedTuple

import numpy as np

MOST_SCORES = 2**18  # a cap on memory; more are rounded, so that the closest ones tie


class Ranking(NamedTuple):
    scores: np.ndarray  # distinct and rising
    positives: np.ndarray
    negatives: np.ndarray
    dropped: int = 0  # the last bits that every score has lost

    @classmethod
    def of(cls, scores: np.ndarray, is_positive: np.ndarray, weights: np.ndarray | None = None) -> "Ranking":
        if weights is not None:
            return _summed(scores, weights * is_positive, weights * ~is_positive)
        distinct, rows = np.unique(scores, return_counts=True)
        of_positives, counts = np.unique(scores[is_positive], return_counts=True)
        positives = np.zeros(len(distinct))
        positives[np.searchsorted(distinct, of_positives)] = counts
        return cls(distinct, positives, rows - positives)

    def merged(self, other: "Ranking", most: int = MOST_SCORES) -> "Ranking":
        """It drops the fewest bits that leave at most so many scores, whatever the order of the merges."""
        dropped = max(self.dropped, other.dropped)
        scores, positives, negatives = map(np.concatenate, zip(self[:3], other[:3], strict=True))
        whole = _summed(_rounded(scores, dropped), positives, negatives)
        if len(whole.scores) <= most:
            return whole._replace(dropped=dropped)
        while np.count_nonzero(np.diff(_rounded(whole.scores, dropped))) >= most:
            dropped += 1
        return _summed(_rounded(whole.scores, dropped), *whole[1:3])._replace(dropped=dropped)

    @property
    def rows(self) -> np.ndarray:
        return self.positives + self.negatives

    @property
    def auroc(self) -> float | None:
        """None if the rows are all of one kind."""
        pairs = float(self.positives.sum() * self.negatives.sum())
        wins = float((self.positives * (self.negatives.cumsum() - self.negatives / 2)).sum())
        return min(wins / pairs, 1.0) if pairs else None

    @property
    def ks(self) -> float | None:
        """Kolmogorov and Smirnov's largest distance between the two kinds' distributions."""
        positives, negatives = self.positives.cumsum(), self.negatives.cumsum()
        if not (positives[-1] and negatives[-1]):
            return None
        return float(np.abs(positives / positives[-1] - negatives / negatives[-1]).max())

    @property
    def average_precision(self) -> float | None:
        """The mean, over the positive rows, of the precision at their own score."""
        positives, rows = self.positives[::-1], self.rows[::-1]
        if not (positives.any() and self.negatives.any()):
            return None
        return float((positives * positives.cumsum() / rows.cumsum()).sum() / positives.sum())

    def joined(self, starts: np.ndarray) -> "Ranking":
        """With the scores from each start to the next taken for the lowest of them."""
        return Ranking(
            self.scores[starts],
            np.add.reduceat(self.positives, starts),
            np.add.reduceat(self.negatives, starts),
        )


def even_starts(sizes: np.ndarray, most: int) -> np.ndarray:
    """Where at most so many runs of about equal size start."""
    slots = (sizes.cumsum() - sizes) * most // sizes.sum()
    return np.flatnonzero(np.diff(slots, prepend=-1) > 0)


def _summed(scores: np.ndarray, positives: np.ndarray, negatives: np.ndarray) -> Ranking:
    order = np.argsort(scores, kind="stable")  # which is quick on runs that are in order already
    rows = Ranking(scores[order], positives[order].astype(np.float64), negatives[order].astype(np.float64))
    return rows.joined(np.flatnonzero(np.diff(rows.scores, prepend=-np.inf)))


def _rounded(scores: np.ndarray, dropped: int) -> np.ndarray:
    """Towards the nearer of 0 and 1, so that scores near either stay apart."""
    if not dropped:
        return scores
    bits = np.minimum(scores, 1 - scores).view(np.uint64)
    nearer = (bits >> np.uint64(dropped) << np.uint64(dropped)).view(np.float64)
    return np.where(scores > 0.5, 1 - nearer, nearer)
