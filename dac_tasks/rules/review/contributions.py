"""
What each column adds to a row's total, against the mean of the training rows. Of a conjunction with the
points p, let z_j say whether a row meets column j's part, and m_j be the share of rows that do. Column j gets

    own_j = p (z_j - m_j) x the product of the other columns' m,

and an equal part of what these leave of p (matches - reach). For two independent columns these are their
Shapley values. Equal parts alone would blame a column for a rule that only the other columns keep away.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.matching.matcher import SUM, Matcher
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.effects import Effect, effects_of
from dac_tasks.rules.scoring import Scorer
from dac_tasks.runtime.threads import in_stretches

BLOCK_ROWS = 2048  # derived: so many rows of 40 columns stay in the processor's cache


def in_log_odds(model: Model) -> list[Effect]:
    return effects_of(dataclasses.replace(model, scale=None))


class Contributor:
    """To a weighted sum of the classes' totals, such as the log-odds. Two classes' weights cancel."""

    def __init__(self, scorer: Scorer, effects: list[Effect], weights: Mapping[str, float]) -> None:
        model, self._cells = scorer.model, scorer.cells
        self.columns, self._starts = list(self._cells.columns), self._cells.starts.tolist()
        self.typical = sum(
            weights.get(c, 0) * base for c, base in zip(model.classes, model.base, strict=True)
        )
        # By two columns' places: what each cell of the first adds to the second's contribution.
        self._tables: dict[tuple[int, int], np.ndarray] = {}
        self._constants = np.zeros(len(self.columns))
        conjunctions = []
        for effect in filter(lambda effect: effect.label in weights, effects):
            weight, places = weights[effect.label], [self._cells.columns[name] for name in effect.columns]
            self.typical += weight * effect.mean
            self._constants[places] -= weight * effect.mean / len(places)
            for spans, points, _ in effect.terms:
                if len(spans) == 1:
                    self._table(places[0], places[0])[self._index(spans[0])] += weight * points
                else:
                    self._add_own_parts(
                        spans, places, [effect.shares.of([s]) for s in spans], weight * points
                    )
                    conjunctions.append((spans, places, weight * points / len(places)))
        width = max((len(places) for _, places, _ in conjunctions), default=1)
        padded = [places + [-1] * (width - len(places)) for _, places, _ in conjunctions]
        self._targets = np.array(padded, np.int32).reshape(-1, width)
        self._matcher = Matcher(self._cells, [when for when, _, _ in conjunctions])
        self._parts = np.array([part for _, _, part in conjunctions])
        ends = np.cumsum([0, *map(len, self._tables.values())])
        lookups = [
            (*pair, end - self._starts[pair[0]]) for pair, end in zip(self._tables, ends, strict=False)
        ]
        self._lookups = np.array(sorted(lookups), np.int64).reshape(-1, 3)
        self._points = np.concatenate([np.zeros(0), *self._tables.values()])

    def _table(self, source: int, target: int) -> np.ndarray:
        if (source, target) not in self._tables:
            self._tables[source, target] = np.zeros(self._starts[source + 1] - self._starts[source])
        return self._tables[source, target]

    def _index(self, span: Span) -> slice | np.ndarray:
        """Of its cells, among its column's."""
        cover = self._cells.cover(span)
        return cover.selection(self._starts[cover.column])

    def _add_own_parts(
        self, spans: tuple[Span, ...], places: list[int], shares: list[float], points: float
    ) -> None:
        for at, (span, source) in enumerate(zip(spans, places, strict=True)):
            slope, cells = points * math.prod(shares[:at] + shares[at + 1 :]), self._index(span)
            for target in places:  # the means of these parts cancel, being the same for every column
                self._table(source, target)[cells] += slope * ((target == source) - 1 / len(places))

    def of(self, cells: np.ndarray) -> np.ndarray:
        """A line for each of `columns`. With `typical`, a row's add up to its total."""
        found = np.empty(cells.shape)
        given = cells, self._constants, self._lookups, self._points, found
        in_stretches(functools.partial(_look_up, *given), cells.shape[1])
        self._matcher.combine(cells, self._targets, self._parts, SUM, found)
        return found


@compiled(nogil=True)
def _look_up(
    cells: np.ndarray,
    constants: np.ndarray,
    lookups: np.ndarray,
    points: np.ndarray,
    found: np.ndarray,
    first: int,
    end: int,
) -> None:
    for start in range(first, end, BLOCK_ROWS):
        stop = min(start + BLOCK_ROWS, end)
        for line in range(len(cells)):
            found[line, start:stop] = constants[line]
        for at in range(len(lookups)):
            own, offset = cells[lookups[at, 0], start:stop], lookups[at, 2]
            sums = found[lookups[at, 1], start:stop]
            for row in range(len(own)):
                sums[row] += points[np.uint64(own[row] + offset)]


def by_input(scorer: Scorer, rows: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """(rows, input columns, totals), with a date's parts added up; and the typical row's totals."""
    model, cells, effects = scorer.model, scorer.cells_of(rows), in_log_odds(scorer.model)
    totals = [{label: 1.0} for label in model.classes]
    if len(totals) == 2:
        totals = [{label: 1.0 if label == model.positive else -1.0 for label in model.classes}]
    place = {name: at for at, name in enumerate(model.description.inputs)}
    values, typical = np.zeros((len(totals), len(place), rows.num_rows)), []
    for own, weights in zip(values, totals, strict=True):
        contributor = Contributor(scorer, effects, weights)
        for feature, line in zip(contributor.columns, contributor.of(cells), strict=True):
            own[place[model.description.field_of(feature)]] += line
        typical.append(contributor.typical)
    return values.T, np.array(typical)
