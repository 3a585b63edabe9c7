"""Brings the rows of each search together in one task, which scans their histograms."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.bits import bit_count, lowest_bit
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import within
from dac_tasks.rules.scorecard.data.bounds import Bounds
from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.matches import Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared, group_count
from dac_tasks.rules.scorecard.data.table import Table, padded
from dac_tasks.rules.scorecard.points.scorecard import Fit
from dac_tasks.rules.scorecard.search.histograms import Searches, SearchSpace, scan
from dac_tasks.rules.scorecard.tuning import Tuning

# Derived: about the most that noise shows for one of 20 values, and for one of 600 cuts.
CHANCE_GAINS = 2.0, 5.0
GOLDEN = (5**0.5 - 1) / 2  # derived: its multiples spread most evenly, so each round samples other rows
DRAWS = 2**24  # derived: those that single precision tells apart


@dataclass(frozen=True)
class Topics:
    """What is searched. Each field has an entry for each search."""

    parents: Clauses
    rows: np.ndarray  # of the parent
    least_gains: np.ndarray
    signs: np.ndarray  # that the points must have
    columns: np.ndarray  # the only one to look at, or -1
    olds: np.ndarray  # a rule's term that is looked for anew, or NO_TERM
    points: np.ndarray  # of that rule

    def __getitem__(self, places: np.ndarray) -> "Topics":
        return Topics(*(own[places] for own in vars(self).values()))

    def __add__(self, others: "Topics") -> "Topics":
        (parents, *lines), (other_parents, *other_lines) = vars(self).values(), vars(others).values()
        return Topics(parents + other_parents, *map(np.append, lines, other_lines))

    @property
    def keys(self) -> np.ndarray:
        return self.parents.keys + self.parents.terms.records["key"][self.olds]


class Finds(NamedTuple):
    """An entry for each term that was found."""

    topics: np.ndarray
    gains: np.ndarray
    shares: np.ndarray  # of the parent's rows
    bounds: Bounds


class _Message(NamedTuple):
    cells: np.ndarray
    amounts: np.ndarray
    starts: np.ndarray
    rows: np.ndarray


def row_bytes(table: Table) -> int:
    """What a task holds of a row: its cells and amounts, once as they arrive and once joined."""
    return 2 * 4 * (table.columns + 3 * table.margins)


def looked_at(table: Table, parent_rows: np.ndarray, most: float) -> tuple[np.ndarray, np.ndarray]:
    """How many stored rows each search looks at, and what share of its parent's that is."""
    stored = np.maximum(parent_rows * table.stored_rows / table.rows, 1)
    rows = np.minimum(stored, min(most, table.shards.task_bytes / row_bytes(table)))
    return rows, rows / stored


def scanned(
    table: Table, fit_of: Callable[[Shard], Fit], topics: Topics, space: SearchSpace, tuning: Tuning
) -> Finds:
    """The gains are estimates for all of a parent's rows, less what noise would show in a sample of them."""
    rows, rates = looked_at(table, topics.rows, tuning.parent_rows)
    is_small = table.stored_rows * row_bytes(table) <= table.shards.task_bytes
    groups = group_count(table.shards, 0 if is_small else rows.sum() * row_bytes(table))
    ranked = np.argsort(-rows, kind="stable")
    members = [np.sort(ranked[group::groups]) for group in range(groups)]
    work = table.shards.share([_searches(topics[own], rates[own], space, tuning.noise) for own in members])
    parents = table.shards.share((Packed.of(topics.parents), members))
    results = table.shards.exchange(
        functools.partial(_sender, fit_of, parents, work, rows.sum() * GOLDEN % 1),
        functools.partial(_scanned, work, space),
        groups,
    )
    lines, cells = (np.concatenate(parts) for parts in zip(*results, strict=True))
    places = np.concatenate(
        [own[found[:, 0].astype(int)] for own, (found, _) in zip(members, results, strict=True)]
    )
    ends = np.append(0, np.cumsum(lines[:, 3])).astype(np.int64)
    gains = (lines[:, 1] - (1 - rates[places]) * tuning.noise * CHANCE_GAINS[1]) / rates[places]
    return Finds(places, gains, lines[:, 2], Bounds(ends, cells))


def _searches(topics: Topics, rates: np.ndarray, space: SearchSpace, noise: float) -> Searches:
    return Searches(
        topics.parents.margins,
        topics.columns.astype(np.int64),
        topics.signs.astype(np.int64),
        rates * space.value_cost + (1 - rates) * noise * CHANCE_GAINS[0],
        rates * topics.least_gains + (1 - rates) * noise * CHANCE_GAINS[1],
        rates,
        topics.points,
        *topics.parents.terms.bounds(topics.olds),
    )


def _sender(
    fit_of: Callable[[Shard], Fit],
    parents: Shared[tuple[Packed, list[np.ndarray]]],
    work: Shared[list[Searches]],
    shift: float,
    shard: Shard,
) -> Callable[[int], _Message]:
    fit = fit_of(shard)
    cells, (packed, members) = fit.rows.cells, parents.value
    _, spans, *matches = packed.matches(cells, fit.training > 0)
    counts = fit.rows.counts * (1 - fit.held_out / np.maximum(fit.rows.weights, 1e-30))
    amounts = np.stack(np.broadcast_arrays(fit.gradients, fit.curvatures, counts), axis=2, dtype=np.float32)
    draws = (padded(fit.rows.sample_draws * DRAWS, np.int32) + int(shift * DRAWS)) & (DRAWS - 1)

    def message(group: int) -> _Message:
        return _Message(
            *_sampled(spans[members[group]], *matches, work.value[group].rates, draws, cells, amounts)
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
    """The rows that any search looks at, and each search's as places among those."""
    starts, one = np.zeros(len(rates) + 1, np.int64), np.uint64(1)
    is_sent, before = np.zeros(len(draws) // 64, np.uint64), np.zeros(len(draws) // 64 + 1, np.int64)
    for search, rate in enumerate(rates):
        count = starts[search]
        for at in range(np.uint64(spans[search, 0]), np.uint64(spans[search, 1])):
            if rate < 1:
                masks[at] &= within(draws, 64 * words[at], 0, np.int32(rate * DRAWS))
            is_sent[words[at]] |= masks[at]
            count += bit_count(masks[at])
        starts[search + 1] = count
    for word, mask in enumerate(is_sent):
        before[word + 1] = before[word] + bit_count(mask)
    rows, done = np.empty(starts[-1], np.uint32), np.uint64(0)
    for search in range(len(rates)):
        for at in range(np.uint64(spans[search, 0]), np.uint64(spans[search, 1])):
            mask, others, first = masks[at], is_sent[words[at]], before[words[at]]
            while mask:
                rows[done] = first + bit_count(others & ~mask & (mask - one))
                done, mask = done + one, mask & (mask - one)
    by_row = np.empty((before[-1], len(cells)), np.int32)
    sent_amounts, done = np.empty((len(amounts), before[-1], 3), np.float32), np.uint64(0)
    for word, mask in enumerate(is_sent):
        while mask:
            row = np.uint64(64 * word + lowest_bit(mask))
            for column in range(len(cells)):
                by_row[done, column] = cells[column, row]
            for margin in range(len(amounts)):
                for part in range(3):
                    sent_amounts[margin, done, part] = amounts[margin, row, part]
            done, mask = done + one, mask & (mask - one)
    return by_row, sent_amounts, starts, rows


def _scanned(
    work: Shared[list[Searches]], space: SearchSpace, group: int, messages: list[_Message]
) -> tuple[np.ndarray, np.ndarray]:
    cells, amounts, starts, rows = zip(*messages, strict=True)
    offsets, firsts = (np.cumsum([0, *map(len, parts)])[:-1] for parts in (cells, rows))
    return scan(
        np.concatenate(cells),
        np.concatenate(amounts, axis=1),
        offsets,
        np.stack(starts) + firsts[:, None],
        np.concatenate(rows),
        work.value[group],
        space,
    )
