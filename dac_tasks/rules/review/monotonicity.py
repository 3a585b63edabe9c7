"""Looks for a row on which a monotone column moves the score the wrong way."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from dac_tasks.rules.conditions.cutting import partition
from dac_tasks.rules.conditions.spans import Span, number_text, spans_listed, spans_of
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.effects import added_points
from dac_tasks.settings import DIRECTIONS

MOST_BRANCHES = 20_000  # a cap on the search at one cut, which is exponential at worst
TOLERANCE = 1e-12  # derived: the noise of adding up points


class _Jump(NamedTuple):
    """What one rule adds as a row passes a cut, in the allowed direction, if it lies in the other spans."""

    points: float
    spans: dict[str, Span]
    rule: int


class Breach(NamedTuple):
    rule: int  # the position of one that is to blame
    text: str


class _TooTangled(Exception):
    pass


def first_breach(model: Model) -> Breach | None:
    """A fit gives every rule the right sign. An edit need not, so long as other rules make up for it."""
    for (column, cut), steps in _steps(model).items():
        direction, where = model.monotone[column], f"as {column} passes {number_text(cut)}"
        moves = "falls" if direction == "increasing" else "rises"
        try:
            found = _wrong_way(steps, 0.0, [], itertools.count())
        except _TooTangled:
            rule = min(steps, key=lambda step: step.points).rule
            said = f"this rule's points go against that {where}, and too many others meet there to tell"
            return Breach(rule, f"{column} is {direction}, but {said} whether they make up for it")
        if found is not None:
            met = (
                step
                for step in steps
                if all(
                    any(own.column == s.column and s.covers(own) for own in found)
                    for s in step.spans.values()
                )
            )
            rule = min(met, key=lambda step: step.points).rule
            rows = f" where {spans_listed(tuple(found))}" if found else ""
            return Breach(rule, f"{column} is {direction}, but the score {moves} {where}{rows}")
    return None


def _steps(model: Model) -> dict[tuple[str, float], list[_Jump]]:
    steps = defaultdict(list)
    for place, rule in enumerate(model.rules if model.monotone else ()):
        spans = spans_of(rule.when) or {}
        for column in filter(model.monotone.__contains__, spans):
            points = added_points(model, rule)[1] * DIRECTIONS[model.monotone[column]]
            others = {name: span for name, span in spans.items() if name != column}
            for cut, sign in ((spans[column].above, 1), (spans[column].at_most, -1)):
                if math.isfinite(cut):
                    steps[column, cut].append(_Jump(sign * points, others, place))
    return steps


def _wrong_way(
    steps: list[_Jump], sure: float, chosen: list[Span], branches: Iterator[int]
) -> list[Span] | None:
    """Branch and bound over the other columns' values, for spans in which the steps add up to below zero."""
    sure += sum(step.points for step in steps if not step.spans)
    steps = [step for step in steps if step.spans]
    if sure + sum(min(step.points, 0) for step in steps) >= -TOLERANCE:
        return None
    if sure + sum(max(step.points, 0) for step in steps) < -TOLERANCE:
        return chosen
    if next(branches) > MOST_BRANCHES:
        raise _TooTangled
    column = next(iter(min(steps, key=lambda step: step.points).spans))
    testing = [at for at, step in enumerate(steps) if column in step.spans]
    spans = [steps[at].spans[column] for at in testing]
    for cell, places in partition(spans, any(span.kind == "range" for span in spans)):
        met = {testing[place] for place in places}
        left = [
            step._replace(spans={name: span for name, span in step.spans.items() if name != column})
            for at, step in enumerate(steps)
            if column not in step.spans or at in met
        ]
        named = cell._replace(kind="not in") if cell.is_complement else cell  # a message has no other lines
        if (found := _wrong_way(left, sure, [*chosen, named], branches)) is not None:
            return found
    return None
