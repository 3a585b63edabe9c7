"""Cuts overlapping spans into disjoint ones, and sets into values. A *box* is a span for each column."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dac_tasks.rules.conditions.kinds import members_of
from dac_tasks.rules.conditions.spans import Span, Spans

DECIMALS = 12  # derived: drops the noise of adding up points, and keeps a thousand sums exact to 1e-9
MOST_COMBINATIONS = 50_000  # a cap on time and output: two sets of a thousand ids make a million

Summed = list[tuple[Spans, tuple]]


def has_few_combinations(boxes: Sequence[Spans]) -> bool:
    """Whether the sets of a conjunction's boxes are small enough to be cut, and spelt out."""
    if not any(span.is_set for box in boxes for span in box):
        return True
    named = [len(values) + 2 for values in _named_by_side(boxes)]
    counts = (
        math.prod(
            own if span.is_complement else len(span.members) or 1
            for span, own in zip(box, named, strict=True)
        )
        for box in boxes
    )
    return len(named) == 1 or sum(counts) <= len(boxes) + MOST_COMBINATIONS


def _named_by_side(boxes: Sequence[Spans]) -> list[set[str]]:
    return [{value for span in side for value in span.values} for side in zip(*boxes, strict=True)]


def spelt_out(box: Spans) -> Iterator[Spans]:
    """A box for each member of its sets. A complement stays as it is."""
    return itertools.product(*([span] if span.is_complement else _values_of(span, set()) for span in box))


def spelt_with_others(lines: Sequence[tuple[Spans, float]]) -> list[tuple[Spans, float]]:
    """Boxes and their points, with no set left: a complement becomes values, `other` and perhaps missing."""
    named = _named_by_side([box for box, _ in lines])
    spelt = [
        (one, points) for box, points in lines for one in itertools.product(*map(_values_of, box, named))
    ]
    # `other` is any value that no line names, so one that the sets only leave out needs a line too.
    first = spelt[0][0]
    for side, values in enumerate(named):
        lined = {box[side].members[0] for box, _ in spelt if box[side].kind == "in"}
        for value in sorted(values.difference(lined)):
            spelt.append(((*first[:side], Span(first[side].column, "in", (value,)), *first[side + 1 :]), 0))
    return spelt


def _values_of(span: Span, named: set[str]) -> list[Span]:
    if span.kind == "in":
        return [Span(span.column, "in", (value,)) for value in span.members]
    if span.kind == "range":
        return [span]
    values = [Span(span.column, "in", (value,)) for value in sorted(named.difference(span.members))]
    other = Span(span.column, "other", members_of([*named, None]))
    return [*values, other, *[Span.missing(span.column)] * span.takes_missing]


def disjoint(boxes: Sequence[Spans], amounts: np.ndarray) -> Summed:
    """
    The same sums as these overlapping boxes give, from boxes that do not overlap. `amounts` has a line for
    each. Neighbouring ranges with equal sums are joined, as are sets. A box whose sums are zero
    is left out.
    """
    # Categories are parted first, so that one's cuts do not chop up another's ranges.
    order = sorted(range(len(boxes[0])), key=lambda side: any(box[side].kind == "range" for box in boxes))
    found = _cut([tuple(box[side] for side in order) for box in boxes], amounts, 0)
    return [(tuple(spans[order.index(side)] for side in range(len(order))), sums) for spans, sums in found]


def _cut(boxes: Sequence[Spans], amounts: np.ndarray, depth: int) -> Summed:
    is_last, spans = depth == len(boxes[0]) - 1, [box[depth] for box in boxes]
    found: list[tuple[Span, Summed]] = []
    for span, places in parted(spans):
        if is_last:
            sums = tuple(round(total, DECIMALS) + 0 for total in amounts[places].sum(axis=0).tolist())
            rest: Summed = [((), sums)] if any(sums) else []
        else:
            rest = _cut([boxes[at] for at in places], amounts[places], depth + 1) if len(places) else []
        if found and span.kind == "range" and found[-1][1] == rest:
            span = span._replace(above=found.pop()[0].above)
        found.append((span, rest))
    if any(span.is_set for span in spans):
        alike: dict[tuple, list[Span]] = defaultdict(list)
        for span, rest in found:
            alike[tuple(rest)].append(span)
        found = [(united(spans), list(rest)) for rest, spans in alike.items()]
    return [((span, *spans), sums) for span, rest in found for spans, sums in rest]


def united(spans: Sequence[Span]) -> Span:
    """Of disjoint sets, of which one at most can be a complement."""
    listed = {value for span in spans if not span.is_complement for value in span.members}
    for span in spans:
        if span.is_complement:
            return span._replace(members=tuple(value for value in span.members if value not in listed))
    return Span(spans[0].column, "in", members_of(listed))


def parted(spans: Sequence[Span]) -> Iterator[tuple[Span, Any]]:
    """
    Disjoint spans, each with the positions of those that cover it: ranges in order; the values that the same
    spans name; the rest, if a complement takes it in; and missing, if a span names it.
    """
    column = spans[0].column
    if ranges := [at for at, span in enumerate(spans) if span.kind == "range"]:
        places = np.array(ranges)
        lows, highs = np.array([(spans[at].above, spans[at].at_most) for at in ranges]).T
        for low, high in itertools.pairwise(np.union1d(lows, highs).tolist()):
            yield Span(column, "range", (), low, high), places[(lows <= low) & (highs >= high)]
    naming: dict[str | None, list[int]] = defaultdict(list)
    for at, span in enumerate(spans):
        for value in span.members:
            naming[value].append(at)
    alike: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for value, own in naming.items():
        if value is not None:
            alike[tuple(own)].append(value)
    complements = {at for at, span in enumerate(spans) if span.is_complement}
    for namers, values in alike.items():
        yield Span(column, "in", members_of(values)), sorted(complements.symmetric_difference(namers))
    if complements:
        yield Span(column, "not in", members_of(naming)), sorted(complements)
    if None in naming:
        yield Span.missing(column), sorted(complements.symmetric_difference(naming[None]))


def partition(spans: Sequence[Span], is_numeric: bool) -> list[tuple[Span, list[int]]]:
    """As `parted`, but every row lies in a span. Missing is the last, after a category's `other`."""
    column = spans[0].column
    whole = [Span(column, "range" if is_numeric else "not in"), Span.missing(column)]
    return [
        (
            span._replace(kind="other") if span.is_complement else span,
            [at for at in places if at < len(spans)],
        )
        for span, places in parted([*spans, *whole])
    ]
