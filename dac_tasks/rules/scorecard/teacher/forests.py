"""Brings a sample of the rows to a task that grows trees, and adds the trees' points to all rows."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.sampling import scramble
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoded, Encoder, Table
from dac_tasks.rules.scorecard.points.scorecard import Fit, Sample
from dac_tasks.rules.scorecard.search.scanning import GOLDEN, row_bytes
from dac_tasks.rules.scorecard.teacher.trees import BINS, Binned, Tree, grown
from dac_tasks.rules.scorecard.tuning import Tuning

FOREST_ROWS = 200_000  # a cap on time: of a larger table, each round takes other rows
BIN_ROWS = 20  # a cap on the fewest rows of a category with its own bin


@dataclass(frozen=True)
class Binning:
    """A number's cells share bins evenly. The commonest categories have their own, and the others one."""

    encoder: Encoder
    of_cells: Shared[np.ndarray]
    sizes: np.ndarray

    @classmethod
    def of(cls, table: Table) -> "Binning":
        vocabulary, columns = table.vocabulary, []
        for is_numeric, rows in zip(
            vocabulary.numeric, np.split(table.cell_rows, vocabulary.starts[1:-1]), strict=True
        ):
            if is_numeric:
                size = min(len(rows), BINS)
                columns.append(np.arange(len(rows)) * (size - 1) // (len(rows) - 1))
            else:
                ranks = np.argsort(np.argsort(-rows, kind="stable"))
                columns.append(np.minimum(ranks, min(int((rows >= BIN_ROWS).sum()), BINS - 1)))
        of_cells = table.shards.share(np.concatenate(columns).astype(np.uint8))
        return cls(table.encoder, of_cells, np.array([own.max() + 1 for own in columns]))

    def __call__(self, shard: Shard) -> np.ndarray:
        """(rows, columns)"""
        return shard.cached("bins", self.of_cells.key, lambda: self._binned(self.encoder(shard)))

    def _binned(self, rows: Encoded) -> np.ndarray:
        return self.of_cells.value.take(rows.cells).T[: len(rows.labels)].copy()


class Forest(NamedTuple):
    binning: Binning
    trees: Shared[list[Tree]]

    def add(self, shard: Shard, totals: np.ndarray) -> None:
        for tree in self.trees.value:
            tree.add(self.binning(shard), totals)


def forests(
    table: Table, binning: Binning, samples: Sequence[Sample], turn: int, tuning: Tuning
) -> list[Forest]:
    """One for each sample."""
    share = min(FOREST_ROWS, table.shards.task_bytes / row_bytes(table)) / max(table.stored_rows, 1)
    found = table.shards.exchange(
        functools.partial(_sender, binning, samples, share, turn * GOLDEN % 1),
        functools.partial(_grown, binning.sizes, table.vocabulary.numeric, turn, tuning),
        len(samples),
    )
    return [Forest(binning, table.shards.share(trees)) for trees in found]


def _sender(
    binning: Binning, samples: Sequence[Sample], share: float, shift: float, shard: Shard
) -> Callable[[int], Binned]:
    def message(fit: Fit) -> Binned:
        draws = fit.rows.sample_draws
        sent = np.flatnonzero((fit.training > 0) & ((draws + shift) % 1 < share))
        own = binning(shard).take(sent, axis=0), fit.totals.T[sent], fit.rows.labels[sent], fit.training[sent]
        return Binned(*own, scramble(draws[sent].view(np.uint32).astype(np.uint64)))

    return [message(sample.fit(shard)) for sample in samples].__getitem__


def _grown(
    sizes: np.ndarray,
    numeric: np.ndarray,
    turn: int,
    tuning: Tuning,
    group: int,
    messages: list[Binned],
) -> list[Tree]:
    return grown(
        Binned(*map(np.concatenate, zip(*messages, strict=True))), sizes, numeric, turn, group, tuning
    )
