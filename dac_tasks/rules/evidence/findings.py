"""The evidence on one model: its figures on all rows, by period and by segment, and where they are off."""

import functools
import math
import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dac_tasks.description import ORDER
from dac_tasks.rules.evidence.intervals import z_among
from dac_tasks.rules.evidence.passes import Gain, Key, Measured, Pair, Passes, Scored, measured
from dac_tasks.rules.evidence.ranking import MOST_SCORES
from dac_tasks.rules.evidence.slicing import Periods, Segments
from dac_tasks.rules.metrics import Outcomes
from dac_tasks.rules.model import Model

WHOLE = "whole"  # the key of all the rows that the evidence is of
SLICE_SCORES = 2**14  # a cap on memory: the distinct scores of one slice
# Caps: a smaller shortfall in AUROC, or a smaller ratio of odds, is not worth a reader's time.
WORSE_AUROC, OFF_ODDS = 0.03, 1.25
LEAST_RARER_ROWS = 10  # a cap: with fewer of a class, an AUROC's standard error is itself too unsure
SLICE_FIGURES = ("rows", "positive_rate", "mean_score", "auroc", "auroc_interval", "decisions")

Slicers = Mapping[str, Segments | Periods]  # by column


class Slicing(NamedTuple):
    by: Sequence[str] = ()
    order_by: str | None = None
    is_dated: bool = False


class Findings(NamedTuple):
    evidence: dict[str, Any]  # empty if there are no rows
    measured: dict[Key, Measured]
    gains: dict[Pair, Gain]


def examine(
    passes: Passes,
    model: Model,
    slicing: Slicing,
    keys: Collection[Key] = (WHOLE,),
    pairs: Sequence[Pair] = (),
) -> Findings:
    """The rows of the `keys` are pooled. Their outcomes have the columns `by`, and ORDER for `order_by`."""
    slicers: Slicers = {}
    if slicing.by or slicing.order_by:
        slicers = passes.totals(functools.partial(_values, keys, slicing), operator.methodcaller("chosen"))
    found, gains = measured(passes, pairs, functools.partial(_slices, keys, slicers))
    if WHOLE not in found:
        return Findings({}, found, gains)

    def records(column: str) -> list[dict[str, Any]]:
        own = {key[1]: one for key, one in found.items() if isinstance(key, tuple) and key[0] == column}
        return [
            slicers[column].record(code)
            | {name: own[code].figures[name] for name in SLICE_FIGURES}
            | {"flaws": _flaws(own[code], found[WHOLE], z_among(len(own)), model)}
            for code in sorted(own)
        ]

    evidence = found[WHOLE].figures | {
        "cutoff": model.cutoff,
        "order_by": slicing.order_by,
        "periods": records(ORDER),
        "segments": {column: records(column) for column in slicing.by},
        "flaws": _flaws(found[WHOLE], found[WHOLE], z_among(1), model),
    }
    return Findings(evidence, found, gains)


def _pooled(keys: Collection[Key], scored: Scored) -> Iterator[tuple[Key, Outcomes]]:
    return ((key, own) for key, own in scored.items() if key in keys)


def _values(
    keys: Collection[Key], slicing: Slicing, scored: Scored
) -> Iterator[tuple[str, Segments | Periods]]:
    for _, own in _pooled(keys, scored):
        assert own.columns is not None
        yield from ((column, Segments.of(own.columns[column], own.weights)) for column in slicing.by)
        if slicing.order_by:
            yield ORDER, Periods.of(own.columns[ORDER], slicing.is_dated)


def _slices(keys: Collection[Key], slicers: Slicers, scored: Scored) -> Iterator[tuple[Key, Outcomes, int]]:
    for key, own in _pooled(keys, scored):
        if key != WHOLE:
            yield WHOLE, own, MOST_SCORES
        for column, slicer in slicers.items():
            assert own.columns is not None
            codes = slicer.codes(own.columns[column])
            order = np.argsort(codes, kind="stable")
            distinct, starts = np.unique(codes[order], return_index=True)
            for code, rows in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
                yield (column, code), own.taken(rows), SLICE_SCORES


def _flaws(own: Measured, whole: Measured, errors: float, model: Model) -> list[str]:
    """`worse`, and `too high` or `too low` of the scores: by more than chance, and by enough to matter."""
    figures, flaws = own.figures, []
    if figures["auroc"] is not None and figures["rarer_rows"] >= LEAST_RARER_ROWS:
        shortfall = whole.figures["auroc"] - figures["auroc"]
        flaws += ["worse"] * (shortfall > max(WORSE_AUROC, errors * own.auroc_error))
    score, rate = figures["mean_score"], figures["positive_rate"]
    odds = sorted([score * (1 - rate), rate * (1 - score)])
    is_off = odds[1] > OFF_ODDS * odds[0] and math.fabs(score - rate) > errors * own.rate_error
    return flaws + ["too high" if score > rate else "too low"] * (is_off and model.preset == "scorecard")
