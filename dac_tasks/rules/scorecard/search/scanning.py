"""Brings the rows of each search together in one task, which scans their histograms."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.bits import bit_count, lowest_bit
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.matches import Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared, group_count
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause, Term
from dac_tasks.rules.scorecard.points.scorecard import Fit
from dac_tasks.rules.scorecard.search.histograms import Layout, Searches, scan
from dac_tasks.rules.scorecard.tuning import Tuning

CHANCE_GAINS = (
    2.0,
    5.0,
)  # derived: about the most that noise shows for one of 20 values, and for one of 600 cuts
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


def looked_at(table: Table, parent_rows: Sequence[float], most: float) -> tuple[np.ndarray, np.ndarray]:
    """How many stored rows each search looks at, and what share of its parent's that is."""
    stored = np.maximum(np.array(parent_rows) * table.stored_rows / table.rows, 1)
    rows = np.minimum(stored, min(most, table.shards.task_bytes / row_bytes(table)))
    return rows, rows / stored


def scanned(
    table: Table, fit_of: Callable[[Shard], Fit], searches: Sequence[Search], layout: Layout, tuning: Tuning
) -> Finds:
    """The gains are estimates for all of a parent's rows, less what noise would show in a sample of them."""
    rows, rates = looked_at(table, [search.rows for search in searches], tuning.parent_rows)
    is_small = table.stored_rows * row_bytes(table) <= table.shards.task_bytes
    groups = group_count(table.shards, 0 if is_small else rows.sum() * row_bytes(table))
    homes = np.empty(len(searches), np.int64)
    homes[np.argsort(-rows, kind="stable")] = np.arange(len(searches)) % groups
    members = [np.flatnonzero(homes == group) for group in range(groups)]
    work = table.shards.share(
        [_packed(table, [searches[at] for at in own.tolist()], rates[own], tuning.noise) for own in members]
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
    gains = (lines[:, 2] - (1 - rates[places]) * tuning.noise * CHANCE_GAINS[1]) / rates[places]
    return Finds(places, gains, lines[:, 3], ends, bounds)


def _packed(
    table: Table, searches: Sequence[Search], rates: np.ndarray, noise: float
) -> tuple[Packed, Searches]:
    return Packed.of([search.parent.when for search in searches], table.terms), Searches(
        np.array([search.parent.margin for search in searches], np.int64),
        np.array([search.column for search in searches], np.int64),
        np.array([search.sign for search in searches], np.int64),
        np.array([search.ridge for search in searches], np.float64),
        rates * [search.value_cost for search in searches] + (1 - rates) * noise * CHANCE_GAINS[0],
        rates * [search.least_gain for search in searches] + (1 - rates) * noise * CHANCE_GAINS[1],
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
    draws = (rows.sample_draws[:1].sum() + shift + GOLDEN * np.arange(rows.cells.shape[1] // 64)) % 1

    def message(group: int) -> _Message:
        parents, searches = work.value[group]
        return _Message(
            *_sampled(
                *parents.matches(rows.cells, fit.training > 0), searches.rates, draws, rows.cells, amounts
            )
        )

    return message


@compiled(nogil=True)
def _sampled(
    spans: np.ndarray,
    words: np.ndarray,
    masks: np.ndarray,
    rates: np.ndarray,
    draws: np.ndarray,
    cells: np.ndarray,
    amounts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The rows that any search looks at, and each search's as places among those. Whole words are drawn."""
    starts = np.zeros(len(rates) + 1, np.int64)
    for search, rate in enumerate(rates):
        starts[search + 1] = starts[search]
        for at in range(spans[search, 0], spans[search, 1]):
            masks[at] *= np.uint64(draws[words[at]] <= rate)
            starts[search + 1] += bit_count(masks[at])
    rows, count, is_sent = np.empty(starts[-1], np.uint32), np.uint64(0), np.zeros(cells.shape[1], np.bool_)
    for search in range(len(rates)):
        for at in range(spans[search, 0], spans[search, 1]):
            mask = masks[at]
            while mask:
                rows[count] = 64 * words[at] + lowest_bit(mask)
                is_sent[rows[count]], count, mask = True, count + np.uint64(1), mask & (mask - np.uint64(1))
    sent, places = np.flatnonzero(is_sent), np.cumsum(is_sent)
    for at in range(len(rows)):
        rows[at] = places[rows[at]] - 1
    by_row = np.empty((len(sent), len(cells)), np.int32)
    for at, row in enumerate(sent.astype(np.uint32)):
        for column in range(len(cells)):
            by_row[at, column] = cells[column, row]
    return by_row, amounts[:, sent], starts, rows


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
