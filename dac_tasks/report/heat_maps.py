"""A pair's effect as a small table."""

import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from dac_tasks.rules.review.effects import Effect
from dac_tasks.rules.review.spans import Span, number_text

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
        list(map(_label, columns)),
        [
            (_label(band), list(zip(own, shade, strict=True)))
            for band, own, shade in zip(rows, points.tolist(), shades.tolist(), strict=True)
        ],
        all_rows and all_columns,
    )


def _bands(effect: Effect, side: int, most: int) -> tuple[list[Span], bool]:
    """From the values or cuts that move rows most; and whether those are all."""
    name = effect.columns[side]
    weights: dict[Any, float] = defaultdict(float)
    for spans, points, reach in effect.terms:
        span = spans[side]
        for key in filter(math.isfinite, span[-2:]) if span.kind == "range" else [span]:
            weights[key] += abs(points) * reach * (1 - reach)
    missing = [Span(name, "missing")] * (weights.pop(Span(name, "missing"), None) is not None)
    kept = sorted(weights, key=lambda key: -weights[key])[: most - 1 - len(missing)]
    is_whole = len(kept) == len(weights)
    if effect.shares.is_numeric(name):
        ends = itertools.pairwise([-math.inf, *sorted(kept), math.inf])
        return [*(Span(name, "range", "", *pair) for pair in ends), *missing], is_whole
    return [*kept, *missing, *[Span(name, "other")] * is_whole], is_whole


def _covered(effect: Effect, band: Span, span: Span) -> float:
    """The share of the band's rows that lie in the span."""
    if "range" not in (band.kind, span.kind) or band.kind != span.kind:
        return float(band == span)
    both = band._replace(above=max(band.above, span.above), at_most=min(band.at_most, span.at_most))
    if both == band or both.above >= both.at_most:
        return float(both == band)
    return effect.shares.of([both]) / (effect.shares.of([band]) or 1)


def _label(band: Span) -> str:
    if band.kind != "range":
        return band.value if band.kind == "value" else f"({band.kind})"
    low, high = number_text(band.above), number_text(band.at_most)
    if band.above == -math.inf:
        return "any" if band.at_most == math.inf else f"≤ {high}"
    return f"> {low}" if band.at_most == math.inf else f"{low} to {high}"
