"""
Proposes rules: a parent with one more condition. Parents are dealt to groups, and each group is sent the rows
of its parents from every shard, as in parallel FP-growth (Li et al. 2008). So a rare parent is seen whole,
and no histogram travels.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from dac_tasks.rules.scorecard.data.antecedents import Rules, packed, unpacked
from dac_tasks.rules.scorecard.data.matches import Matches, Plan, plan
from dac_tasks.rules.scorecard.data.shards import Shard, Shared, group_count
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.objective import LogLoss, ShardLoss
from dac_tasks.rules.scorecard.search.histograms import scan
from dac_tasks.rules.scorecard.search.parents import Parents

LEAST_SAMPLED_THRESHOLD = 0.4  # of z^2, for a parent that is only sampled; admission then sees all its rows
RIGIDITY = 0.05
COPIES = 3  # of its messages that a task holds at once: as sent, as read, and joined


class Candidates(NamedTuple):
    rules: Rules  # the strongest first
    shares: np.ndarray  # of their parents' curvature


class Parcel(NamedTuple):
    """One shard's rows for one group."""

    records: np.ndarray
    bounds: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class _Search:
    loss: ShardLoss
    parents: Shared[tuple[Plan, np.ndarray]]  # and their sampling rates
    salt: float  # shifts the rows' draws, so that each round has another sample

    def matches(self, shard: Shard) -> Matches:
        def matches() -> Matches:
            rows, (planned, rates) = self.loss.features.encoder(shard), self.parents.value
            return planned.sampled_matches(rows.cells, (rows.sample_draws + np.float32(self.salt)) % 1, rates)

        return shard.cached("parents", self.parents.key, matches)

    def sizes(self, shard: Shard) -> np.ndarray:
        return self.matches(shard).sizes

    def send(self, members: list[np.ndarray], shard: Shard) -> Callable[[int], Parcel]:
        def parcel(group: int) -> Parcel:
            cells, terms, matches = self.loss.features.encoder(shard).cells, self.loss(shard), self.matches(shard)
            derivatives = (part.view(np.uint32) for part in (terms.gradients, terms.curvatures))
            return Parcel(*_pack(cells, *derivatives, terms.training, matches.bounds[members[group]], matches.rows))

        return parcel


def propose(
    loss: LogLoss, parents: Parents, threshold: float, ridge: float, longest: int, most: int, salt: float, rigidity=None
) -> Candidates:
    """At most `most` rules of at most `longest` conditions, whose z passes the threshold."""
    table, shards = loss.design.table, loss.design.table.shards
    search = _Search(loss.on_shard, shards.share((plan(parents.rules, table), parents.rates)), salt)
    sizes = shards.total(search.sizes)
    row_bytes = COPIES * (4 * table.columns + 8 * loss.design.margins + 6)
    usable = np.flatnonzero((sizes > 1) & (sizes * row_bytes <= shards.task_bytes / 2))
    # A row goes to a group once, however many of the group's parents it matches.
    all_fit = table.rows * row_bytes + sizes.sum() * 2 * COPIES <= shards.task_bytes
    groups = shards.workers if all_fit else group_count(shards, 2 * sizes[usable].sum() * row_bytes)
    largest_first = usable[np.argsort(-sizes[usable], kind="stable")]
    members = [np.sort(largest_first[group::groups]) for group in range(min(groups, len(usable)))]
    if not members:
        return Candidates(parents.rules[:0], np.zeros(0))

    least = threshold**2 * np.maximum(parents.rates.astype(np.float64), LEAST_SAMPLED_THRESHOLD)
    tests = shards.share((members, parents.rules.margins, _room(parents.rules, table, longest), least, parents.rates))
    overall = shards.total(functools.partial(_by_cell, loss.on_shard, table.vocabulary.starts))
    overall[:, :, table.vocabulary.starts[1]:] *= 1
    running = np.cumsum(overall[:, 0] + 1j * overall[:, 1], axis=1)
    running = np.column_stack([np.zeros(len(running)), running, running[:, table.vocabulary.starts[1] - 1]])
    layout = running, table.vocabulary.starts, table.vocabulary.numeric, float(ridge), RIGIDITY if rigidity is None else rigidity
    receive = functools.partial(_receive, tests, layout, min(most, 3 * most // len(members) + 1_000))
    found = _strongest(np.concatenate(shards.exchange(functools.partial(search.send, members), receive, len(members))), most)

    parent, first, end = found[:, :3].astype(np.int64).T
    rules = parents.rules[parent].narrowed(_within(parents.rules[parent], first, end), table.vocabulary)
    kept = rules.distinct()
    kept = kept[rules[kept].column_counts > 0]
    return Candidates(rules[kept], found[kept, 4])


def _by_cell(loss: ShardLoss, starts: np.ndarray, shard: Shard) -> np.ndarray:
    terms = loss(shard)
    return cell_sums(loss.features.encoder(shard).cells, terms.gradients * terms.training, terms.curvatures * terms.training, starts[-1])


@njit(cache=True, nogil=True)
def cell_sums(cells: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros((len(gradients), 2, count), np.float32)
    for margin in range(len(gradients)):
        for line in cells:
            for row in range(len(line)):
                sums[margin, 0, line[row]] += gradients[margin, row]
                sums[margin, 1, line[row]] += curvatures[margin, row]
    return sums


def _room(parents: Rules, table: Table, longest: int) -> np.ndarray:
    """The conditions that each parent may add in each column."""
    room = np.minimum(longest - parents.lengths(table.vocabulary), 2)[:, None].astype(np.int8)
    own = np.zeros((len(parents), table.columns), bool)
    rules, places = np.nonzero(parents.antecedents)
    own[rules, table.vocabulary.column_of(parents.antecedents[rules, places] >> 32)] = True
    return room * np.where(own, table.vocabulary.numeric, (parents.column_counts < parents.width)[:, None])


def _within(parents: Rules, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each run, cut to the parent's own in that column."""
    own_first, own_end = unpacked(parents.antecedents)
    overlapping = (own_first < end[:, None]) & (own_end > first[:, None])
    first = np.where(overlapping, np.maximum(own_first, first[:, None]), first[:, None]).max(axis=1)
    return packed(first, np.where(overlapping, np.minimum(own_end, end[:, None]), end[:, None]).min(axis=1))


def _strongest(found: np.ndarray, most: int) -> np.ndarray:
    return found[np.lexsort((found[:, 0], -found[:, 3]))[:most]]


def _receive(tests: Shared, layout: tuple, most: int, group: int, parcels: list[Parcel]) -> np.ndarray:
    members, *by_parent = tests.value
    offsets = np.cumsum([0, *(len(parcel.records) for parcel in parcels[:-1])])
    listed_before = np.cumsum([0, *(len(parcel.rows) for parcel in parcels[:-1])])
    records, rows = (np.concatenate([getattr(one, part) for one in parcels]) for part in ("records", "rows"))
    bounds = np.stack([parcel.bounds for parcel in parcels]) + listed_before[:, None]
    parcels.clear()
    found = scan(records, offsets, bounds, rows, *(line[members[group]] for line in by_parent), *layout)
    found[:, 0] = members[group][found[:, 0].astype(np.int64)]
    return _strongest(found, most)


@njit(cache=True, nogil=True)
def _pack(
    cells: np.ndarray,
    gradients: np.ndarray,
    curvatures: np.ndarray,
    training: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The training rows in the lists as records, and the lists as positions among those."""
    listed, entries = np.zeros(len(training), np.bool_), 0
    for parent in range(len(bounds)):
        entries += bounds[parent, 1] - bounds[parent, 0]
        for at in range(bounds[parent, 0], bounds[parent, 1]):
            listed[rows[at]] = True
    sent = np.flatnonzero(listed & training)
    records = np.empty((len(sent), len(cells) + 2 * len(gradients)), np.uint32)
    places = np.zeros(len(training), np.uint16)
    for place in range(len(sent)):
        row, places[sent[place]] = sent[place], place
        for column in range(len(cells)):
            records[place, column] = cells[column, row]
        for margin in range(len(gradients)):
            records[place, len(cells) + 2 * margin] = gradients[margin, row]
            records[place, len(cells) + 2 * margin + 1] = curvatures[margin, row]
    new_bounds, new_rows, used = np.zeros(len(bounds) + 1, np.uint32), np.empty(entries + 1, np.uint16), 0
    for parent in range(len(bounds)):
        for at in range(bounds[parent, 0], bounds[parent, 1]):
            new_rows[used] = places[rows[at]]
            used += training[rows[at]]
        new_bounds[parent + 1] = used
    return records, new_bounds, new_rows[:used]
