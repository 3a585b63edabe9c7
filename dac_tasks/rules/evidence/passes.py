"""
Figures with their standard errors, in two passes over scored rows of any number. The first counts the scores.
The second places each row among them. The rows may lie in this process, in a file or on Spark.
"""

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from dac_tasks.rules.evidence.intervals import Influences, Spread, auroc_interval, auroc_terms, row_terms
from dac_tasks.rules.evidence.ranking import MOST_SCORES
from dac_tasks.rules.metrics import Outcomes, ScoreCounts, Sums

Key = Hashable  # of a model and its rows
Pair = tuple[Key, Key]  # a model and its baseline, on the same rows
Scored = Mapping[Key, Outcomes]  # some of the rows
Parts = Callable[[Scored], Iterable[tuple[Any, Any]]]
Slices = Callable[[Scored], Iterable[tuple[Key, Outcomes, int]]]  # each with its cap on distinct scores


class Passes(Protocol):
    def totals(self, parts: Parts, finish: Callable[[Any], Any]) -> dict[Any, Any]:
        """`parts` gives keys and values. Those of one key are joined by their `merged`, and finished."""


def merged_by_key(parts: Iterable[tuple[Any, Any]], finish: Callable[[Any], Any]) -> dict[Any, Any]:
    totals: dict[Any, Any] = {}
    for key, part in parts:
        totals[key] = totals[key].merged(part) if key in totals else part
    return {key: finish(total) for key, total in totals.items()}


class LocalPasses(NamedTuple):
    read: Callable[[], Iterable[Scored]]

    def totals(self, parts: Parts, finish: Callable[[Any], Any]) -> dict[Any, Any]:
        return merged_by_key((part for scored in self.read() for part in parts(scored)), finish)


class Measured(NamedTuple):
    figures: dict[str, Any]
    auroc_error: float
    rate_error: float  # of the positive rate less the mean score


class Gain(NamedTuple):
    """Of a model over its baseline."""

    auroc: float
    auroc_error: float
    loss_errors: float  # by how many standard errors its log loss is lower


class _Counted(NamedTuple):
    figures: dict[str, Any]
    sums: Sums
    terms: dict[int, Influences]


def no_slices(_: Scored) -> Iterable[tuple[Key, Outcomes, int]]:
    return ()


def measured(
    passes: Passes, pairs: Sequence[Pair] = (), slices: Slices = no_slices
) -> tuple[dict[Key, Measured], dict[Pair, Gain]]:
    """Of each key and slice that has rows, and of each pair that has an AUROC."""
    counted: dict[Key, _Counted] = passes.totals(functools.partial(_counts, slices), _counted)
    terms = {key: own.terms for key, own in counted.items()}
    pairs = [pair for pair in pairs if all(terms.get(key) for key in pair)]
    errors = passes.totals(functools.partial(_spreads, slices, pairs, terms), Spread.errors)
    found, gains = {}, {}
    for key, (figures, sums, _) in counted.items():
        auroc, (auroc_error, residual_error) = figures["auroc"], errors[key, None]
        interval = None if auroc is None else auroc_interval(auroc, auroc_error, figures["rarer_rows"])
        # Rows of one class have residuals that hardly vary, so their scores' own variance is the least.
        rate_error = max(residual_error, sums.variance**0.5) / sums.rows
        found[key] = Measured(figures | {"auroc_interval": interval}, auroc_error, rate_error)
    for pair in pairs:
        (own, other), (auroc_error, loss_error) = (counted[key] for key in pair), errors[pair]
        loss_errors = (other.sums.loss - own.sums.loss) / loss_error if loss_error else 0.0
        gains[pair] = Gain(own.figures["auroc"] - other.figures["auroc"], auroc_error, loss_errors)
    return found, gains


def _with_slices(slices: Slices, scored: Scored) -> Iterator[tuple[Key, Outcomes, int]]:
    yield from ((key, outcomes, MOST_SCORES) for key, outcomes in scored.items())
    yield from slices(scored)


def _counts(slices: Slices, scored: Scored) -> Iterator[tuple[Key, ScoreCounts]]:
    return ((key, ScoreCounts.of(outcomes, most)) for key, outcomes, most in _with_slices(slices, scored))


def _counted(counts: ScoreCounts) -> _Counted:
    return _Counted(counts.figures(), counts.sums, auroc_terms(counts.rankings))


def _spreads(
    slices: Slices, pairs: Sequence[Pair], terms: Mapping[Key, dict[int, Influences]], scored: Scored
) -> Iterator[tuple[Pair, Spread]]:
    for key, own, _ in _with_slices(slices, scored):
        residuals = (own.labels == own.positive) - own.scores[:, own.positive]
        yield (key, None), Spread.of([row_terms(terms[key], own), residuals], own)
    for key, baseline in pairs:
        if key in scored:
            own, other = scored[key], scored[baseline]
            moves = row_terms(terms[key], own) - row_terms(terms[baseline], other)
            yield (key, baseline), Spread.of([moves, other.losses - own.losses], own)
