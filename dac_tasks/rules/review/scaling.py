"""Rounds a scorecard to whole points on a scale."""

import dataclasses
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from dac_tasks.errors import DacError
from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.model import Model, Scale
from dac_tasks.rules.review.effects import Effect, check_scorecard, effects_of


class Scaled(NamedTuple):
    model: Model
    largest_error: float  # in points: no row's total is further from the unrounded one

    def __str__(self) -> str:
        assert self.model.scale
        score, odds, doubling = self.model.scale
        error = math.ceil(self.largest_error * 10) / 10
        return (
            f"{score:g} points are odds of {odds:g} to 1 against {self.model.positive}, and {doubling:g} "
            f"more double them. The rounding error of a row is at most {error:,} points."
        )


def parse_scale(text: str) -> Scale:
    try:
        scale = Scale(*map(float, text.split(",")))
        if abs(scale.score) < 1e9 and 0 < scale.odds < math.inf and 1e-3 < scale.doubling < 1e9:
            return scale
    except (TypeError, ValueError):
        pass
    raise DacError(
        f"scale (--scale) is {text!r}, but it must be three numbers like 600,50,20: a score, its odds "
        "(above 0), and the points that double them (above 0)."
    )


def scaled(model: Model, scale: Scale, name: object) -> Scaled:
    """
    Each rule's points are rounded, but for nested ranges: there the running total is, so that many small
    steps do not each vanish. Either way no sign is turned, and a monotone column stays so. The base
    makes up for the mean error.
    """
    check_scorecard(model, name, "scaled points")
    if len(model.classes) > 2:
        raise DacError(
            f"{name} has {len(model.classes)} classes, and scaled points stand for the odds of two. "
            "Leave out the scale, or group the classes into two."
        )
    factors = [scale.factor * (1 if rule.label == model.positive else -1) for rule in model.rules]
    exact = [factor * (rule.points or 0.0) for factor, rule in zip(factors, model.rules, strict=True)]
    whole = list(map(round, exact))
    for steps in _staircases(model):
        totals = map(round, itertools.accumulate((exact[at] for at in steps), initial=0.0))
        for at, (before, after) in zip(steps, itertools.pairwise(totals), strict=True):
            whole[at] = after - before
    missed = (
        rule._replace(points=after - before, label=model.positive)
        for rule, before, after in zip(model.rules, exact, whole, strict=True)
    )
    errors = effects_of(dataclasses.replace(model, rules=tuple(missed)))
    place = model.classes.index(model.positive)
    base = scale.offset + scale.factor * (model.base[place] - model.base[1 - place])
    whole_base = round(base - sum(effect.mean for effect in errors))
    rounded = dataclasses.replace(
        model,
        base=tuple((whole_base - scale.offset) / scale.factor * (at == place) for at in range(2)),
        rules=tuple(
            rule._replace(points=p / f) for rule, p, f in zip(model.rules, whole, factors, strict=True)
        ),
        scale=scale,
    )
    return Scaled(rounded, _largest_total(errors, whole_base - base))


def _staircases(model: Model) -> list[list[int]]:
    """The positions of each column's ranges that end on one side, the widest first."""
    steps = defaultdict(list)
    for at, rule in enumerate(model.rules):
        span = Span.of(rule.when[0])
        if len(rule.when) == 1 and span.kind == "range":
            is_lower = span.above > -math.inf
            steps[span.column, is_lower].append((span.above if is_lower else -span.at_most, at))
    return [[at for _, at in sorted(own)] for own in steps.values()]


def _largest_total(effects: list[Effect], base: float) -> float:
    """A bound on its size: every effect at its extreme at once, which may be true of no row."""
    highest = lowest = base
    for effect in effects:
        if not effect.is_disjoint:
            highest += sum(max(term.points, 0) for term in effect.terms)
            lowest += sum(min(term.points, 0) for term in effect.terms)
        else:
            points = [0.0, *(line.points for line in effect.groups)]
            highest, lowest = highest + max(points), lowest + min(points)
    return max(highest, -lowest)
