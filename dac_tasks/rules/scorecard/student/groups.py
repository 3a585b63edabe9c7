"""
A categorical column's own effect, as a few disjoint groups of values with one rule each. Values go to the
group whose points suit them best, or to none, and the points to their values' mean, in turns (Lloyd 1982).
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Table, cell_sums
from dac_tasks.rules.scorecard.data.terms import Clause, cells_in, term_of
from dac_tasks.rules.scorecard.points.scorecard import Scorecard
from dac_tasks.rules.scorecard.student.objective import IDLE, Objective

LLOYD_STEPS, TRIED_LEVELS = 5, 16  # caps on time


def groupings(
    table: Table, objective: Objective, card: Scorecard, points: Mapping[Clause, float]
) -> list[list[Clause]]:
    """Other groups for one column and margin each, the most promising first."""
    starts, columns = table.vocabulary.starts, np.flatnonzero(~table.vocabulary.numeric)
    if not len(columns):
        return []
    value_cost = objective.price * objective.tuning.grouped_value_cost
    rule_cost, least, options = objective.price - value_cost, objective.constraints.rows, []
    cell_points, levels = np.zeros((table.margins, starts[-1])), defaultdict(list)
    for (margin, when), own in points.items():
        if table.terms.is_group(when):
            cell_points[margin, cells_in(when[0])] = own
            levels[margin, table.terms.facts(when[0]).column].append(own)
    sums = table.shards.total(functools.partial(residual_sums, card, columns, starts[-1]))
    for column in sorted(set(columns.tolist()) - objective.constraints.barred):
        cells = np.arange(starts[column], starts[column + 1])
        has_unknown = bool(table.cell_rows[cells[-2]])
        cells = cells[(table.cell_rows[cells] > 0) & (cells != cells[-2])]
        for margin in range(table.margins if len(cells) + has_unknown > 1 else 0):
            (gradients, curvatures), own = sums[:, margin, cells], cell_points[margin, cells]
            pulls, weights = gradients + curvatures * own, curvatures + objective.tuning.ridge
            now = np.array(levels[margin, column])
            had = (own * pulls - own**2 * weights / 2 - value_cost * (own != 0)).sum() - rule_cost * len(now)
            for gain, homes in _partitions(pulls, weights, now, rule_cost, value_cost, has_unknown):
                # Beside the other rules a grouping may gain more than it seems to alone.
                if gain - had > -rule_cost / 2 and homes.any() and (has_unknown or not homes.all()):
                    groups = [term_of(cells[homes == home]) for home in np.unique(homes[homes > 0])]
                    sound = [
                        one for one in groups if least <= table.terms.facts(one).rows <= IDLE * table.rows
                    ]
                    options.append((had - gain, [Clause(margin, (group,)) for group in sound]))
    return [groups for _, groups in sorted(options) if not all(group in points for group in groups)]


def _partitions(
    pulls: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
    rule_cost: float,
    value_cost: float,
    has_unknown: bool,
) -> Iterator[tuple[float, np.ndarray]]:
    """With as many groups as now, one fewer, one more, and as many more as pay. Home 0 is no group."""

    def settled(start: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        gain, homes, found = _settled(pulls, weights, start, value_cost)
        return gain - rule_cost * len(found), homes, found

    def grown(start: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        return settled(np.append(start, _next_level(pulls, weights, start, value_cost)))

    same = settled(levels)
    yield same[:2]
    if len(levels := same[2]) > 1:
        yield max((settled(np.delete(levels, at)) for at in range(len(levels))), key=lambda one: one[0])[:2]
    if len(levels) and not has_unknown:  # it is shorter to leave the largest group unnamed
        largest = np.bincount(same[1]).argmax()
        if largest:
            yield same[0] + value_cost, np.select([same[1] == largest, same[1] == 0], [0, largest], same[1])
    best = grown(levels)
    yield best[:2]
    first = best
    while (more := grown(best[2]))[0] > best[0] and len(more[2]) > len(best[2]):
        best = more
    if best is not first:
        yield best[:2]


@compiled(nogil=True)
def _best_homes(
    pulls: np.ndarray, weights: np.ndarray, levels: np.ndarray, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    gains, homes = np.zeros(len(pulls)), np.zeros(len(pulls), np.int64)
    for home, level in enumerate(levels, 1):
        for value in range(len(pulls)):
            gain = level * (pulls[value] - level * weights[value] / 2) - cost
            if gain > gains[value]:
                gains[value], homes[value] = gain, home
    return gains, homes


@compiled(nogil=True)
def _settled(
    pulls: np.ndarray, weights: np.ndarray, levels: np.ndarray, cost: float
) -> tuple[float, np.ndarray, np.ndarray]:
    for _ in range(LLOYD_STEPS):
        homes = _best_homes(pulls, weights, levels, cost)[1]
        pulled, held = np.bincount(homes, pulls)[1:], np.bincount(homes, weights)[1:]
        levels = pulled[held > 0] / held[held > 0]
    gains, homes = _best_homes(pulls, weights, levels, cost)
    return gains.sum(), homes, levels


@compiled(nogil=True)
def _next_level(pulls: np.ndarray, weights: np.ndarray, levels: np.ndarray, cost: float) -> float:
    """Of some points between the values' least and greatest effect, those that add most."""
    had, effects = _best_homes(pulls, weights, levels, cost)[0], pulls / weights
    tried = np.append(
        np.linspace(effects.min(), effects.max(), TRIED_LEVELS), effects[np.argmax(pulls * effects / 2 - had)]
    )
    gains = [np.maximum(level * (pulls - level * weights / 2) - cost, had).sum() for level in tried]
    return tried[np.argmax(np.array(gains))]


def residual_sums(card: Scorecard, columns: np.ndarray, count: int, shard: Shard) -> np.ndarray:
    """(G or V, margins, cells)"""
    fit = card.fit(shard)
    return np.stack(
        [cell_sums(fit.rows.cells, columns, own, count) for own in (fit.gradients, fit.curvatures)]
    )
