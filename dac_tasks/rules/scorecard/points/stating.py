"""What a model states of its own AUROC: on the held-out rows with an interval, and on its training rows."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dac_tasks.description import Description
from dac_tasks.rules.evidence.intervals import auroc_interval, error_of_mean
from dac_tasks.rules.evidence.passes import Parts, measured, merged_by_key
from dac_tasks.rules.metrics import Outcomes
from dac_tasks.rules.order import BLOCKS, QUANTILES, order_text
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.held_out import HeldOut, held_out
from dac_tasks.rules.scorecard.points.scorecard import Fit, Scorecard

MOST_ROWS = 10_000_000  # a cap on memory: the interval of a larger table is that of a sample, and so wider
UNIT_DIGITS = 2**20, 2**10  # derived: the digits of a draw that do not say whether a row is held out


class _HeldOutPasses(NamedTuple):
    table: Table
    cards: Sequence[Scorecard]

    def totals(self, parts: Parts, finish: Callable[[Any], Any]) -> dict[Any, Any]:
        share = MOST_ROWS / self.table.stored_rows
        send = functools.partial(_sent, self.cards, share, self.table.has_ties, parts)
        return self.table.shards.exchange(send, functools.partial(_received, finish), 1)[0]


def held_out_record(
    table: Table, cards: Sequence[Scorecard], figures: HeldOut, description: Description
) -> dict[str, Any]:
    """`figures` are those of the `cards`, one for each fold."""
    found, _ = measured(_HeldOutPasses(table, cards))
    record: dict[str, Any] = {"rows": round(figures.batch_weights.sum()), "auroc": round(figures.auroc, 5)}
    if errors := [own.auroc_error for own in found.values() if own.figures["auroc"] is not None]:
        rarer = sum(own.figures["rarer_rows"] for own in found.values())
        record["auroc_interval"] = np.round(
            auroc_interval(figures.auroc, error_of_mean(errors), rarer), 5
        ).tolist()
    if quantiles := table.encoder.quantiles:
        first = quantiles.values[round((1 - cards[0].sample.fold[1]) * QUANTILES)]
        record["later_from"] = order_text(float(first), description)
    return record


def training_auroc(table: Table, card: Scorecard) -> float:
    return round(held_out(table.shards, [functools.partial(_all_held_out, card)]).auroc, 5)


def _all_held_out(card: Scorecard, shard: Shard) -> Fit:
    fit = card.fit(shard)
    return fit._replace(held_out=fit.rows.weights)


def _sent(
    cards: Sequence[Scorecard], share: float, has_ties: bool, parts: Parts, shard: Shard
) -> Callable[[int], list[tuple[Any, Any]]]:
    scored: dict[Any, Outcomes] = {}
    for fold, card in enumerate(cards):
        fit = card.fit(shard)
        if len(held := np.flatnonzero((fit.held_out > 0) & (fit.rows.sample_draws < share))):
            scored[fold] = _outcomes(fit, held, has_ties)
            if fit.rows.is_ordered:
                lateness = (
                    np.floor(fit.rows.held_out_draws[held] * QUANTILES) / QUANTILES / card.sample.fold[1]
                )
                scored[fold] = scored[fold]._replace(blocks=(lateness * BLOCKS).astype(np.intp))
    found = list(parts(scored))
    return lambda _: found


def _outcomes(fit: Fit, held: np.ndarray, has_ties: bool) -> Outcomes:
    scores, rows = fit.scores[:, held].astype(np.float64), fit.rows
    scores = (np.vstack([1 - scores, scores]) if len(scores) == 1 else scores).T
    outcomes = Outcomes(scores, 1, rows.labels[held], scores.argmax(axis=1))
    if not has_ties or rows.parts is None:
        return outcomes
    weights = fit.held_out[held].astype(np.float64)
    return outcomes._replace(
        weights=weights,
        parts=np.maximum(np.rint(rows.parts[held] * weights / rows.weights[held]), 1),
        units=(rows.held_out_draws[held].astype(np.float64) * UNIT_DIGITS[0]).astype(np.int64)
        % UNIT_DIGITS[1],
    )


def _received(finish: Callable[[Any], Any], _: int, messages: list[list[tuple[Any, Any]]]) -> dict[Any, Any]:
    return merged_by_key((part for message in messages for part in message), finish)
