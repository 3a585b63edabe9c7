"""
A categorical column's own effect, as a few disjoint groups of values with one rule each. Values go to the
group whose points suit them best, or to none, and the points to their values' mean, in turns (Lloyd 1982).
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_line
from dac_tasks.rules.scorecard.data.bounds import Bounds, joined_ranges
from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.scorecard import Scorecard
from dac_tasks.rules.scorecard.search.census import IDLE
from dac_tasks.rules.scorecard.student.objective import Objective

LLOYD_STEPS, TRIED_LEVELS = 5, 16  # caps on time


class Groupings(NamedTuple):
    """Each has other groups for one column and margin."""

    clauses: Clauses
    ends: np.ndarray  # where each one's clauses start, and where the last one's end


class _Option(NamedTuple):
    gain: float
    margin: int
    cells: np.ndarray
    homes: np.ndarray  # of those cells; 0 is no group


def groupings(table: Table, objective: Objective, card: Scorecard, clauses: Clauses, most: int) -> Groupings:
    """The most promising first. `card` has the points of the clauses."""
    options = sorted(_options(table, objective, card, clauses), key=lambda option: -option.gain)
    runs = [_runs(option.cells, option.homes) for option in options]
    lengths, cells = (np.concatenate([np.zeros(0, np.int32), *(own[at] for own in runs)]) for at in (0, 1))
    numbers = table.terms.numbered(Bounds(np.append(0, np.cumsum(lengths)), cells))
    owners = np.repeat(np.arange(len(options)), [len(own[0]) for own in runs])
    margins, rows = (
        np.array([option.margin for option in options], np.int64),
        table.terms.records["rows"][numbers],
    )
    is_sound = (numbers > 0) & (objective.constraints.rows <= rows) & (rows <= IDLE * table.rows)
    groups, owners = Clauses(table.terms, margins[owners], numbers[:, None])[is_sound], owners[is_sound]
    new = np.unique(owners[groups.places_in(clauses) < 0])[:most]
    is_kept = np.isin(owners, new)
    return Groupings(groups[is_kept], np.append(np.searchsorted(owners[is_kept], new), is_kept.sum()))


def _options(table: Table, objective: Objective, card: Scorecard, clauses: Clauses) -> Iterator[_Option]:
    starts, columns = table.vocabulary.starts, np.flatnonzero(~table.vocabulary.numeric)
    if not len(columns):
        return
    value_cost = objective.price * objective.tuning.grouped_value_cost
    rule_cost, cell_points = objective.price - value_cost, np.zeros((table.margins, starts[-1]))
    groups, points = clauses[clauses.are_groups], card.points[clauses.are_groups]
    (ends, bounds), homes = table.terms.bounds(groups.numbers.max(axis=1)), groups.facts("column").max(axis=0)
    owners = np.repeat(np.repeat(np.arange(len(groups)), np.diff(ends) // 2), bounds[1::2] - bounds[::2])
    cell_points[groups.margins[owners], joined_ranges(bounds[::2], bounds[1::2])] = points[owners]
    gradients, curvatures = table.shards.total(functools.partial(residual_sums, card, columns, starts[-1]))
    pulls, weights = gradients + curvatures * cell_points, curvatures + objective.tuning.ridge
    gains = cell_points * (pulls - cell_points * weights / 2) - value_cost * (cell_points != 0)
    may_join = (table.cell_rows > 0) & (
        pulls**2 > 2 * value_cost * weights
    )  # no other value could pay its cost
    may_join[:, starts[1:] - 2] = False
    had, best = (
        np.add.reduceat(own, starts[:-1], axis=1) for own in (gains, may_join * pulls**2 / weights / 2)
    )
    for column in sorted(set(columns.tolist()) - objective.constraints.barred):
        start, end = starts[column : column + 2]
        held, has_unknown = np.count_nonzero(table.cell_rows[start:end]), bool(table.cell_rows[end - 2])
        for margin in range(table.margins if held > 1 else 0):
            now = points[(homes == column) & (groups.margins == margin)]
            # Beside the other rules a grouping may gain more than it seems to alone.
            least = had[margin, column] - rule_cost * (len(now) + 0.5)
            cells = start + np.flatnonzero(may_join[margin, start:end])
            if not len(cells) or best[margin, column] - rule_cost <= least:
                continue
            values = pulls[margin, cells].astype(np.float32), weights[margin, cells].astype(np.float32)
            for number, (gain, own) in enumerate(_partitions(*values, now, rule_cost, value_cost)):
                if gain > least and 0 < np.count_nonzero(own) < held:
                    yield _Option(gain - least, margin, cells, own)
                if not number and gain + value_cost > least and len(now) and not has_unknown:
                    yield from _turned(
                        table, _Option(gain - least + value_cost, margin, cells, own), start, end
                    )


def _turned(table: Table, option: _Option, start: int, end: int) -> Iterator[_Option]:
    """It is shorter to leave the largest group unnamed."""
    cells = start + np.flatnonzero(table.cell_rows[start:end])
    homes = np.zeros(len(cells), option.homes.dtype)
    homes[np.searchsorted(cells, option.cells)] = option.homes
    if largest := np.bincount(homes).argmax():
        homes = np.select([homes == largest, homes == 0], [0, largest], homes).astype(homes.dtype)
        yield option._replace(cells=cells, homes=homes)


@compiled(nogil=True)
def _runs(cells: np.ndarray, homes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's count of bounds, and the bounds of all in turn."""
    lengths, bounds, count = np.zeros(homes.max(), np.int32), np.empty(2 * len(cells), np.int32), 0
    for home in range(len(lengths)):
        first = count
        for at in range(len(cells)):
            if homes[at] == home + 1:
                if count == first or bounds[count - 1] != cells[at]:
                    bounds[count], count = cells[at], count + 2
                bounds[count - 1] = cells[at] + 1
        lengths[home] = count - first
    return lengths, bounds[:count]


def _partitions(
    pulls: np.ndarray, weights: np.ndarray, levels: np.ndarray, rule_cost: float, value_cost: float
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
    best = grown(levels)
    yield best[:2]
    first = best
    while (more := grown(best[2]))[0] > best[0] and len(more[2]) > len(best[2]):
        best = more
    if best is not first:
        yield best[:2]


@compiled(nogil=True, fastmath=True)
def _best_homes(
    pulls: np.ndarray, weights: np.ndarray, levels: np.ndarray, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    gains, homes = np.zeros(len(pulls), np.float32), np.zeros(len(pulls), np.int32)
    for home in range(len(levels)):
        level, half, own_cost = np.float32(levels[home]), np.float32(levels[home] / 2), np.float32(cost)
        for value in range(len(pulls)):
            gain = level * (pulls[value] - half * weights[value]) - own_cost
            homes[value] = np.int32(home + 1) if gain > gains[value] else homes[value]
            gains[value] = max(gain, gains[value])
    return gains, homes


@compiled(nogil=True, fastmath=True)
def _settled(
    pulls: np.ndarray, weights: np.ndarray, levels: np.ndarray, cost: float
) -> tuple[float, np.ndarray, np.ndarray]:
    for _ in range(LLOYD_STEPS):
        homes, sums, count = _best_homes(pulls, weights, levels, cost)[1], np.zeros((len(levels) + 1, 2)), 0
        for value in range(len(pulls)):
            add_line(sums, homes[value], (np.float64(pulls[value]), np.float64(weights[value])))
        levels = np.empty(len(levels))
        for home in range(1, len(sums)):
            if sums[home, 1] > 0:
                levels[count], count = sums[home, 0] / sums[home, 1], count + 1
        levels = levels[:count]
    (gains, homes), gain = _best_homes(pulls, weights, levels, cost), 0.0
    for value in range(len(pulls)):
        gain += gains[value]
    return gain, homes, levels


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _next_level(pulls: np.ndarray, weights: np.ndarray, levels: np.ndarray, cost: float) -> float:
    """Of some points between the values' least and greatest effect, those that add most."""
    had, low, high, keenest, most = _best_homes(pulls, weights, levels, cost)[0], 1e30, -1e30, 0.0, -1e30
    for value in range(len(pulls)):
        effect = np.float64(pulls[value] / weights[value])
        low, high = min(low, effect), max(high, effect)
        if pulls[value] * effect / 2 - had[value] > most:
            keenest, most = effect, pulls[value] * effect / 2 - had[value]
    best, found = -1.0, keenest
    for step in range(TRIED_LEVELS + 1):
        tried = keenest if step == TRIED_LEVELS else low + (high - low) * step / (TRIED_LEVELS - 1)
        level, half, own_cost, gain = np.float32(tried), np.float32(tried / 2), np.float32(cost), 0.0
        for value in range(len(pulls)):
            gain += max(level * (pulls[value] - half * weights[value]) - own_cost, had[value])
        if gain > best:
            best, found = gain, tried
    return found


def residual_sums(card: Scorecard, columns: np.ndarray, count: int, shard: Shard) -> np.ndarray:
    """(G or V, margins, cells)"""
    fit = card.fit(shard)
    return np.moveaxis(_cell_sums(fit.rows.cells, columns, fit.gradients, fit.curvatures, count), 2, 0)


@compiled(nogil=True)
def _cell_sums(
    cells: np.ndarray, columns: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray, count: int
) -> np.ndarray:
    sums = np.zeros((len(gradients), count, 2))
    for margin in range(len(gradients)):
        for column in columns:
            for row in range(gradients.shape[1]):
                line = np.float64(gradients[margin, row]), np.float64(curvatures[margin, row])
                add_line(sums, margin * count + cells[column, row], line)
    return sums
