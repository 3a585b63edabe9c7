"""
The design matrix X: a line for each row, a column for each rule, and 1 where the rule matches. It is never
built. A shard holds a matrix F of *features*, and the driver the map E from rules to features: X = F E.

For each margin there are *slots*: one for the base, one for each cell, one for each combination of two
crossed columns, and one that stays zero. A row looks up one slot for each column and cross, however many
overlapping ranges it meets. The grown rules' features follow, as lists of rows.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.antecedents import Rules, packed, unpacked
from dac_tasks.rules.scorecard.data.matches import Matches, Plan, plan
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoder, Table


class Crosses(NamedTuple):
    columns: np.ndarray  # (crosses, 2), the later column first
    combinations: np.ndarray  # each the two cells, packed; rising


class ShardFeatures(NamedTuple):
    slots: np.ndarray  # (rows, columns + crosses)
    matches: Matches
    shape: tuple[int, int]  # margins, and slots for each

    def times(self, weights: np.ndarray) -> np.ndarray:
        """F w, as (margins, rows)."""
        split = self.shape[0] * self.shape[1]
        return _times(self.slots, weights[:split].reshape(self.shape), *self.matches, weights[split:])

    def sums(self, amounts: np.ndarray) -> np.ndarray:
        """F'a, for `amounts` of (margins, rows)."""
        return _sums(self.slots, self.shape[1], *self.matches, np.ascontiguousarray(amounts, np.float32))


@dataclass(frozen=True)
class Features:
    """All that a task needs to get its shard's F. Designs that are used in turn have different names."""

    name: str
    encoder: Encoder
    crosses: Shared[Crosses] | None  # None if no rule is looked up
    grown: Shared[Plan]
    shape: tuple[int, int]

    def __call__(self, shard: Shard) -> ShardFeatures:
        def matches() -> Matches:
            return self.grown.value.matches(self.encoder(shard).cells)

        if self.crosses is None:
            slots = np.zeros((len(self.encoder(shard).labels), 0), np.uint32)
        else:
            slots = shard.cached("slots", self.crosses.key, lambda: self._slots(shard))
        return ShardFeatures(slots, shard.cached(f"matches {self.name}", self.grown.key, matches), self.shape)

    def _slots(self, shard: Shard) -> np.ndarray:
        assert self.crosses is not None
        cells, (columns, combinations) = self.encoder(shard).cells, self.crosses.value
        slots = np.empty((cells.shape[1], len(cells) + len(columns)), np.uint32)
        slots[:, : len(cells)] = cells.T + 1
        nothing = self.shape[1] - 1
        for line, (later, earlier) in enumerate(columns, len(cells)):
            held = packed(cells[later], cells[earlier])
            places = np.minimum(np.searchsorted(combinations, held), len(combinations) - 1)
            slots[:, line] = np.where(
                combinations[places] == held, nothing - len(combinations) + places, nothing
            )
        return slots


@dataclass(frozen=True)
class Design:
    """Its points are the bases, then those of `listed`, then those of `grown`."""

    table: Table
    listed: Rules  # of one column, or of two crossed ones
    grown: Rules
    features: Features
    expansion: sparse.csc_array  # E, for the bases and `listed`
    contraction: sparse.csr_array  # its transpose

    @classmethod
    def of(cls, table: Table, margins: int, listed: Rules, grown: Rules, name: str) -> "Design":
        first, end = unpacked(listed.antecedents[:, 0])
        is_crossed = listed.column_counts > 1
        pairs = listed.antecedents[is_crossed, :2].reshape(-1, 2) >> 32
        combinations, places = np.unique(packed(pairs[:, 0], pairs[:, 1]), return_inverse=True)
        columns = np.unique(packed(*table.vocabulary.column_of(pairs).T))
        crosses = table.shards.share(Crosses(np.column_stack(unpacked(columns)), combinations))
        cells = int(table.vocabulary.starts[-1]) if len(listed) else 0
        slots = cells + len(combinations) + 2

        sizes = np.append(np.ones(margins, np.int64), np.where(is_crossed, 1, end - first))
        first[is_crossed] = cells + places
        first = np.append(np.arange(margins) * slots, listed.margins * slots + first + 1)
        bounds = np.append(0, np.cumsum(sizes))
        covered = np.arange(bounds[-1]) + np.repeat(first - bounds[:-1], sizes)
        expansion = sparse.csc_array((np.ones(len(covered)), covered, bounds), (margins * slots, len(sizes)))
        shared = table.shards.share(plan(grown, table))
        features = Features(name, table.encoder, crosses if len(listed) else None, shared, (margins, slots))
        return cls(table, listed, grown, features, expansion, expansion.T)

    def with_grown(self, grown: Rules) -> "Design":
        shared = self.table.shards.share(plan(grown, self.table))
        return replace(self, grown=grown, features=replace(self.features, grown=shared))

    def named(self, name: str) -> "Design":
        return replace(self, features=replace(self.features, name=name))

    @property
    def margins(self) -> int:
        return self.features.shape[0]

    @property
    def first_grown(self) -> int:
        return self.margins + len(self.listed)

    @property
    def rules(self) -> Rules:
        """One for each of the points; a base is a rule with no condition."""
        bases = Rules.of(np.zeros((self.margins, 0), np.int64), np.arange(self.margins), self.grown.width)
        return Rules.joined([bases, self.listed, self.grown])

    @functools.cached_property
    def signs(self) -> np.ndarray:
        """See `Rules.signs`."""
        if not self.table.vocabulary.directions.any():
            return np.zeros(self.first_grown + len(self.grown), np.int8)
        return self.rules.signs(self.table.vocabulary)

    def projected(self, points: np.ndarray) -> np.ndarray:
        """The nearest points that have their rules' signs."""
        return np.where(self.signs * points < 0, 0.0, points)

    def weights(self, points: np.ndarray) -> np.ndarray:
        """E p: what each feature adds to a margin."""
        split = self.first_grown
        return np.concatenate([self.expansion @ points[:split], points[split:]], dtype=np.float32)

    def by_rule(self, by_feature: np.ndarray) -> np.ndarray:
        """E's: sums over the features' rows, as sums over the rules' rows."""
        split = self.expansion.shape[0]
        return np.concatenate([self.contraction @ by_feature[:split], by_feature[split:]])


@compiled(nogil=True, fastmath=True)
def _times(
    slots: np.ndarray,
    by_slot: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
    margins: np.ndarray,
    by_rule: np.ndarray,
) -> np.ndarray:
    totals = np.empty((len(by_slot), len(slots)), np.float32)
    for margin in range(len(by_slot)):
        weights = by_slot[margin]
        for row in range(len(slots)):
            total = weights[0]
            for line in range(slots.shape[1]):
                total += weights[slots[row, line]]
            totals[margin, row] = total
    for rule in range(len(bounds)):
        own, weight = np.uint32(margins[rule]), by_rule[rule]
        for at in range(np.uint64(bounds[rule, 0]), np.uint64(bounds[rule, 1])):
            totals[own, rows[at]] += weight
    return totals


@compiled(nogil=True, fastmath=True)
def _sums(
    slots: np.ndarray,
    slot_count: int,
    bounds: np.ndarray,
    rows: np.ndarray,
    margins: np.ndarray,
    amounts: np.ndarray,
) -> np.ndarray:
    sums = np.zeros(len(amounts) * slot_count + len(bounds), np.float32)
    for margin in range(len(amounts)):
        by_slot, whole = sums[margin * slot_count :], 0.0
        for row in range(len(slots)):
            amount = amounts[margin, row]
            whole += amount
            for line in range(slots.shape[1]):
                by_slot[slots[row, line]] += amount
        by_slot[0] = whole
    by_rule = sums[len(amounts) * slot_count :]
    for rule in range(len(bounds)):
        own, total = np.uint32(margins[rule]), np.float32(0)
        for at in range(np.uint64(bounds[rule, 0]), np.uint64(bounds[rule, 1])):
            total += amounts[own, rows[at]]
        by_rule[rule] = total
    return sums
