"""The categorical columns, and the crosses of two that tell more than they do apart."""

import functools
import itertools
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoder, Table
from dac_tasks.rules.scorecard.points.scorecard import Sample

CROSS_SLOTS = 2**17 - 1  # a cap, and a prime; beyond it, pairs of values share slots
LEAST_ERRORS = 3.0  # tuned on validation rows: the evidence that a cross needs
COMMON_ROWS = 100  # a cap on time
CROSSED_COLUMNS, TESTED_ROWS = 30, 500_000  # caps on time; the columns with most values are tried


@dataclass(frozen=True)
class Factors:
    """Each value of a factor has a *slot*. The slots are numbered through all factors."""

    encoder: Encoder
    pairs: np.ndarray  # each factor's two columns, which are the same if it is no cross
    starts: np.ndarray
    counted: Shared[np.ndarray] | None = None
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, table: Table, crosses: np.ndarray | None = None) -> "Factors":
        columns = np.flatnonzero(~table.vocabulary.numeric)
        pairs = np.concatenate([np.column_stack([columns, columns]), *([] if crosses is None else [crosses])])
        first, second = np.diff(table.vocabulary.starts)[pairs.T]
        sizes = np.where(pairs[:, 0] == pairs[:, 1], first, np.minimum(first * second, CROSS_SLOTS))
        bare = cls(table.encoder, pairs, np.append(0, np.cumsum(sizes)))
        rows = table.shards.total(functools.partial(_slot_rows, bare))
        return cls(table.encoder, pairs, bare.starts, table.shards.share(rows), bare.key)

    @property
    def rows(self) -> np.ndarray:
        """Of each slot, held out or not."""
        assert self.counted
        return self.counted.value

    def common_pairs(self, table: Table) -> list[list[int]]:
        """The cells of the first cross's common pairs of named values, if each pair has a slot of its own."""
        number, starts = np.count_nonzero(self.pairs[:, 0] == self.pairs[:, 1]), table.vocabulary.starts
        if number == len(self.pairs) or (sizes := np.diff(starts)[self.pairs[number]]).prod() > CROSS_SLOTS:
            return []
        rows = self.rows[self.starts[number] : self.starts[number + 1]].reshape(sizes)
        return (np.argwhere(rows[:-2, :-2] >= COMMON_ROWS) + starts[self.pairs[number]]).tolist()

    def slots(self, shard: Shard) -> np.ndarray:
        """(factors, rows)"""

        def found() -> np.ndarray:
            cells, firsts = self.encoder(shard).cells, self.encoder.vocabulary.value.starts
            slots = np.empty((len(self.pairs), cells.shape[1]), np.uint32)
            for line, (first, second), start in zip(slots, self.pairs.tolist(), self.starts, strict=False):
                line[:] = start + (
                    cells[first] - firsts[first]
                    if first == second
                    else _crossed(cells, firsts, first, second)
                )
            return slots

        return shard.cached("slots", self.key, found)


def telling_crosses(table: Table, samples: Sequence[Sample], most: int) -> np.ndarray:
    """
    The pairs of columns in which the held-out rows' residuals agree most, in standard errors, with those of
    the training rows that have the same two values, in the same shard.
    """
    sizes = np.diff(table.vocabulary.starts) * ~table.vocabulary.numeric
    columns = np.sort(np.argsort(-sizes, kind="stable")[: min(CROSSED_COLUMNS, np.count_nonzero(sizes))])
    pairs = np.array(list(itertools.combinations(columns, 2)), np.int64).reshape(-1, 2)
    if not len(pairs):
        return pairs
    terms = (
        functools.partial(_agreements, sample, pairs, TESTED_ROWS / table.stored_rows) for sample in samples
    )
    agreement, variance = np.sum([table.shards.total(term) for term in terms], axis=0)
    errors = agreement / np.sqrt(variance + 1e-12)
    best = np.argsort(-errors, kind="stable")[:most]
    return pairs[best[errors[best] > LEAST_ERRORS]]


def _slot_rows(factors: Factors, shard: Shard) -> np.ndarray:
    counts = np.tile(factors.encoder(shard).counts, len(factors.pairs))
    return np.bincount(factors.slots(shard).ravel(), counts, factors.starts[-1])


@compiled(nogil=True)
def _crossed(cells: np.ndarray, starts: np.ndarray, first: int, second: int) -> np.ndarray:
    width = starts[second + 1] - starts[second]
    return ((cells[first] - starts[first]) * width + cells[second] - starts[second]) % CROSS_SLOTS


def _agreements(sample: Sample, pairs: np.ndarray, share: float, shard: Shard) -> np.ndarray:
    fit, starts = sample.fit(shard), sample.encoder.vocabulary.value.starts
    if not len(fit.training) or fit.rows.sample_draws[0] > share:  # whole shards, to keep rows that agree
        return np.zeros((2, len(pairs)))
    return _agreed(fit.rows.cells, starts, pairs, fit.residuals, fit.training, fit.held_out)


@compiled(nogil=True)
def _agreed(
    cells: np.ndarray,
    starts: np.ndarray,
    pairs: np.ndarray,
    residuals: np.ndarray,
    training: np.ndarray,
    held_out: np.ndarray,
) -> np.ndarray:
    found, sums = np.zeros((2, len(pairs))), np.zeros((CROSS_SLOTS, 2))
    for at, (first, second) in enumerate(pairs):
        slots = _crossed(cells, starts, first, second)
        for line in residuals:
            for row, slot in enumerate(slots):
                sums[slot, 0] += training[row] * line[row]
                sums[slot, 1] += training[row] * line[row] ** 2
            for held in np.flatnonzero(held_out):
                product = held_out[held] * line[held] * sums[slots[held], 0] / (sums[slots[held], 1] + 2)
                found[0, at] += product
                found[1, at] += product**2
            for slot in slots:
                sums[slot, 0] = sums[slot, 1] = 0
    return found
