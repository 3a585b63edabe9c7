"""Brings the rows of each search together in one task, which scans their histograms."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.matches import Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared, group_count
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause, Term
from dac_tasks.rules.scorecard.points.scorecard import Fit
from dac_tasks.rules.scorecard.search.histograms import Layout, Searches, scan

PARENT_ROWS = 100_000  # a cap on time: a broader parent is sampled
GOLDEN = (5**0.5 - 1) / 2  # derived: its multiples spread most evenly, so each round samples other rows


class Search(NamedTuple):
    parent: Clause
    rows: float  # of the parent
    ridge: float
    value_cost: float  # of each value of a set but one
    least_gain: float
    sign: int = 0  # that the points must have
    column: int = -1  # the only one to look at
    old: Term = ()  # a rule's term that is looked for anew
    points: float = 0.0  # of that rule


class Finds(NamedTuple):
    """The arrays have an entry for each term that was found."""

    searches: np.ndarray
    columns: np.ndarray
    gains: np.ndarray
    shares: np.ndarray  # of the parent's rows
    ends: np.ndarray
    bounds: np.ndarray

    def term(self, find: int) -> Term:
        return tuple(self.bounds[self.ends[find] : self.ends[find + 1]].tolist())


class _Message(NamedTuple):
    cells: np.ndarray
    amounts: np.ndarray
    starts: np.ndarray
    rows: np.ndarray


def row_bytes(table: Table) -> int:
    """What a task holds of a row: its cells and amounts, once as they arrive and once joined."""
    return 2 * 4 * (table.columns + 3 * table.margins)


def looked_at(table: Table, searches: Sequence[Search]) -> tuple[np.ndarray, np.ndarray]:
    """How many stored rows each search looks at, and what share of its parent's that is."""
    stored = np.maximum(np.array([search.rows for search in searches]) * table.stored_rows / table.rows, 1)
    rows = np.minimum(stored, min(PARENT_ROWS, table.shards.task_bytes / row_bytes(table)))
    return rows, rows / stored


def scanned(
    table: Table, fit_of: Callable[[Shard], Fit], searches: Sequence[Search], layout: Layout
) -> Finds:
    rows, rates = looked_at(table, searches)
    is_small = table.stored_rows * row_bytes(table) <= table.shards.task_bytes
    groups = group_count(table.shards, 0 if is_small else rows.sum() * row_bytes(table))
    homes = np.empty(len(searches), np.int64)
    homes[np.argsort(-rows, kind="stable")] = np.arange(len(searches)) % groups
    members = [np.flatnonzero(homes == group) for group in range(groups)]
    work = table.shards.share(
        [_packed(table, [searches[at] for at in own.tolist()], rates[own]) for own in members]
    )
    results = table.shards.exchange(
        functools.partial(_sender, fit_of, work, rows.sum() * GOLDEN % 1),
        functools.partial(_scanned, work, layout),
        groups,
    )
    lines, bounds = (np.concatenate(parts) for parts in zip(*results, strict=True))
    places = np.concatenate(
        [own[found[:, 0].astype(int)] for own, (found, _) in zip(members, results, strict=True)]
    )
    ends = np.append(0, np.cumsum(lines[:, 4])).astype(np.int64)
    return Finds(places, lines[:, 1].astype(np.int64), lines[:, 2], lines[:, 3], ends, bounds)


def _packed(table: Table, searches: Sequence[Search], rates: np.ndarray) -> tuple[Packed, Searches]:
    return Packed.of([search.parent.when for search in searches], table.terms), Searches(
        np.array([search.parent.margin for search in searches], np.int64),
        np.array([search.column for search in searches], np.int64),
        np.array([search.sign for search in searches], np.int64),
        np.array([search.ridge for search in searches], np.float64),
        np.array([search.value_cost for search in searches], np.float64),
        rates * [search.least_gain for search in searches],
        rates,
        np.array([search.points for search in searches], np.float64),
        np.cumsum([0, *(len(search.old) for search in searches)]),
        np.fromiter(itertools.chain.from_iterable(search.old for search in searches), np.int64),
    )


def _sender(
    fit_of: Callable[[Shard], Fit], work: Shared[list[tuple[Packed, Searches]]], shift: float, shard: Shard
) -> Callable[[int], _Message]:
    fit = fit_of(shard)
    rows = fit.rows
    counts = rows.counts * (1 - fit.held_out / np.maximum(rows.weights, 1e-30))
    amounts = np.stack(np.broadcast_arrays(fit.gradients, fit.curvatures, counts), axis=2, dtype=np.float32)
    draws = np.where(fit.training > 0, (rows.sample_draws + shift) % 1, np.inf).astype(np.float32)

    def message(group: int) -> _Message:
        parents, searches = work.value[group]
        sent, starts, places = _sampled(*parents.matches(rows), searches.rates, draws)
        return _Message(rows.cells.T[sent], amounts[:, sent], starts, places)

    return message


@compiled(nogil=True)
def _sampled(
    starts: np.ndarray, rows: np.ndarray, rates: np.ndarray, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that any search looks at, and each search's rows as places among those."""
    ends, count, is_sent = np.zeros_like(starts), np.uint64(0), np.zeros(len(draws), np.bool_)
    for search, rate in enumerate(rates):
        for row in rows[starts[search] : starts[search + 1]]:
            rows[count] = row
            count += np.uint64(draws[row] <= rate)
        ends[search + 1] = count
    for row in rows[:count]:
        is_sent[row] = True
    return np.flatnonzero(is_sent), ends, (np.cumsum(is_sent) - 1).astype(np.uint16)[rows[:count]]


def _scanned(
    work: Shared[list[tuple[Packed, Searches]]], layout: Layout, group: int, messages: list[_Message]
) -> tuple[np.ndarray, np.ndarray]:
    cells, amounts, starts, rows = zip(*messages, strict=True)
    offsets, firsts = (np.cumsum([0, *map(len, parts)])[:-1] for parts in (cells, rows))
    return scan(
        np.ascontiguousarray(np.concatenate(cells)),
        np.ascontiguousarray(np.concatenate(amounts, axis=1)),
        offsets,
        np.stack(starts) + firsts[:, None],
        np.concatenate(rows),
        work.value[group][1],
        layout,
    )
