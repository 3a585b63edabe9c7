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

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.antecedents import NO_SIGN, Rules, packed, unpacked
from dac_tasks.rules.scorecard.data.matches import Matches, Plan, plan
from dac_tasks.rules.scorecard.data.shards import Shard, Shared, group_count
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.objective import LogLoss, ShardLoss
from dac_tasks.rules.scorecard.search.histograms import scan
from dac_tasks.rules.scorecard.search.parents import COPIES, Parents, row_bytes

LEAST_SAMPLED_THRESHOLD = 0.4  # of z^2, for a parent that is only sampled; admission then sees all its rows


class ScoreTest(NamedTuple):
    """What a candidate must pass; `histograms.py` has the formula."""

    threshold: float  # on z
    variance_floor: float
    rigidity: float = 0.05  # how far a parent's points fail to follow a new child; tuned on the public tables


class Candidates(NamedTuple):
    rules: Rules  # the strongest first
    free_shares: np.ndarray  # of their curvature: what the parent and the condition alone cannot absorb


class Parcel(NamedTuple):
    """One shard's rows for one group."""

    records: np.ndarray
    bounds: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class _Search:
    loss: ShardLoss
    parents: Shared[tuple[Plan, np.ndarray]]  # and their sampling rates
    shift: float

    def matches(self, shard: Shard) -> Matches:
        def matches() -> Matches:
            rows, (planned, rates) = self.loss.features.encoder(shard), self.parents.value
            return planned.sampled_matches(
                rows.cells, (rows.sample_draws + np.float32(self.shift)) % 1, rates
            )

        return shard.cached("parents", self.parents.key, matches)

    def sizes(self, shard: Shard) -> np.ndarray:
        return self.matches(shard).sizes

    def send(self, members: list[np.ndarray], shard: Shard) -> Callable[[int], Parcel]:
        def parcel(group: int) -> Parcel:
            cells, terms, matches = (
                self.loss.features.encoder(shard).cells,
                self.loss(shard),
                self.matches(shard),
            )
            derivatives = (
                (part * terms.training).view(np.uint32) for part in (terms.gradients, terms.curvatures)
            )
            bounds = matches.bounds[members[group]]
            return Parcel(*_pack(cells, *derivatives, terms.training > 0, bounds, matches.rows))

        return parcel


def propose(loss: LogLoss, parents: Parents, test: ScoreTest, longest: int, most: int) -> Candidates:
    """At most `most` rules of at most `longest` conditions, whose z passes the threshold."""
    table, shards = loss.design.table, loss.design.table.shards
    search = _Search(loss.on_shard, shards.share((plan(parents.rules, table), parents.rates)), parents.shift)
    sizes = shards.total(search.sizes)
    usable = np.flatnonzero((sizes > 1) & (sizes * row_bytes(loss) <= shards.task_bytes / 2))
    # A row goes to a group once, however many of the group's parents it matches.
    all_fit = table.stored_rows * row_bytes(loss) + sizes.sum() * 2 * COPIES <= shards.task_bytes
    groups = shards.workers if all_fit else group_count(shards, 2 * sizes[usable].sum() * row_bytes(loss))
    largest_first = usable[np.argsort(-sizes[usable], kind="stable")]
    members = [np.sort(largest_first[group::groups]) for group in range(min(groups, len(usable)))]
    if not members:
        return Candidates(parents.rules[:0], np.zeros(0))

    least = test.threshold**2 * np.maximum(parents.rates.astype(np.float64), LEAST_SAMPLED_THRESHOLD)
    by_parent = parents.rules.margins, _room(parents.rules, table, longest), least, parents.rates
    common = _running_totals(loss), table.vocabulary.starts, table.vocabulary.numeric, *test[1:]
    most_of_group = min(most, 3 * most // len(members) + 1_000)
    receive = functools.partial(_receive, shards.share((members, by_parent, common)), most_of_group)
    by_group = shards.exchange(functools.partial(search.send, members), receive, len(members))
    found = _strongest(np.concatenate(by_group), most)

    parent, first, end = found[:, :3].astype(np.int64).T
    rules = parents.rules[parent].narrowed(_within(parents.rules[parent], first, end), table.vocabulary)
    kept = rules.distinct()
    kept = kept[(rules[kept].column_counts > 0) & (rules[kept].signs(table.vocabulary) != NO_SIGN)]
    return Candidates(rules[kept], found[kept, 4])


def _running_totals(loss: LogLoss) -> np.ndarray:
    """For each margin, G + iH of all training rows in the cells before each cell; and last, of all rows."""
    table = loss.design.table
    sums = table.shards.total(functools.partial(_by_cell, loss.on_shard, table.vocabulary.starts[-1]))
    running = np.cumsum(sums[:, 0] + 1j * sums[:, 1], axis=1)
    return np.column_stack([np.zeros(len(running)), running, running[:, table.vocabulary.starts[1] - 1]])


def _by_cell(loss: ShardLoss, count: int, shard: Shard) -> np.ndarray:
    terms, cells = loss(shard), loss.features.encoder(shard).cells
    return _cell_sums(cells, terms.gradients * terms.training, terms.curvatures * terms.training, count)


@compiled(nogil=True)
def _cell_sums(cells: np.ndarray, gradients: np.ndarray, curvatures: np.ndarray, count: int) -> np.ndarray:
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
    room = np.minimum(room, 2 - np.abs(table.vocabulary.directions))
    return room * np.where(own, table.vocabulary.numeric, (parents.column_counts < parents.width)[:, None])


def _within(parents: Rules, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each run, cut to the parent's own in that column."""
    own_first, own_end = unpacked(parents.antecedents)
    overlapping = (own_first < end[:, None]) & (own_end > first[:, None])
    first = np.where(overlapping, np.maximum(own_first, first[:, None]), first[:, None]).max(axis=1)
    return packed(first, np.where(overlapping, np.minimum(own_end, end[:, None]), end[:, None]).min(axis=1))


def _strongest(found: np.ndarray, most: int) -> np.ndarray:
    return found[np.lexsort((found[:, 0], -found[:, 3]))[:most]]


def _receive(arguments: Shared, most: int, group: int, parcels: list[Parcel]) -> np.ndarray:
    members, by_parent, common = arguments.value
    offsets = np.cumsum([0, *(len(parcel.records) for parcel in parcels[:-1])])
    listed_before = np.cumsum([0, *(len(parcel.rows) for parcel in parcels[:-1])])
    records, rows = (np.concatenate([getattr(one, part) for one in parcels]) for part in ("records", "rows"))
    bounds = np.stack([parcel.bounds for parcel in parcels]) + listed_before[:, None]
    parcels.clear()
    found = scan(records, offsets, bounds, rows, *(line[members[group]] for line in by_parent), *common)
    found[:, 0] = members[group][found[:, 0].astype(np.int64)]
    return _strongest(found, most)


@compiled(nogil=True)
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
