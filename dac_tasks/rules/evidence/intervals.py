"""
Standard errors from the rows. An AUROC is, to first order, a sum of one term for each row: its placement
among the other class less the AUROC, over its own class's rows (DeLong et al. 1988). The variance is the sum
of the terms' squares. Rows of one unit add their terms up first (Obuchowski 1997), and for the difference of
two models a row's two terms are subtracted first.

Later rows also vary with the times. So their terms are summed in a few blocks of time as well (Carlstein
1986), and the larger of the two errors counts.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.evidence.ranking import Ranking, even_starts
from dac_tasks.rules.metrics import Outcomes
from dac_tasks.rules.order import BLOCKS
from dac_tasks.rules.sampling import scramble

STEPS = 2_000  # a cap: a placement is known to one part in so many
BUCKETS = 4_096  # a cap: units are summed in so many at random, which blurs a standard error by 1%
LEAST_BLOCKS = 4  # a cap: fewer say too little of how they vary
Z = statistics.NormalDist().inv_cdf(0.975)
DECIMALS = 6


class Influences(NamedTuple):
    """Of one class's AUROC, for a row of weight 1."""

    scores: np.ndarray  # the lowest of each step
    terms: np.ndarray  # a line for the other rows, and one for those of the class


def auroc_terms(rankings: Mapping[int, Ranking]) -> dict[int, Influences]:
    """Their sum over the classes is the term of the mean AUROC."""
    ranked, found = {label: own for label, own in rankings.items() if own.auroc is not None}, {}
    for label, ranking in ranked.items():
        positives, negatives = ranking.positives.sum(), ranking.negatives.sum()
        steps = ranking.joined(
            even_starts(ranking.positives / positives + ranking.negatives / negatives, STEPS)
        )
        beaten = (steps.negatives.cumsum() - steps.negatives / 2) / negatives
        above = 1 - (steps.positives.cumsum() - steps.positives / 2) / positives
        terms = np.array([(above - steps.auroc) / negatives, (beaten - steps.auroc) / positives])
        found[label] = Influences(steps.scores, terms / len(ranked))
    return found


def row_terms(by_class: Mapping[int, Influences], outcomes: Outcomes) -> np.ndarray:
    found = np.zeros(len(outcomes.labels))
    for label, (scores, terms) in by_class.items():
        steps = np.maximum(np.searchsorted(scores, outcomes.scores[:, label], "right") - 1, 0)
        found += terms[(outcomes.labels == label).astype(np.intp), steps]
    return found


class Spread(NamedTuple):
    """Of some weighted sums of terms, over a part of the rows."""

    squares: np.ndarray  # of the rows that stand alone
    unit_sums: np.ndarray  # a line of buckets for each sum; or a single 0 where there are no units
    block_sums: np.ndarray  # likewise, of blocks

    @classmethod
    def of(cls, lines: Sequence[np.ndarray], outcomes: Outcomes) -> "Spread":
        terms, alone = np.array(lines), outcomes.variance_weights
        squares = terms**2 if alone is None else terms**2 * alone
        weighted = terms if outcomes.weights is None else terms * outcomes.weights
        block_sums = _sums(weighted, outcomes.blocks, BLOCKS)
        if outcomes.units is None:
            return cls(squares.sum(axis=1), _sums(weighted, None, BUCKETS), block_sums)
        is_tied = np.ones(terms.shape[1], bool) if outcomes.parts is None else outcomes.parts == 1
        buckets = (scramble(outcomes.units.astype(np.uint64)) % np.uint64(BUCKETS)).astype(np.intp)
        return cls(squares[:, ~is_tied].sum(axis=1), _sums(weighted * is_tied, buckets, BUCKETS), block_sums)

    def merged(self, other: "Spread") -> "Spread":
        return Spread(*map(np.add, self, other))

    def errors(self) -> list[float]:
        if _filled(self.unit_sums) == 1 and not self.squares.any():
            return [math.inf] * len(self.squares)
        variances = self.squares + _variances(self.unit_sums)
        if _filled(self.block_sums) >= LEAST_BLOCKS:
            variances = np.maximum(variances, _variances(self.block_sums))
        return np.sqrt(variances).tolist()


def _sums(terms: np.ndarray, places: np.ndarray | None, count: int) -> np.ndarray:
    return np.array([[0.0] if places is None else np.bincount(places, line, count) for line in terms])


def _filled(sums: np.ndarray) -> int:
    return int(np.count_nonzero(sums.any(axis=0)))


def _variances(sums: np.ndarray) -> np.ndarray:
    """Widened for few sums, so that `Z` standard errors reach as far as Student's interval does."""
    from scipy.special import stdtrit

    count = _filled(sums)
    widening = (stdtrit(count - 1, 0.975) / Z) ** 2 * count / (count - 1) if count > 1 else 1.0
    return widening * (sums**2).sum(axis=1)


def error_of_mean(errors: Sequence[float]) -> float:
    """Of figures on separate rows, as the folds' are (LeDell et al. 2015)."""
    return math.hypot(*errors) / len(errors)


def auroc_interval(auroc: float, error: float, rarer_rows: int) -> list[float]:
    """For 95%. It is taken on the log-odds, where it also holds near 1 and for few rows (Pepe 2003)."""
    from scipy.special import expit, logit

    if not 0 < auroc < 1:  # no term varies; but each rarer row has won one independent pair, or lost one
        least = round(0.025 ** (1 / max(rarer_rows, 1)), DECIMALS)
        return [least, 1.0] if auroc else [0.0, 1 - least]
    reach = Z * error / (auroc * (1 - auroc))
    return np.round(expit(logit(auroc) + np.array([-reach, reach])), DECIMALS).tolist()


def gain_interval(gain: float, error: float) -> list[float]:
    return np.clip([gain - Z * error, gain + Z * error], -1, 1).round(DECIMALS).tolist()


def z_among(count: int) -> float:
    """The standard errors that chance exceeds in any of so many tests, one time in 20 (Bonferroni)."""
    return statistics.NormalDist().inv_cdf(1 - 0.025 / max(count, 1))
