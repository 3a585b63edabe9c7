"""A model's figures on labelled rows, from counts that can be taken of parts of the rows and merged."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.rules.evidence.ranking import MOST_SCORES, Ranking, even_starts

CURVE_POINTS, BANDS = 100, 10  # caps
LEAST_PROBABILITY = 1e-15
DIGITS = 12  # of a mean, so that the order in which its parts were summed does not show


class Outcomes(NamedTuple):
    """Labelled rows as one model scores them. Classes go by their position in that model."""

    scores: np.ndarray  # a column for each class
    positive: int
    labels: np.ndarray
    predictions: np.ndarray
    weights: np.ndarray | None = None  # above 0
    parts: np.ndarray | None = None  # the independent rows that each stands for; None is one
    units: np.ndarray | None = None  # equal for rows that belong together; None if none do
    columns: pa.Table | None = None  # by which the rows are sliced
    blocks: np.ndarray | None = None  # of later rows: each one's block of time, below `order.BLOCKS`

    def taken(self, rows: np.ndarray) -> "Outcomes":
        """Without the columns and blocks."""
        lines = self.labels, self.predictions, self.weights, self.parts, self.units
        own: Any = (None if line is None else line[rows] for line in lines)
        return Outcomes(self.scores[rows], self.positive, *own)

    @property
    def ranked_classes(self) -> Sequence[int]:
        """Beyond two classes, AUROC is the mean of each class against the rest."""
        return [self.positive] if self.scores.shape[1] == 2 else range(self.scores.shape[1])

    @property
    def losses(self) -> np.ndarray:
        return -np.log(np.maximum(self.scores[np.arange(len(self.labels)), self.labels], LEAST_PROBABILITY))

    @property
    def variance_weights(self) -> np.ndarray | None:
        """The variance of a weighted sum over independent rows is the sum of these times the rows' own."""
        if self.weights is None:
            return None
        return self.weights**2 if self.parts is None else self.weights**2 / self.parts


class Sums(NamedTuple):
    rows: float
    loss: float
    correct: float
    score: float
    flagged: float  # predicted to be positive
    hits: float  # and positive
    variance: float  # of the positive rows' weight, if the scores are right


class ScoreCounts(NamedTuple):
    rankings: dict[int, Ranking]  # of each of the ranked classes
    positive: int
    sums: Sums
    seen: np.ndarray  # each class's independent rows, whatever their weights
    most_scores: int

    @classmethod
    def of(cls, outcomes: Outcomes, most_scores: int = MOST_SCORES) -> "ScoreCounts":
        """Of at least one row."""
        scores, positive, labels, predictions, weights, parts, *_ = outcomes
        ranked = outcomes.ranked_classes
        own, is_positive, is_flagged = scores[:, positive], labels == positive, predictions == positive
        ones = np.ones(len(labels))
        terms = ones, outcomes.losses, predictions == labels, own, is_flagged, is_flagged & is_positive
        totals = [_weighted_sum(term, weights) for term in terms]
        seen = np.array([_weighted_sum(labels == label, parts) for label in range(scores.shape[1])])
        sums = Sums._make([*totals, _weighted_sum(own * (1 - own), outcomes.variance_weights)])
        rankings = {label: Ranking.of(scores[:, label], labels == label, weights) for label in ranked}
        return cls(rankings, positive, sums, seen, max(most_scores // len(ranked), CURVE_POINTS))

    def merged(self, other: "ScoreCounts") -> "ScoreCounts":
        pairs = zip(self.rankings.items(), other.rankings.values(), strict=True)
        return self._replace(
            rankings={label: own.merged(more, self.most_scores) for (label, own), more in pairs},
            sums=Sums(*np.add(self.sums, other.sums).tolist()),
            seen=self.seen + other.seen,
        )

    def figures(self) -> dict[str, Any]:
        areas = [area for ranking in self.rankings.values() if (area := ranking.auroc) is not None]
        ranking, sums = self.rankings[self.positive], self.sums
        steps = even_starts(ranking.rows, CURVE_POINTS)
        curve, positives = ranking.joined(steps), float(ranking.positives.sum())
        falling = np.cumsum([[0, 0], *np.column_stack([curve.negatives, curve.positives])[::-1]], axis=0)
        bands = _bands(ranking, steps[even_starts(curve.rows, BANDS)])
        auroc, present = statistics.fmean(areas) if areas else None, self.seen[self.seen > 0]
        return {
            "rows": round(sums.rows),
            "auroc": auroc,
            "log_loss": round(sums.loss / sums.rows, DIGITS),
            "accuracy": sums.correct / sums.rows,
            "mean_score": round(sums.score / sums.rows, DIGITS),
            "positive_rate": positives / sums.rows,
            "roc": np.round(falling / np.where(falling[-1], falling[-1], 1), 5).tolist(),
            "thresholds": [None, *curve.scores[::-1].tolist()],
            "calibration": [{name: band[name] for name in ("rows", "score", "rate")} for band in bands[::-1]],
            "gini": None if auroc is None else 2 * auroc - 1,
            "ks": ranking.ks,
            "average_precision": ranking.average_precision,
            "rarer_rows": round(present.min()) if len(present) > 1 else 0,
            "decisions": {
                "flagged": round(sums.flagged),
                "share": sums.flagged / sums.rows,
                "false_alarms": round(sums.flagged - sums.hits),
                "misses": round(positives - sums.hits),
                "precision": _ratio(sums.hits, sums.flagged),
                "recall": _ratio(sums.hits, positives),
            },
            "bands": bands,
        }


def _weighted_sum(terms: np.ndarray, weights: np.ndarray | None) -> float:
    return float((terms if weights is None else terms * weights).sum())


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _bands(ranking: Ranking, starts: np.ndarray) -> list[dict[str, Any]]:
    """From the highest scores down. `share`, `precision` and `recall` are of a band with those above it."""
    bands = ranking.joined(starts)
    totals = np.add.reduceat(ranking.scores * ranking.rows, starts)
    lines = [line[::-1] for line in (bands.scores, bands.rows, bands.positives, totals)]
    every, positives = float(bands.rows.sum()), float(bands.positives.sum())
    return [
        {
            "from": lowest,
            "rows": round(rows),
            "score": total / rows,
            "rate": hits / rows,
            "lift": _ratio(hits / rows, positives / every),
            "share": flagged / every,
            "precision": caught / flagged,
            "recall": _ratio(caught, positives),
        }
        for lowest, rows, hits, total, flagged, caught in np.column_stack(
            [*lines, lines[1].cumsum(), lines[2].cumsum()]
        ).tolist()
    ]


def measure(
    scores: np.ndarray, labels: np.ndarray, positive: int, weights: np.ndarray | None = None
) -> dict[str, Any]:
    """The figures of rows that fit in memory, where the likeliest class is predicted."""
    outcomes = Outcomes(scores, positive, labels, scores.argmax(axis=1), weights)
    return ScoreCounts.of(outcomes if weights is None else outcomes.taken(weights > 0)).figures()


def mean_with_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The mean of at least two values, and the ends of its 95% Student-t interval."""
    from scipy.special import stdtrit

    mean = statistics.fmean(values)
    reach = float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values))
    return mean, mean - reach, mean + reach
