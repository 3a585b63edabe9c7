"""The training rows as cells."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.sampling import binomial, uniform
from dac_tasks.rules.scorecard.data.shards import Shard, Shards, Shared, Totals
from dac_tasks.rules.scorecard.data.terms import Terms
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary

DRAW_BINS = 1024  # a cap on how finely hold-outs of groups are sized

Fold = tuple[float, float]  # the draws that are held out
NO_FOLD: Fold = (0.0, 0.0)


class Encoded(NamedTuple):
    cells: np.ndarray  # (columns, rows)
    by_cell: np.ndarray  # the rows of each cell in turn
    cell_starts: np.ndarray  # where each cell's rows start in `by_cell`
    labels: np.ndarray
    held_out_draws: np.ndarray  # uniform numbers that follow from the rows' units
    sample_draws: np.ndarray
    weights: np.ndarray
    counts: np.ndarray  # see `Rows.counts`
    parts: np.ndarray | None  # None if each row is one independent row

    def with_cells(self, cells: np.ndarray) -> "Encoded":
        """Other rows, fit only to be matched."""
        by_cell, starts = _by_cell(cells, len(self.cell_starts) - 1)
        return self._replace(
            cells=cells, by_cell=by_cell, cell_starts=starts, counts=self.counts[: cells.shape[1]]
        )

    def indicators(self, margins: int) -> np.ndarray:
        """For each margin, 1 for the rows of its class."""
        return (self.labels == np.arange(margins)[:, None] + (margins == 1)).astype(np.float32)

    def held_out(self, fold: Fold) -> np.ndarray:
        """The share of each row that the fold holds out."""
        low, high = fold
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
            rows, vocabulary = shard.read(), self.vocabulary.value
            units, parts = (rows.ties.units, rows.ties.parts) if rows.ties else (rows.ids, None)
            draws = uniform(units, self.seed, "held out"), uniform(rows.ids, self.seed, "sample")
            held_out, sample = (np.minimum(line, 1 - 2.0**-24).astype(np.float32) for line in draws)
            ones = np.ones(len(rows.ids), np.float32)
            weights, counts = (
                ones if line is None else line.astype(np.float32) for line in (rows.weights, rows.counts)
            )
            cells, labels = vocabulary.cells_of(rows), rows.labels.astype(np.int32)
            by_cell, starts = _by_cell(cells, int(vocabulary.starts[-1]))
            return Encoded(cells, by_cell, starts, labels, held_out, sample, weights, counts, parts)

        return shard.cached("cells", self.vocabulary.key, encoded)


class Table:
    """What the driver knows of the rows: counts."""

    def __init__(self, shards: Shards, vocabulary: Vocabulary, totals: Totals, seed: int) -> None:
        self.shards, self.vocabulary = shards, vocabulary
        self.class_rows, self.class_weights, self.stored_rows, self.has_ties = totals
        self.rows, self.columns = int(self.class_rows.sum()), len(vocabulary.known)
        self.margins = 1 if len(self.class_rows) == 2 else len(self.class_rows)
        self.encoder = Encoder(shards.share(vocabulary), seed)
        sums = shards.total(functools.partial(_cell_sums, self.encoder, len(self.class_rows)))
        self.cell_rows, self.cell_weights = sums[0], sums[1:]  # the weights have a line for each class
        self.terms = Terms(vocabulary, self.cell_rows)

    @property
    def rate_totals(self) -> np.ndarray:
        """Each margin's total at the class rates. Half a row more of each class keeps it finite."""
        logarithms = np.log(self.class_weights + 0.5)
        return np.diff(logarithms) if self.margins == 1 else logarithms - logarithms.max()

    def folds(self, share: float, count: int) -> list[Fold]:
        """Each holds out about a share. A few large units leave fewer folds, or none."""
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


@compiled(nogil=True)
def _by_cell(cells: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort."""
    starts = np.zeros(count + 2, np.int64)
    for cell in cells.ravel():
        starts[cell + 2] += 1
    starts, rows = np.cumsum(starts), np.empty(cells.size, np.uint16)
    for line in cells:
        for row, cell in enumerate(line):
            rows[starts[cell + 1]] = row
            starts[cell + 1] += 1
    return rows, starts[:-1]


def _cell_sums(encoder: Encoder, classes: int, shard: Shard) -> np.ndarray:
    rows = encoder(shard)
    lines = [rows.counts, *(rows.weights * (rows.labels == label) for label in range(classes))]
    cells = len(rows.cell_starts) - 1
    return np.stack(
        [np.bincount(rows.cells.ravel(), np.tile(line, len(rows.cells)), cells) for line in lines]
    )


def _draw_weights(encoder: Encoder, shard: Shard) -> np.ndarray:
    """A row that can be parted lies evenly on all draws."""
    rows = encoder(shard)
    bins, whole = (rows.held_out_draws * DRAW_BINS).astype(np.int64), np.asarray(rows.parts == 1)
    return np.bincount(bins, rows.weights * whole, DRAW_BINS) + rows.weights[~whole].sum() / DRAW_BINS
