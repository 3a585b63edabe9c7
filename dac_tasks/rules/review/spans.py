"""What a rule asks of one column, and the cutting of overlapping spans into disjoint ones."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from dac_tasks.rules.model import Condition

DECIMALS = 12  # derived: drops the noise of adding up points, and keeps a thousand sums exact to 1e-9


class Span(NamedTuple):
    column: str
    kind: Literal["range", "value", "other", "missing"]  # `other` is any category that has no span of its own
    value: str = ""
    above: float = -math.inf
    at_most: float = math.inf

    def __str__(self) -> str:
        if self.kind == "missing":
            return f"{self.column} is missing"
        if self.kind == "value":
            return f"{self.column}={self.value}"
        if self.kind == "other":
            return f"{self.column} is any other value"
        low, high = number_text(self.above), number_text(self.at_most)
        if self.at_most < math.inf:
            return f"{low} < " * (self.above > -math.inf) + f"{self.column} <= {high}"
        return f"{self.column} > {low}" if self.above > -math.inf else f"{self.column} is any number"

    def conditions(self) -> list[Condition]:
        """Of a rule's span."""
        if self.kind != "range":
            return [
                Condition(self.column, "=", self.value)
                if self.kind == "value"
                else Condition(self.column, "missing")
            ]
        ends = {">": self.above, "<=": self.at_most}
        return [Condition(self.column, operator, end) for operator, end in ends.items() if math.isfinite(end)]

    def record(self) -> dict[str, Any]:
        if self.kind == "range":
            ends = {"above": self.above, "at_most": self.at_most}
            return {"column": self.column} | {
                k: end if math.isfinite(end) else None for k, end in ends.items()
            }
        return {"column": self.column, self.kind: self.value if self.kind == "value" else True}


Spans = tuple[Span, ...]


def number_text(number: float) -> str:
    return str(float(number)).removesuffix(".0")


def spans_text(spans: Spans) -> str:
    return " and ".join(map(str, spans))


def spans_record(spans: Spans) -> dict[str, Any]:
    return {"when": spans_text(spans), "spans": [span.record() for span in spans]}


def spans_of(when: Iterable[Condition]) -> dict[str, Span] | None:
    """By column. None if no row can meet the conditions."""
    spans: dict[str, Span] = {}
    for column, operator, value in when:
        if operator == "=":
            spans[column] = Span(column, "value", str(value))
        elif value is None:
            spans[column] = Span(column, "missing")
        else:
            *_, low, high = spans.get(column) or Span(column, "range")
            low, high = (max(low, float(value)), high) if operator == ">" else (low, min(high, float(value)))
            if low >= high:
                return None
            spans[column] = Span(column, "range", "", low, high)
    return spans


def disjoint(boxes: Sequence[Spans], amounts: np.ndarray) -> list[tuple[Spans, tuple]]:
    """
    The same sums as these overlapping boxes give, from boxes that do not overlap. `amounts` has a line for
    each. Neighbouring ranges with equal sums are joined, and a box whose sums are zero is left out.
    """
    # Categories are parted first, so that one's cuts do not chop up another's ranges.
    order = sorted(range(len(boxes[0])), key=lambda side: any(box[side].kind == "range" for box in boxes))
    found = _cut([tuple(box[side] for side in order) for box in boxes], amounts, 0)
    return [(tuple(spans[order.index(side)] for side in range(len(order))), sums) for spans, sums in found]


def _cut(boxes: Sequence[Spans], amounts: np.ndarray, depth: int) -> list[tuple[Spans, tuple]]:
    is_last = depth == len(boxes[0]) - 1
    found: list[tuple[Span, list[tuple[Spans, tuple]]]] = []
    for span, members in _parted([box[depth] for box in boxes]):
        if is_last:
            sums = tuple(round(total, DECIMALS) + 0 for total in amounts[members].sum(axis=0).tolist())
            rest: list[tuple[Spans, tuple]] = [((), sums)] if any(sums) else []
        else:
            rest = _cut([boxes[at] for at in members], amounts[members], depth + 1) if len(members) else []
        if found and span.kind == "range" and found[-1][1] == rest:
            span = span._replace(above=found.pop()[0].above)
        found.append((span, rest))
    return [((span, *spans), sums) for span, rest in found for spans, sums in rest]


def _parted(spans: Sequence[Span]) -> Iterator[tuple[Span, Any]]:
    """Disjoint spans, ranges first and in order, each with the positions of those that cover it."""
    equal: dict[Span, list[int]] = defaultdict(list)
    ranges: list[int] = []
    for place, span in enumerate(spans):
        (ranges if span.kind == "range" else equal[span]).append(place)
    if ranges:
        places = np.array(ranges)
        lows, highs = np.array([spans[at][-2:] for at in ranges]).T
        for low, high in itertools.pairwise(np.union1d(lows, highs).tolist()):
            yield Span(spans[0].column, "range", "", low, high), places[(lows <= low) & (highs >= high)]
    yield from sorted(equal.items(), key=lambda pair: pair[0].kind == "missing")
