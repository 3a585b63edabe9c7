"""A pair's effect as a small table."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dac_tasks.report import formats
from dac_tasks.rules.conditions.cutting import partition
from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.review.effects import Effect

MOST_ROWS, MOST_COLUMNS = 7, 5  # that fit a card
SHADES = 5


class HeatMap(NamedTuple):
    names: tuple[str, str]  # of the rows and of the columns
    columns: list[str]
    rows: list[tuple[str, list[tuple[float, int]]]]  # a label, and each cell's points and signed shade
    is_whole: bool  # else some values are left out, or a cell is the mean of several


def heat_map_of(effect: Effect) -> HeatMap:
    """Categories go down the side, where there is room for their names."""
    down, across = sorted(range(2), key=lambda side: effect.shares.is_numeric(effect.columns[side]))
    (rows, all_rows), (columns, all_columns) = (
        _bands(effect, down, MOST_ROWS),
        _bands(effect, across, MOST_COLUMNS),
    )
    covers = [
        np.array([[_covered(effect, band, term.spans[side]) for term in effect.terms] for band in bands])
        for side, bands in ((down, rows), (across, columns))
    ]
    points = covers[0] * [term.points for term in effect.terms] @ covers[1].T
    shades = (np.sign(points) * np.ceil(SHADES * np.abs(points) / (np.abs(points).max() or 1) - 1e-6)).astype(
        int
    )
    return HeatMap(
        (effect.columns[down], effect.columns[across]),
        list(map(formats.band, columns)),
        [
            (formats.band(band), list(zip(own, shade, strict=True)))
            for band, own, shade in zip(rows, points.tolist(), shades.tolist(), strict=True)
        ],
        all_rows and all_columns,
    )


def _bands(effect: Effect, side: int, most: int) -> tuple[list[Span], bool]:
    """From the groups of values or the cuts that move rows most; and whether those are all."""
    name, spans = effect.columns[side], [term.spans[side] for term in effect.terms]
    strengths = [abs(points) * reach * (1 - reach) for _, points, reach in effect.terms]
    missing = [Span.missing(name)] * any(span.takes_missing or None in span.members for span in spans)
    room = most - 1 - len(missing)
    if effect.shares.is_numeric(name):
        weights: dict[float, float] = defaultdict(float)
        for span, strength in zip(spans, strengths, strict=True):
            for cut in span.cuts:
                weights[cut] += strength
        cuts = sorted(sorted(weights, key=lambda cut: -weights[cut])[:room])
        ends = itertools.pairwise([-math.inf, *cuts, math.inf])
        return [*(Span(name, "range", (), *pair) for pair in ends), *missing], len(weights) <= room
    *groups, (other, of_other), _ = partition(spans, is_numeric=False)
    groups.sort(key=lambda group: -sum(strengths[at] for at in set(group[1]).symmetric_difference(of_other)))
    is_whole = len(groups) <= room
    return [*(span for span, _ in groups[:room]), *missing, *[other] * (is_whole or bool(of_other))], is_whole


def _covered(effect: Effect, band: Span, span: Span) -> float:
    """The share of the band's rows that lie in the span."""
    if band.kind != "range" or span.kind != "range":
        return float(span.covers(band))
    both = band.shared_with(span)
    if both is None or both == band:
        return float(both == band)
    return effect.shares.of([both]) / (effect.shares.of([band]) or 1)
