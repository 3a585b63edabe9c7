"""
What each column adds to a row's total, against the mean of the training rows. A conjunction's points are
shared equally among its columns: their Shapley values, against a row that meets none of its conditions.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from dac_tasks.rules.matching import SUM, Matcher
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.effects import Effect, effects_of
from dac_tasks.rules.scoring import Scorer


def in_log_odds(model: Model) -> list[Effect]:
    return effects_of(dataclasses.replace(model, scale=None))


class Contributions:
    """To a weighted sum of the classes' totals, such as the log-odds. Two classes' weights cancel."""

    def __init__(self, scorer: Scorer, effects: list[Effect], weights: Mapping[str, float]) -> None:
        model, cells = scorer.model, scorer.cells
        self.columns = list(cells.columns)
        self._cell_points = np.zeros(cells.starts[-1])
        self.typical = sum(
            weights.get(label, 0) * base for label, base in zip(model.classes, model.base, strict=True)
        )
        for effect in effects:
            mean = weights.get(effect.label, 0) * effect.mean
            self.typical += mean
            for place in map(cells.columns.__getitem__, effect.columns):
                self._cell_points[cells.starts[place] : cells.starts[place + 1]] -= mean / len(effect.columns)
        antecedents, targets, parts = [], [], []
        for rule in model.rules:
            if not (points := weights.get(rule.label, 0) * (rule.points or 0.0)):
                continue
            if len(rule.when) == 1:
                _, first, end = cells.run(rule.when[0])
                self._cell_points[first:end] += points
            else:
                antecedents.append(rule.when)
                targets.append(list({cells.columns[condition.column] for condition in rule.when}))
                parts.append(points / len(targets[-1]))
        width = max(map(len, targets), default=1)
        padded = [own + [-1] * (width - len(own)) for own in targets]
        self._matcher, self._parts = Matcher(cells, antecedents), np.array(parts)
        self._targets = np.array(padded, np.int32).reshape(-1, width)

    def of(self, cells: np.ndarray) -> np.ndarray:
        """A line for each of `columns`. With `typical`, a row's add up to its total."""
        found = np.take(self._cell_points, cells, mode="wrap")
        self._matcher.combine(cells, self._targets, self._parts, SUM, found)
        return found


def by_input(scorer: Scorer, rows: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """(rows, input columns, totals), with a date's parts added up; and the typical row's totals."""
    model, cells, effects = scorer.model, scorer.cells_of(rows), in_log_odds(scorer.model)
    totals = [{label: 1.0} for label in model.classes]
    if len(totals) == 2:
        totals = [{label: 1.0 if label == model.positive else -1.0 for label in model.classes}]
    place = {name: at for at, name in enumerate(model.description.inputs)}
    values, typical = np.zeros((len(totals), len(place), rows.num_rows)), []
    for own, weights in zip(values, totals, strict=True):
        contributions = Contributions(scorer, effects, weights)
        for feature, line in zip(contributions.columns, contributions.of(cells), strict=True):
            own[place[model.description.field_of(feature)]] += line
        typical.append(contributions.typical)
    return values.T, np.array(typical)
