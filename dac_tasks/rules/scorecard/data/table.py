"""The training rows as cells."""

import copy
import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.sampling import binomial, uniform
from dac_tasks.rules.scorecard.data.antecedents import unpacked
from dac_tasks.rules.scorecard.data.shards import Shard, Shards, Shared, Totals
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary

DRAW_BINS = 1024  # a cap on how finely hold-outs of groups are sized


class Encoded(NamedTuple):
    cells: np.ndarray  # (columns, rows)
    labels: np.ndarray
    held_out_draws: np.ndarray  # uniform numbers that follow from the rows' units
    sample_draws: np.ndarray
    weights: np.ndarray | None  # these three are None if each row is one independent row
    counts: np.ndarray | None
    parts: np.ndarray | None

    def held_out(self, low: float, high: float) -> np.ndarray:
        """The share of each row that this stretch of the draws holds out."""
        shares = ((self.held_out_draws >= low) & (self.held_out_draws < high)).astype(np.float32)
        if self.parts is not None and len(parted := np.flatnonzero(self.parts > 1)):
            draws = (self.held_out_draws[parted].astype(np.float64) - low) % 1
            shares[parted] = binomial(self.parts[parted], high - low, draws) / self.parts[parted]
        return shares


@dataclass(frozen=True)
class Encoder:
    """All that a task needs to get its shard's cells."""

    vocabulary: Shared[Vocabulary]
    seed: int

    def __call__(self, shard: Shard) -> Encoded:
        def encoded() -> Encoded:
            rows = shard.read()
            units, parts = (rows.ties.units, rows.ties.parts) if rows.ties else (rows.ids, None)
            draws = uniform(units, self.seed, "held out"), uniform(rows.ids, self.seed, "sample")
            held_out, sample = (np.minimum(line, 1 - 2.0**-24).astype(np.float32) for line in draws)
            weights = None if rows.weights is None else rows.weights.astype(np.float32)
            cells = self.vocabulary.value.cells_of(rows)
            return Encoded(cells, rows.labels.astype(np.int32), held_out, sample, weights, rows.counts, parts)

        return shard.cached("cells", self.vocabulary.key, encoded)


class Table:
    """What the driver knows of the rows: counts."""

    def __init__(self, shards: Shards, vocabulary: Vocabulary, totals: Totals, seed: int) -> None:
        self.shards, self.vocabulary, self.seed = shards, vocabulary, seed
        self.class_rows, self._class_weights, self.stored_rows, self.has_ties = totals
        self.rows, self.columns = int(self.class_rows.sum()), len(vocabulary.known)
        self.trust = 1.0  # a factor on every weight; below 1 where a unit's rows say much the same
        self.encoder = Encoder(shards.share(vocabulary), seed)
        self.cell_rows = shards.total(functools.partial(_cell_rows, self.encoder, vocabulary.starts[-1]))
        self._rows_before = np.append(0, np.cumsum(self.cell_rows))

    def with_trust(self, trust: float) -> "Table":
        table = copy.copy(self)
        table.trust = trust
        return table

    @property
    def class_evidence(self) -> np.ndarray:
        """How many independent rows each class is worth."""
        return self._class_weights * self.trust

    @property
    def evidence(self) -> float:
        return float(self.class_evidence.sum())

    @property
    def smoothed_class_rows(self) -> np.ndarray:
        """With half a row more each (Jeffreys' prior), so that every class's rate has a logarithm."""
        return self.class_evidence + 0.5

    def rows_in(self, runs: np.ndarray) -> np.ndarray:
        """How many rows are in each run of cells; all of them for 0, which is no condition."""
        first, end = unpacked(runs)
        return np.where(runs > 0, self._rows_before[end] - self._rows_before[first], self.rows)

    def stretches(self, share: float, count: int) -> list[tuple[float, float]]:
        """Of the draws, each to hold out about a share. A few large units leave fewer, or none."""
        if not self.has_ties:
            return [(fold * share, (fold + 1) * share) for fold in range(count)]
        below = np.append(0, np.cumsum(self.shards.total(functools.partial(_draw_weights, self.encoder))))
        ends = [0]
        while len(ends) <= count and below[ends[-1]] < below[-1]:
            ends.append(min(int(np.searchsorted(below, below[ends[-1]] + share * below[-1])), DRAW_BINS))
            if below[ends[-1]] - below[ends[-2]] >= below[-1]:  # so hold out the units before the last
                ends[-1] = int(np.searchsorted(below, below[-1])) - 1
                return [(0.0, ends[-1] / DRAW_BINS)] if below[ends[-1]] else []
        return [(low / DRAW_BINS, high / DRAW_BINS) for low, high in itertools.pairwise(ends)]


def _cell_rows(encoder: Encoder, cells: int, shard: Shard) -> np.ndarray:
    rows = encoder(shard)
    counts = None if rows.counts is None else np.tile(rows.counts, len(rows.cells))
    return np.bincount(rows.cells.ravel(), counts, cells)


def _draw_weights(encoder: Encoder, shard: Shard) -> np.ndarray:
    """A row that can be parted lies evenly on all draws."""
    rows = encoder(shard)
    assert rows.weights is not None and rows.parts is not None
    bins, whole = (rows.held_out_draws * DRAW_BINS).astype(np.int64), rows.parts == 1
    return np.bincount(bins, rows.weights * whole, DRAW_BINS) + rows.weights[~whole].sum() / DRAW_BINS
